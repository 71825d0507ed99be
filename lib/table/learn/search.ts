// A greedy search among designs. Each move starts from the best so far, and is kept if it predicts unseen rows better.

import { Random } from '../../data/random.js';
import type { Calibration, Choice } from '../../data/schema.js';
import { meanOf, spreadAbout } from '../../data/statistics.js';
import { count, percent } from '../../data/words.js';
import { MatheronError } from '../../errors.js';
import type { Model } from '../../gp/model.js';
import type { Progress } from '../../gp/report.js';
import type { Settings } from '../options.js';
import type { Design } from './design.js';

/** A model, and what its table's schema is to say of it. */
export interface Learned {
  readonly model: Model;
  readonly choices: readonly Choice[];
  readonly calibrations?: readonly Calibration[];
}

/** A design that has been fitted, and its loss on each of the rows that judge it. */
export interface Trial {
  readonly design: Design;
  readonly losses: Float64Array;
}

export interface Proposal {
  /** What the model would have, in words. */
  readonly choice: string;
  readonly design: Design;
  /** Whether it is far from its optimum, and needs as many iterations as a first fit. */
  readonly afresh?: boolean;
  /** The standard errors that it must gain, if more than usual since it was picked from many by the same rows. */
  readonly doubt?: number;
}

/** A change to the best trial so far, if it has one to offer. */
export type Move<T extends Trial = Trial> = (best: T) => Proposal | undefined;

export interface Bench<T extends Trial> {
  /** What the losses are, such as `CRPS`. */
  readonly score: string;
  try(design: Design, iterations: number): Promise<T>;
}

export const ITERATIONS = { afresh: 60, warm: 20 };
/** A move must gain this share of the loss, and this many standard errors. */
const MARGIN = { share: 0.002, errors: 1 };
/** A fifth of the rows are held out, if that is at least and at most so many. */
const HELD = { least: 40, most: 4000 };

/** The rows in a random order: some that nothing is learned from until the search has ended, and the rest. */
export function splitRows(n: number, seed = 0): { held: number[]; rest: number[] } {
  const rest = new Random(seed, 1).choose(n);
  const size = Math.min(Math.floor(n / 5), HELD.most);
  return { held: rest.splice(0, size < HELD.least ? 0 : size), rest };
}

/** The options that each of a search's fits takes. Their iterations are counted as one. */
export function runOptionsOf({ seed, signal, onProgress }: Settings) {
  let iteration = 0;
  const counting = (progress: Progress) => {
    iteration += Number(progress.stage === 'optimize');
    onProgress?.({ ...progress, iteration });
  };
  return { seed, signal, onProgress: onProgress && counting };
}

export async function search<T extends Trial>(
  bench: Bench<T>,
  start: Design,
  moves: readonly Move<T>[],
  iterations = ITERATIONS,
): Promise<{ best: T; choices: Choice[] }> {
  let best = await bench.try(start, iterations.afresh);
  const choices: Choice[] = [];
  for (const move of best.losses.length > 0 ? moves : []) {
    const proposal = move(best);
    if (!proposal) continue;
    const trial = await bench.try(proposal.design, iterations[proposal.afresh ? 'afresh' : 'warm']).catch((error) => {
      if (!(error instanceof MatheronError && error.code === 'NUMERICAL_FAILURE')) throw error;
    });
    if (!trial) continue;
    const gains = best.losses.map((loss, i) => loss - trial.losses[i]);
    const [gain, before] = [meanOf(gains), meanOf(best.losses)];
    const error = spreadAbout(gains, gain) / Math.sqrt(gains.length);
    if (!(gain > Math.max(MARGIN.share * before, (proposal.doubt ?? MARGIN.errors) * error))) continue;
    const reason = `it lowered the ${bench.score} of ${count(gains.length, 'row')} by ${percent(gain / before)}`;
    choices.push({ choice: proposal.choice, reason });
    best = trial;
  }
  return { best, choices };
}
