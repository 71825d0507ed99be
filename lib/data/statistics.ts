// Means and spreads that neither overflow nor lose a constant to round-off.

import { invalidInput } from '../errors.js';
import type { Shaped } from './arrays.js';

export interface Column {
  readonly values: Float64Array;
  readonly mean: number;
  /** The standard deviation or, for a constant column, its size. Always positive. */
  readonly spread: number;
}

/** Summed from the first value, so that the mean of a constant is that constant exactly. */
export function meanOf(values: Float64Array): number {
  return values[0] + values.reduce((sum, value) => sum + (value - values[0]) / values.length, 0);
}

/** The root mean square distance from `centre`, without overflow or underflow. */
export function spreadAbout(values: Float64Array, centre: number): number {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value - centre)), 0);
  if (largest === 0) return 0;
  return largest * Math.sqrt(values.reduce((sum, value) => sum + ((value - centre) / largest) ** 2, 0) / values.length);
}

/** The mean square of the targets about the prior mean or, if that is 0, a stand-in for it. */
export function amplitudeOf(y: Float64Array, mean: number): number {
  const size = spreadAbout(y, mean) || Math.abs(mean) || 1;
  if (size > 1e-140 && size < 1e140) return size * size;
  throw invalidInput(
    `y varies by about ${size.toPrecision(2)}, and float64 cannot work with its square. Change its units.`,
  );
}

export function columnsOf({ data, shape: [n, d] }: Shaped): Column[] {
  return Array.from({ length: d }, (_, j) => {
    const values = new Float64Array(n).map((_, i) => data[i * d + j]);
    const mean = meanOf(values);
    return { values, mean, spread: spreadAbout(values, mean) || Math.abs(mean) || 1 };
  });
}
