// Rows held out of training, and the weights that did best on them.

import { pickPoints, type Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import type { Random } from '../data/random.js';
import { invalidOption } from '../errors.js';
import { type Examples, type Objective, readExamples } from './examples.js';

/** The rows to train on, and those of `validation`: its own, or a share of the others. */
export function holdOut(
  examples: Examples<Shaped>,
  validation: unknown,
  objective: Objective,
  random: Random,
): { training: Examples<Shaped>; held?: Examples<Shaped> } {
  if (validation === undefined) return { training: examples };
  if (check.isRecord(validation))
    return { training: examples, held: readExamples(validation, 'validation.', objective) };
  const [rows] = examples.X.shape;
  const count = Math.max(1, Math.round(check.fraction(validation, 'options.validation') * rows));
  if (count >= rows) throw invalidOption(`options.validation leaves none of the ${rows} rows to train on. Lower it.`);
  const order = random.choose(rows);
  const pick = (chosen: number[]) => ({ X: pickPoints(examples.X, chosen), y: pickPoints(examples.y, chosen) });
  return { training: pick(order.slice(count)), held: pick(order.slice(0, count)) };
}

/** Keeps the candidate with the lowest loss, and frees the others. */
export class BestSoFar<Candidate extends { dispose(): void }> {
  #best?: { candidate: Candidate; loss: number };
  /** How many have been offered since the best. */
  stale = 0;

  offer(candidate: Candidate, loss: number): void {
    const better = !this.#best || loss < this.#best.loss;
    (better ? this.#best?.candidate : candidate)?.dispose();
    if (better) this.#best = { candidate, loss };
    this.stale = better ? 0 : this.stale + 1;
  }

  /** The caller then owns it. */
  take(): Candidate | undefined {
    const best = this.#best?.candidate;
    this.#best = undefined;
    return best;
  }
}
