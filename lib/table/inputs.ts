// A table's columns as a model's points.

import type { Shaped } from '../data/arrays.js';
import { foldLabel, isBlank, labelOf } from '../data/cells/names.js';
import type { CellReader, Request } from '../data/cells/reader.js';
import { requireMemory } from '../data/memory.js';
import type { Cell, Records } from '../data/records.js';
import type { ColumnEncoding, TableSchema } from '../data/schema.js';
import { some } from '../data/words.js';
import { describe } from '../errors.js';

export type Column = ColumnEncoding & Pick<Request, 'name' | 'range'>;

/** A column, and the coordinates from `start` that it becomes. */
export type Input = Column & { readonly start: number; readonly width: number };

/** Points, and targets [rows, targets] with NaN for gaps, or [rows, ...field]. A class is its position. */
export interface Examples {
  readonly X: Shaped;
  readonly Y: Shaped;
}

function widthOf(encoding: ColumnEncoding): number {
  if (encoding.kind === 'category') return encoding.coded ? 1 : encoding.categories.length;
  return encoding.flagged ? 2 : 1;
}

export function inputsOf({ inputs, encodings }: TableSchema): Input[] {
  let end = 0;
  return inputs.map((name, j) => {
    const encoding = encodings?.[j] ?? { kind: 'number' };
    const width = widthOf(encoding);
    end += width;
    return { ...encoding, name, start: end - width, width };
  });
}

export function targetsOf({ target, targets = [target] }: TableSchema): readonly string[] {
  return targets;
}

/** Whether the fit met blanks in a column, and so knows what they mean. */
export function knowsBlanks(column: Column): boolean {
  return column.kind === 'category' ? column.categories.includes('') : column.flagged === true;
}

const indices = new WeakMap<readonly string[], Map<string, number>[]>();

/** Each cell's position among the categories, or NaN. */
export function positionsAmong(categories: readonly string[], cells: ArrayLike<Cell>): Float64Array {
  const indexBy = (key: (label: string) => string) => new Map(categories.map((label, k) => [key(label), k]));
  if (!indices.has(categories)) indices.set(categories, [String, foldLabel].map(indexBy));
  const [exact, folded] = indices.get(categories) as Map<Cell, number>[];
  const positions = new Float64Array(cells.length);
  for (let i = 0; i < cells.length; i++)
    positions[i] =
      exact.get(cells[i]) ?? exact.get(labelOf(cells[i])) ?? folded.get(foldLabel(labelOf(cells[i]))) ?? Number.NaN;
  return positions;
}

/** A value for each cell: a number, a time or a category's position, or NaN if it is blank or a new category. */
export function readColumns(records: Records, columns: readonly Column[], reader: CellReader): Float64Array[] {
  const present = (column: Column) => records.header.has(column.name) || !knowsBlanks(column) || records.delimiter;
  const requests = columns.filter((column) => column.kind !== 'category' && present(column)) as Request[];
  const measured = reader.read(records, requests);
  let next = 0;
  return columns.map((column) => {
    if (column.kind === 'category')
      return positionsAmong(
        column.categories,
        present(column) ? records.cells(column.name) : new Array(records.length),
      );
    if (!present(column)) return new Float64Array(records.length).fill(Number.NaN);
    const values = measured[next++];
    return column.placeholder === undefined ? values : values.map((x) => (x === column.placeholder ? Number.NaN : x));
  });
}

/** Says why a cell of some records has no value. */
export function gapIn(records: Records): (column: Column, row: number) => string {
  const read = new Map<string, ArrayLike<Cell>>();
  return (column, row) => {
    const { name } = column;
    if (!read.has(name)) read.set(name, records.header.has(name) ? records.cells(name) : []);
    const cell = read.get(name)?.[row];
    if (column.kind === 'category' && !isBlank(cell, 'labels'))
      return `${describe(labelOf(cell))} is not among the model's ${some(column.categories)}`;
    return cell ? `${describe(cell)} marks a missing value` : 'the cell is empty';
  };
}

/** The rows in which some column has no value. If gaps are an error, the first is thrown. */
export function rowsWithGaps(
  records: Records,
  columns: readonly Column[],
  values: readonly Float64Array[],
  missing: TableSchema['missing'],
): Set<number> {
  const rows = new Set<number>();
  for (const [j, column] of columns.entries()) {
    for (let i = 0; i < values[j].length; i++) {
      if (!Number.isNaN(values[j][i])) continue;
      if (missing === 'error')
        throw records.fault(
          i,
          column.name,
          `${gapIn(records)(column, i)}. Correct it, or pass \`missing: 'drop'\` or \`missing: 'fill'\`.`,
        );
      rows.add(i);
    }
  }
  return rows;
}

/**
 * The points [rows, d]. A gap that the model has no way to take is NaN or, if it is to be filled, its column's median
 * or none of its categories.
 */
export function pointsOf(inputs: readonly Input[], values: readonly Float64Array[], fill: boolean): Shaped {
  const [rows, d] = [values[0].length, inputs.reduce((sum, { width }) => sum + width, 0)];
  requireMemory(16 * rows * d, `A table of ${rows} rows and ${d} inputs`, 'Use fewer of either.');
  const data = new Float64Array(rows * d);
  for (const [j, input] of inputs.entries()) {
    for (let i = 0, at = input.start; i < rows; i++, at += d) {
      const value = values[j][i];
      if (input.kind === 'category' && !input.coded) {
        if (value >= 0) data[at + value] = 1;
        else if (!fill) data[at] = Number.NaN;
      } else if (input.kind === 'category' || !Number.isNaN(value)) data[at] = value;
      else if (input.flagged) data.set([input.median ?? 0, 1], at);
      else data[at] = (fill ? input.median : undefined) ?? Number.NaN;
    }
  }
  return { data, shape: [rows, d] };
}

export function columnAt({ data, shape: [n] }: Shaped, j: number): Float64Array {
  const width = data.length / n;
  return new Float64Array(n).map((_, i) => data[i * width + j]);
}

/** The inverse of `pointsOf`, for one column, but that a flagged blank is its median. */
export function valuesOf(points: Shaped, input: Input): Float64Array {
  if (input.kind !== 'category' || input.coded) return columnAt(points, input.start);
  const [n, d] = points.shape;
  return new Float64Array(n).map((_, i) => {
    const indicators = points.data.subarray(i * d + input.start, i * d + input.start + input.width);
    return indicators.indexOf(Math.max(...indicators));
  });
}
