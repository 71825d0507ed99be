// Rows that were entered twice. Two observations that agree exactly are evidence of no noise at all, so a few of them
// outweigh the rest in a likelihood. Replicates, whose targets differ, are the best evidence of the noise.

import { pickPoints, type Shaped, span } from './arrays.js';
import type { Outputs } from './outputs.js';
import { columnsOf } from './statistics.js';
import { Stream } from './stream.js';

/** Points are the same within this share of each column's spread. */
const SAME = 1e-7;
/** Rounded targets tie by chance. That is supposed if they differ at this share of the repeated points. */
const DISAGREEING = 0.1;

/** For each point that occurs more than once, its rows. */
export function repeatedPoints(x: Shaped): number[][] {
  const stream = new Stream(0);
  const keys = new Float64Array(x.shape[0]);
  for (const { values, mean, spread } of columnsOf(x)) {
    const weight = 1 + stream.uniform();
    // The sine keeps a far value from swamping the other columns.
    for (let i = 0; i < keys.length; i++)
      keys[i] += weight * Math.sin(Math.round((values[i] - mean) / spread / SAME) + weight);
  }
  const groups = new Map<number, number[]>();
  const sorted = keys.toSorted();
  for (let i = 1; i < sorted.length; i++) if (sorted[i] === sorted[i - 1]) groups.set(sorted[i], []);
  if (groups.size > 0) for (const [row, key] of keys.entries()) groups.get(key)?.push(row);
  return [...groups.values()];
}

/** The rows that repeat the point and the target of an earlier one. */
export function copiesAmong(repeated: readonly number[][], y: Float64Array): number[] {
  const each = repeated.map((rows) => {
    const seen = new Set<number>();
    return rows.filter((row) => seen.size === seen.add(y[row]).size);
  });
  const copies = each.flat();
  if (copies.length === 0) return copies;
  const disagreeing = each.filter((some, i) => some.length < repeated[i].length - 1).length;
  const rounded = new Set(y).size <= (y.length - copies.length) / 1.25;
  return rounded && disagreeing >= DISAGREEING * repeated.length ? [] : copies;
}

/** The points that are copies in every output seen at them. */
export function copiedPoints({ x, series }: Outputs): number[] {
  if (repeatedPoints(x).length === 0) return [];
  const needed = new Set<number>();
  for (const { rows, y } of series) {
    const copies = new Set(copiesAmong(repeatedPoints(pickPoints(x, rows)), y));
    for (const [i, row] of rows.entries()) if (!copies.has(i)) needed.add(row);
  }
  return [...span(0, x.shape[0])].filter((row) => !needed.has(row));
}
