// What a column holds: numbers, dates or categories.

import { HANDFUL } from '../../data/cells/kinds.js';
import { foldLabel, labelOf } from '../../data/cells/names.js';
import type { Table } from '../../data/files/table.js';
import { LIMITS } from '../../data/limits.js';
import { count } from '../../data/words.js';
import { describe, invalidInput } from '../../errors.js';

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
