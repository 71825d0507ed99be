// What a column holds: numbers, dates or categories.

import { describe, invalidInput } from '../../errors.js';
import { LIMITS } from '../limits.js';
import { readDate } from '../read/dates.js';
import { foldLabel, isMissing, tidy } from '../read/names.js';
import { readNumber } from '../read/numbers.js';
import type { Table } from '../read/table.js';
import { count } from '../words.js';

const SAMPLE_CELLS = 1000;
/** More different values than this are measurements or names, and no longer a handful of labels. */
const HANDFUL = 20;

/**
 * A column is of numbers or of dates if most of its cells are, so that a typo is an error and never a category. So is
 * one with many different numbers, and one whose cells nearly all differ and start with a digit.
 */
export function kindOf(cells: readonly string[]): 'number' | 'date' | 'category' | 'empty' {
  const present = cells.filter((cell) => !isMissing(cell));
  if (present.length === 0) return 'empty';
  const step = Math.ceil(present.length / SAMPLE_CELLS);
  const sample = present.filter((_, i) => i % step === 0);
  const numbers = sample.filter((cell) => readNumber(cell));
  if (2 * numbers.length >= sample.length || new Set(numbers).size > HANDFUL) return 'number';
  if (2 * sample.filter((cell) => readDate(cell)).length >= sample.length) return 'date';
  return new Set(sample.filter((cell) => /^[+-]?\d/.test(cell))).size > 0.9 * sample.length ? 'number' : 'category';
}

/** A cell as a category. Every spelling of a missing value is the empty one. */
export function labelOf(cell: string): string {
  return isMissing(cell, 'labels') ? '' : tidy(cell);
}

/** A column's categories, sorted. Unless `exact`, labels that differ only in case are one, in its commonest spelling. */
export function categoriesOf(table: Table, name: string, exact: boolean, warn: (message: string) => void): string[] {
  const tally = new Map<string, number>();
  for (const cell of table.cells(name)) {
    const label = labelOf(cell);
    if (tally.set(label, (tally.get(label) ?? 0) + 1).size <= LIMITS.categories) continue;
    throw invalidInput(
      `${table.header.source}, column ${describe(name)}, has more than the limit of ` +
        `${count(LIMITS.categories, 'category', 'categories')}. Group them, or leave it out with --ignore.`,
    );
  }
  const kept = new Map<string, string>();
  for (const [label] of [...tally].sort(([, a], [, b]) => b - a)) {
    const key = exact ? label : foldLabel(label);
    if (!kept.has(key)) kept.set(key, label);
    else {
      const pair = `${describe(label)} is read as ${describe(kept.get(key))}`;
      warn(`In column ${describe(name)}, ${pair}. To keep them apart, name the column in --categorical.`);
    }
  }
  return [...kept.values()].sort();
}

/** Whether labels name the rows, and so say nothing about new ones. */
export function isIdentifier(categories: readonly string[], rows: number): boolean {
  return categories.length === rows || (categories.length > HANDFUL && 2 * categories.length > rows);
}
