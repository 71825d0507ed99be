// Numbers and lists, as messages and reports write them.

import { describe } from '../errors.js';

/** `1 row`, `2,000 rows`. */
export function count(n: number, noun: string, plural = `${noun}s`): string {
  return `${n.toLocaleString('en-US')} ${n === 1 ? noun : plural}`;
}

/** The first few items, and how many more there are. */
export function some(items: readonly (string | number)[], most = 5): string {
  const shown = items.slice(0, most).map(describe).join(', ');
  return items.length > most ? `${shown} and ${items.length - most} more` : shown;
}

export function rounded(value: number, digits = 6): string {
  return String(Number(value.toPrecision(digits)));
}

export function percent(fraction: number): string {
  return `${(100 * fraction).toFixed(1)}%`;
}

/** Rows of cells, as lines with their columns aligned. */
export function aligned(rows: readonly (readonly string[])[]): string[] {
  const widths = rows[0].map((_, j) => rows.reduce((most, row) => Math.max(most, row[j].length), 0));
  return rows.map((row) => row.map((cell, j) => (j < row.length - 1 ? cell.padEnd(widths[j] + 2) : cell)).join(''));
}
