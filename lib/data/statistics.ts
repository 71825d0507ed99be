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

/** Targets are `mean + scale × standardised`. With several outputs, each may have its own. */
export interface Units<T = number> {
  readonly mean: T;
  readonly scale: T;
}

/** The units of targets with this spread about a prior mean. A constant has a stand-in for its scale. */
export function unitsFrom(mean: number, spread: number): Units {
  const scale = spread || Math.abs(mean) || 1;
  if (scale > 1e-140 && scale < 1e140) return { mean, scale };
  throw invalidInput(
    `y varies by about ${scale.toPrecision(2)}, and float64 cannot work with its square. Change its units.`,
  );
}

/** The targets' mean, unless one is given, and their size about it. */
export function unitsOf(y: Float64Array, mean = meanOf(y)): Units {
  return unitsFrom(mean, spreadAbout(y, mean));
}

export function medianOf(values: Float64Array): number {
  return values.toSorted()[values.length >> 1];
}

/** A Gaussian's median absolute deviation, in standard deviations. */
const MEDIAN_DEVIATION = 0.6745;

/** As `unitsOf`, by medians, which outliers barely move. */
export function robustUnitsOf(y: Float64Array, mean = medianOf(y)): Units {
  const deviation = medianOf(y.map((value) => Math.abs(value - mean))) / MEDIAN_DEVIATION;
  return deviation > 0 ? unitsFrom(mean, deviation) : unitsOf(y, mean);
}

/** The square of the targets' size about a prior mean. */
export function amplitudeOf(y: Float64Array, mean: number): number {
  return unitsOf(y, mean).scale ** 2;
}

export function columnsOf({ data, shape: [n, d] }: Shaped): Column[] {
  return Array.from({ length: d }, (_, j) => {
    const values = new Float64Array(n).map((_, i) => data[i * d + j]);
    const mean = meanOf(values);
    return { values, mean, spread: spreadAbout(values, mean) || Math.abs(mean) || 1 };
  });
}
