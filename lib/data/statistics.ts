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
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += (values[i] - values[0]) / values.length;
  return values[0] + sum;
}

/** The root mean square distance from `centre`, without overflow or underflow. */
export function spreadAbout(values: Float64Array, centre: number): number {
  let [largest, sum] = [0, 0];
  for (let i = 0; i < values.length; i++) largest = Math.max(largest, Math.abs(values[i] - centre));
  if (largest === 0) return 0;
  for (let i = 0; i < values.length; i++) sum += ((values[i] - centre) / largest) ** 2;
  return largest * Math.sqrt(sum / values.length);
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

/** The distinct ones of some sorted values, which it overwrites. */
function distinctOf(sorted: Float64Array): Float64Array {
  let count = 0;
  for (let i = 0; i < sorted.length; i++)
    if (count === 0 || sorted[i] !== sorted[count - 1]) sorted[count++] = sorted[i];
  return sorted.subarray(0, count);
}

/** Of sorted values' distances from a centre, that with `rank` below it. The farthest is always at one end. */
function deviationOfRank(sorted: Float64Array, centre: number, rank: number): number {
  let [low, high] = [0, sorted.length - 1];
  while (high - low > rank) {
    if (centre - sorted[low] > sorted[high] - centre) low++;
    else high--;
  }
  return Math.max(centre - sorted[low], sorted[high] - centre);
}

/**
 * The range of the values that are not far from the rest, as a placeholder such as -999 or a slip of units is.
 * Each distinct value counts once, so a placeholder may fill any share of the rows, and a rare flag is never far.
 */
export function bulkOf(values: Float64Array): { low: number; high: number; count: number } {
  const some = values.length > BULK_ROWS.most ? pickRows(values, 1, spacedRows(values.length, BULK_ROWS.most)) : values;
  const distinct = distinctOf(some.toSorted());
  const median = distinct[distinct.length >> 1];
  const rank = Math.min(distinct.length - 2, Math.floor(0.75 * distinct.length));
  const within = (reach: number) => {
    let [low, high, count] = [Infinity, -Infinity, 0];
    for (let i = 0; i < values.length; i++) {
      if (Math.abs(values[i] - median) > reach) continue;
      low = Math.min(low, values[i]);
      high = Math.max(high, values[i]);
      count++;
    }
    return { low, high, count };
  };
  const near = within(rank > 0 ? FAR * deviationOfRank(distinct, median, rank) : Infinity);
  return near.count >= BULK_ROWS.least ? near : within(Infinity);
}

export function describeColumn(values: Float64Array): Column {
  const { low, high, count } = bulkOf(values);
  const bulk = count === values.length ? values : values.filter((value) => value >= low && value <= high);
  const mean = meanOf(bulk);
  const column = { values, mean, spread: spreadAbout(bulk, mean) || Math.abs(mean) || 1 };
  return bulk === values ? column : { ...column, fullSpread: spreadAbout(values, meanOf(values)) };
}

/** Column j of a row-major table. */
export function columnAt(table: Float64Array, width: number, j: number): Float64Array {
  const values = new Float64Array(table.length / width);
  for (let i = 0; i < values.length; i++) values[i] = table[i * width + j];
  return values;
}

export function columnsOf({ data, shape: [, d] }: Shaped): Column[] {
  return Array.from({ length: d }, (_, j) => describeColumn(columnAt(data, d, j)));
}
