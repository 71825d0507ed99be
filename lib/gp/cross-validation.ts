// Folds of rows, and predictions of each fold by a model of the others.

import { type Shaped, span } from '../data/arrays.js';
import { Random } from '../data/random.js';
import { sizeOf } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import type { Prediction } from './model.js';

/**
 * Each row's fold. Shuffled rows are dealt out in the order of their strata, so that folds are alike. Otherwise a fold
 * is a run of consecutive rows.
 */
export function dealFolds(strata: readonly string[], folds: number, shuffle: boolean, seed: number): Int32Array {
  const n = strata.length;
  const fold = new Int32Array(n);
  if (!shuffle) return fold.map((_, i) => Math.floor((i * folds) / n));
  const order = new Random(seed)
    .choose(n)
    .sort((a, b) => Number(strata[a] > strata[b]) - Number(strata[a] < strata[b]));
  for (const [place, i] of order.entries()) fold[i] = place % folds;
  return fold;
}

/** What makes two rows of targets alike: their class, or else which outputs they have. */
export function strataOf({ data, shape }: Shaped, classes: boolean): string[] {
  const width = shape.length === 2 ? shape[1] : 0;
  const gapsOf = (i: number) => Array.from(data.subarray(i * width, (i + 1) * width), Number.isNaN).join();
  return Array.from({ length: shape[0] }, (_, i) => (classes ? String(data[i]) : gapsOf(i)));
}

/** The rows in fold k, and the others. */
export function splitFold(fold: Int32Array, k: number): { held: Int32Array; kept: Int32Array } {
  const rows = span(0, fold.length);
  return { held: rows.filter((i) => fold[i] === k), kept: rows.filter((i) => fold[i] !== k) };
}

type Moments = Pick<Prediction, 'mean' | 'variance' | 'shape'>;

/** Each fold's prediction of its own rows, as one of all the rows in their order. */
export function joinFolds(fold: Int32Array, parts: readonly Moments[]): Moments {
  const [, ...outputs] = parts[0].shape;
  const width = sizeOf(outputs);
  const unlike = parts.findIndex(({ shape }) => sizeOf(shape.slice(1)) !== width);
  if (unlike >= 0)
    throw invalidInput(`Folds 0 and ${unlike} met different classes. Tell the likelihood how many there are.`);
  const join = (moment: 'mean' | 'variance'): Float64Array => {
    const whole = new Float64Array(fold.length * width);
    const done = parts.map(() => 0);
    for (const [row, k] of fold.entries())
      whole.set(parts[k][moment].subarray(done[k] * width, ++done[k] * width), row * width);
    return whole;
  };
  return { mean: join('mean'), variance: join('variance'), shape: [fold.length, ...outputs] };
}
