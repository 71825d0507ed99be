// Folds of rows, and predictions of each fold by a model of the others.

import { pickRows, type Shaped, span } from '../data/arrays.js';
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

/** Each row's fold, with the rows of a group together. The largest groups go first, each to the smallest fold so far. */
export function dealGroups(groups: readonly unknown[], folds: number, seed: number): Int32Array {
  const sizes = new Map<unknown, number>();
  for (const group of groups) sizes.set(group, (sizes.get(group) ?? 0) + 1);
  const all = [...sizes];
  const totals = new Array<number>(folds).fill(0);
  const foldOf = new Map<unknown, number>();
  for (const [group, size] of new Random(seed)
    .choose(all.length)
    .map((k) => all[k])
    .sort(([, a], [, b]) => b - a)) {
    const k = totals.indexOf(Math.min(...totals));
    totals[k] += size;
    foldOf.set(group, k);
  }
  return Int32Array.from(groups, (group) => foldOf.get(group) as number);
}

/** Each row's period, of about equal numbers of rows. Equal times share one. */
export function periodsOf(times: Float64Array, count: number): Int32Array {
  const sorted = times.toSorted();
  const starts = Array.from({ length: count }, (_, k) => sorted[Math.floor((k * times.length) / count)]);
  return Int32Array.from(times, (time) => starts.findLastIndex((start) => time >= start));
}

/** Each point's block, of at least `count`, by halving the points along their widest axis. */
export function blocksOf(axes: readonly Float64Array[], count: number): number[] {
  let blocks = [span(0, axes[0].length)];
  while (blocks.length < count) {
    blocks = blocks.flatMap((rows) => {
      const extents = axes.map((axis) => {
        const values = pickRows(axis, 1, rows).sort();
        return values[values.length - 1] - values[0] || 0;
      });
      const widest = axes[extents.indexOf(Math.max(...extents))];
      rows.sort((a, b) => widest[a] - widest[b]);
      return [rows.subarray(0, rows.length >> 1), rows.subarray(rows.length >> 1)];
    });
  }
  const block = new Array<number>(axes[0].length);
  for (const [k, rows] of blocks.entries()) for (const row of rows) block[row] = k;
  return block;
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
