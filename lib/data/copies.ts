// Rows that were entered twice. Two observations that agree exactly are evidence of no noise at all, so a few of them
// outweigh the rest in a likelihood. Replicates, whose targets differ, are the best evidence of the noise.

import { pickPoints, type Shaped, span } from './arrays.js';
import type { Outputs } from './outputs.js';
import { type Column, columnsOf } from './statistics.js';
import { mix } from './stream.js';

/** Points are the same within this share of each column's spread. */
const SAME = 1e-7;
/** Rounded targets tie by chance. That is supposed if they differ at this share of the repeated points. */
const DISAGREEING = 0.1;

/** For each point that occurs more than once, its rows. */
export function repeatedPoints(x: Shaped): number[][] {
  const columns = columnsOf(x);
  const cellOf = ({ values, mean, spread }: Column, row: number) => Math.round((values[row] - mean) / spread / SAME);
  const isSame = (a: number, b: number) => columns.every((column) => cellOf(column, a) === cellOf(column, b));
  // An open-addressed table of each point's first row, counting from 1.
  const table = new Int32Array(2 ** Math.ceil(Math.log2(2 * x.shape[0] + 1)));
  const groups = new Map<number, number[]>();
  for (let row = 0; row < x.shape[0]; row++) {
    let hash = 0;
    for (const column of columns) hash = mix(hash + (cellOf(column, row) % 2147483647));
    let slot = hash & (table.length - 1);
    while (table[slot] > 0 && !isSame(table[slot] - 1, row)) slot = (slot + 1) & (table.length - 1);
    const first = table[slot] - 1;
    if (first < 0) table[slot] = row + 1;
    else if (!groups.get(first)?.push(row)) groups.set(first, [first, row]);
  }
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
