// Means and spreads that neither overflow nor lose a constant to round-off.

import { invalidInput } from '../errors.js';
import { pickRows, type Shaped, spacedRows } from './arrays.js';

export interface Column {
  readonly values: Float64Array;
  /** Of the values in its `bulkOf`. */
  readonly mean: number;
  /** Their standard deviation or, for a constant column, its size. Always positive. */
  readonly spread: number;
  /** The standard deviation of all the values, if some are outside the bulk. */
  readonly fullSpread?: number;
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

/** A value is far beyond this many times the deviation that holds three in four of the distinct values. */
const FAR = 8;
/** The most rows that set that deviation, and the fewest that make a bulk. */
const BULK_ROWS = { most: 2048, least: 6 };

/**
 * The range of the values that are not far from the rest, as a placeholder such as -999 or a slip of units is.
 * Each distinct value counts once, so a placeholder may fill any share of the rows, and a rare flag is never far.
 */
export function bulkOf(values: Float64Array): { low: number; high: number } {
  const distinct = Float64Array.from(new Set(pickRows(values, 1, spacedRows(values.length, BULK_ROWS.most))));
  const median = medianOf(distinct);
  const deviations = distinct.map((value) => Math.abs(value - median)).sort();
  const rank = Math.min(distinct.length - 2, Math.floor(0.75 * distinct.length));
  const near = rank > 0 ? values.filter((value) => Math.abs(value - median) <= FAR * deviations[rank]) : values;
  const bulk = near.length >= BULK_ROWS.least ? near : values;
  return { low: bulk.reduce((a, b) => Math.min(a, b)), high: bulk.reduce((a, b) => Math.max(a, b)) };
}

export function describeColumn(values: Float64Array): Column {
  const { low, high } = bulkOf(values);
  const bulk = values.filter((value) => value >= low && value <= high);
  const mean = meanOf(bulk);
  const column = { values, mean, spread: spreadAbout(bulk, mean) || Math.abs(mean) || 1 };
  return bulk.length === values.length ? column : { ...column, fullSpread: spreadAbout(values, meanOf(values)) };
}

export function columnsOf({ data, shape: [n, d] }: Shaped): Column[] {
  return Array.from({ length: d }, (_, j) => describeColumn(new Float64Array(n).map((_, i) => data[i * d + j])));
}
