// A table's columns as a model's arrays.

import type { Shaped } from '../../data/arrays.js';
import { foldLabel, isBlank, labelOf } from '../../data/cells/names.js';
import type { CellReader } from '../../data/cells/reader.js';
import type { Table } from '../../data/files/table.js';
import { requireMemory } from '../../data/memory.js';
import { some } from '../../data/words.js';
import { describe } from '../../errors.js';
import type { ColumnEncoding, TableSchema } from '../../io/model-file.js';

export type MissingPolicy = 'error' | 'drop' | 'fill';

export type Column = ColumnEncoding & { readonly name: string };

/** A column, and the features from `start` that it becomes. */
export type Input = Column & { readonly start: number; readonly width: number };

export function inputsOf({ inputs, encodings }: TableSchema): Input[] {
  let end = 0;
  return inputs.map((name, j) => {
    const encoding = encodings?.[j] ?? { kind: 'number' };
    const width = encoding.kind === 'category' ? encoding.categories.length : 1;
    end += width;
    return { ...encoding, name, start: end - width, width };
  });
}

export function targetsOf({ target, targets = [target] }: TableSchema): readonly string[] {
  return targets;
}

/** Each cell's position among the categories, or NaN. */
export function positionsAmong(categories: readonly string[], cells: readonly string[]): Float64Array {
  const exact = new Map(categories.map((label, k) => [label, k]));
  const folded = new Map(categories.map((label, k) => [foldLabel(label), k]));
  return Float64Array.from(
    cells,
    (cell) => exact.get(cell) ?? exact.get(labelOf(cell)) ?? folded.get(foldLabel(cell)) ?? Number.NaN,
  );
}

/** A value for each cell: a number, a time or a category's position, or NaN if it is missing or a new category. */
export function readColumns(table: Table, columns: readonly Column[], reader: CellReader): Float64Array[] {
  const measured = reader.read(
    table,
    columns.flatMap((column) => (column.kind === 'category' ? [] : column)),
  );
  let next = 0;
  return columns.map((column) =>
    column.kind === 'category' ? positionsAmong(column.categories, table.cells(column.name)) : measured[next++],
  );
}

/** Throws for the first of a column's rows that has no value. */
export function requireValues(table: Table, column: Column, values: Float64Array, remedy: string): void {
  const row = values.findIndex(Number.isNaN);
  if (row < 0) return;
  const cell = table.cells(column.name)[row];
  const problem =
    column.kind === 'category' && !isBlank(cell, 'labels')
      ? `${describe(cell)} is not among the model's ${some(column.categories)}`
      : cell === ''
        ? 'the cell is empty'
        : `${describe(cell)} marks a missing value`;
  throw table.fault(row, column.name, `${problem}. Correct it, or pass ${remedy}.`);
}

/** The rows in which some column has no value. Under the policy `error`, the first is thrown. */
export function rowsWithGaps(
  table: Table,
  columns: readonly Column[],
  values: readonly Float64Array[],
  policy: MissingPolicy,
): Set<number> {
  const rows = new Set<number>();
  for (const [j, column] of columns.entries()) {
    if (policy === 'error') requireValues(table, column, values[j], '--missing drop or --missing fill');
    for (let i = 0; i < values[j].length; i++) if (Number.isNaN(values[j][i])) rows.add(i);
  }
  return rows;
}

/** The features [rows, d] of some rows. A missing number is its column's median, and a missing category is all 0. */
export function featuresOf(inputs: readonly Input[], values: readonly Float64Array[], rows: readonly number[]): Shaped {
  const d = inputs.reduce((sum, { width }) => sum + width, 0);
  requireMemory(16 * rows.length * d, `A table of ${rows.length} rows and ${d} features`, 'Use fewer of either.');
  const data = new Float64Array(rows.length * d);
  for (const [j, input] of inputs.entries()) {
    for (let i = 0, at = input.start; i < rows.length; i++, at += d) {
      const value = values[j][rows[i]];
      if (input.kind !== 'category') data[at] = Number.isNaN(value) ? (input.median ?? 0) : value;
      else if (value >= 0) data[at + value] = 1;
    }
  }
  return { data, shape: [rows.length, d] };
}

export function medianOf(values: Float64Array): number {
  const sorted = values.filter((value) => !Number.isNaN(value)).sort();
  return sorted[(sorted.length - 1) >> 1] / 2 + sorted[sorted.length >> 1] / 2;
}
