// What every way of choosing trials starts from, and the steps that they share.

import type { Shaped } from '../../data/arrays.js';
import type { Stream } from '../../data/stream.js';
import { type Recipe, recipe } from '../../optim/recipe.js';
import { type Effort, maximise, type Score, type Scored } from '../maximise.js';
import type { Configuration } from '../options.js';
import type { Region } from '../region.js';
import { sobol } from '../sobol.js';
import type { Point } from '../space.js';
import type { Surrogate, Workshop } from '../surrogates/workshop.js';
import type { Entry, Rated } from '../trials.js';
import { type Base, frozenBase, type Goals, type Process } from './belief.js';

/** A search at the moment of choosing. */
export interface Situation {
  readonly configuration: Configuration;
  readonly workshop: Workshop;
  readonly surrogate: Surrogate;
  /** Every trial, in the order told. */
  readonly entries: readonly Entry[];
  /** Those with values, best first. */
  readonly rated: readonly Rated[];
  /** The points near which better ones are likeliest. */
  readonly centres: readonly Point[];
  readonly region: Region;
  readonly effort: Effort;
}

/** Takes `count` more points of the situation's region. */
export type Strategy = (situation: Situation, count: number) => Promise<void>;

/** At most this many of the best trials are sampled. The rest are too far behind for their doubt to matter. */
const UNSURE_TRIALS = 24;
/** The same for a joint posterior, which draws them again beside every candidate. */
const UNSURE_JOINT_TRIALS = 6;

export function baseFor({ width }: Surrogate, samples: number, anchors: number, stream: Stream): Recipe<Base> {
  const { data } = sobol(samples, (1 + anchors) * width, stream);
  return recipe(frozenBase, { uniforms: { data, shape: [samples, 1 + anchors, width] }, key: stream.key() });
}

/** The processes of a surrogate, for an acquisition that the options allow only with Gaussian ones. */
export function processesOf({ surrogate }: Situation): Goals<Recipe<Process>> {
  return surrogate.processes as Goals<Recipe<Process>>;
}

/** The features of some points, if there are any. */
export function featuresOf({ region }: Situation, points: readonly Point[]): Shaped | undefined {
  return points.length > 0 ? region.space.features(points) : undefined;
}

/** The list, with its first item repeated up to a multiple of `step`, so that lengths share programs. */
export function filledUp<T>(list: readonly T[], step: number): T[] {
  return Array.from({ length: Math.ceil(list.length / step) * step }, (_, i) => list[i] ?? list[0]);
}

/** Below every trial in each objective, and so what a feasible point improves on while none is known. */
export function floorOf({ rated, configuration }: Situation): number[] {
  return configuration.signs.map((_, m) => rated.reduce((least, { means }) => Math.min(least, means[m]), 0) - 1);
}

/** What a new trial must improve on. */
export interface Incumbents {
  /** Points whose values are sampled: the pending trials, and the best if they are in doubt. */
  readonly anchors: readonly Point[];
  /** The values of the other feasible trials. */
  readonly known: readonly (readonly number[])[];
}

export function incumbentsOf(situation: Situation): Incumbents {
  const { rated, region, surrogate, configuration } = situation;
  const { type } = configuration.acquisition;
  const leaders = rated.slice(0, surrogate.width > 0 ? UNSURE_TRIALS : UNSURE_JOINT_TRIALS);
  // A composite objective is taken as it was told, if it was.
  const told = surrogate.processes || type === 'noisyEI' ? [] : rated.map(({ entry }) => entry?.result);
  if (told.length > 0 && told.every((result) => result?.values ?? result?.value !== undefined)) {
    const feasible = told.flatMap((result) => (result?.feasible === false ? [] : [result?.values ?? [result?.value]]));
    const known = feasible.map((values) => values.map((value, m) => surrogate.scales[m].forward(value as number)));
    return { anchors: region.pending, known };
  }
  const noisy = type === 'noisyEI' || (type !== 'ei' && leaders.slice(0, 4).some(({ unsure }) => unsure));
  const sampled = noisy ? leaders : [];
  return {
    anchors: [...sampled.map(({ point }) => point), ...region.pending],
    known: rated.slice(sampled.length).flatMap(({ violation, means }) => (violation === 0 ? [means] : [])),
  };
}

/** The features of anchors, padded if independent processes make that cheap, and frozen samples for them. */
export function anchoring(situation: Situation, points: readonly Point[], samples: number) {
  const { surrogate, effort } = situation;
  const padded = surrogate.width > 0 ? filledUp(points, points.length > 4 ? 8 : 4) : points;
  return { anchors: featuresOf(situation, padded), base: baseFor(surrogate, samples, padded.length, effort.stream) };
}

/** The free points of a table, or Sobol points and some near the best trials: exactly `count`, with repeats if need be. */
export function candidatesOf({ region, centres, effort: { stream } }: Situation, count: number): Point[] {
  if (region.space.listed) return filledUp(stream.choose(region.remaining(), count), count);
  const local = region.near(centres, Math.floor(count / 4), stream);
  return [...local, ...region.spread(count - local.length, stream)];
}

function added({ first, second }: { first: Score; second: Score }): Score {
  return (x) => first(x).add(second(x));
}

/** Scores are logarithms, or are treated as such: the log probability that a trial succeeds is added. */
export function bestBy(
  first: Recipe<Score>,
  { surrogate: { success }, region, centres, effort }: Situation,
): Promise<Scored> {
  return maximise(success ? recipe(added, { first, second: success }) : first, region, centres, effort);
}

/** Chooses a batch one point at a time, each pending for the next. */
export function greedily(scoreOf: (situation: Situation) => Recipe<Score> | Promise<Recipe<Score>>): Strategy {
  return async (situation, count) => {
    for (let i = 0; i < count; i++) situation.region.take((await bestBy(await scoreOf(situation), situation)).point);
  };
}
