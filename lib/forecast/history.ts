// One series' rows, and the scale on which they are Gaussian.

import { joinAll, pickRows } from '../data/arrays.js';
import { meanOf, unitsOf } from '../data/statistics.js';
import { boxCox } from '../transforms/index.js';
import type { PlainWarp } from '../transforms/transform.js';

/** Ascending times, with each input's value at them: a number, or the position of a category. */
export interface Timeline {
  readonly times: Float64Array;
  readonly inputs: readonly Float64Array[];
}

export interface History extends Timeline {
  readonly y: Float64Array;
}

export function pickHistory({ times, inputs, y }: History, rows: ArrayLike<number>): History {
  const pick = (column: Float64Array) => pickRows(column, 1, rows);
  return { times: pick(times), inputs: inputs.map(pick), y: pick(y) };
}

export function sliceHistory({ times, inputs, y }: History, begin: number, end?: number): History {
  const slice = (column: Float64Array) => column.subarray(begin, end);
  return { times: slice(times), inputs: inputs.map(slice), y: slice(y) };
}

export function joinHistories(all: readonly History[]): History {
  const join = (column: (history: History) => Float64Array) => joinAll(all.map(column));
  return {
    times: join(({ times }) => times),
    inputs: all[0].inputs.map((_, j) => join(({ inputs }) => inputs[j])),
    y: join(({ y }) => y),
  };
}

/** The rows in the order of their times, which keeps that of equal ones. */
export function timeOrder(times: Float64Array): number[] {
  return [...times.keys()].sort((a, b) => times[a] - times[b]);
}

/** z = (T(y) - centre)/spread, where T is Box and Cox's of (y + offset)/level if no value is negative. */
export interface Scale {
  readonly centre: number;
  readonly spread: number;
  readonly power?: { readonly offset: number; readonly level: number };
}

export const FIRST_LAMBDA = 0.5;

/** With any that lie further beyond the middle nine tenths than those span brought in. */
function tamed(values: Float64Array): Float64Array {
  const [sorted, tail] = [values.toSorted(), Math.floor(values.length / 20)];
  const [low, high] = [sorted[tail], sorted[sorted.length - 1 - tail]];
  return high > low ? values.map((value) => Math.min(Math.max(value, 2 * low - high), 2 * high - low)) : values;
}

export function scaleOf(y: Float64Array): Scale {
  const least = y.reduce((a, b) => Math.min(a, b));
  const positive = y.filter((value) => value > 0);
  // A logarithm would make outliers of the zeros, so they are first raised by a good part of a usual value.
  const offset =
    least > 0
      ? 0
      : Math.max(
          positive.reduce((a, b) => Math.min(a, b), Infinity),
          meanOf(y) / 10,
        );
  const power =
    least >= 0 && positive.length > 0
      ? { offset, level: Math.exp(meanOf(y.map((value) => Math.log(value + offset)))) }
      : undefined;
  const { mean, scale } = unitsOf(tamed(y.map(warpOf({ centre: 0, spread: 1, power }, FIRST_LAMBDA).forward)));
  return { centre: mean, spread: scale, ...(power && { power }) };
}

/** Between the user's units and z. If no value was negative, none comes back so. */
export function warpOf({ centre, spread, power }: Scale, lambda: number): PlainWarp {
  const warp = power && boxCox({ lambda, offset: power.offset, scale: power.level }).plain();
  return {
    forward: (y) => ((warp?.forward(y) ?? y) - centre) / spread,
    inverse: (z) => (warp ? Math.max(0, warp.inverse(centre + spread * z)) : centre + spread * z),
    logSlope: (y) => (warp?.logSlope(y) ?? 0) - Math.log(spread),
  };
}
