// A user's rows as named columns of cells, whether they came as objects, as columns or from a file.

import { describe, invalidInput, type MatheronError } from '../errors.js';
import { Header } from './cells/names.js';
import { isList, isRecord } from './options.js';

/** One value of a table. `null`, `undefined` and `NaN` are blanks. */
export type Cell = number | bigint | boolean | string | Date | null | undefined;

/** The same table as an object of columns. */
export type Columns<Row> = { readonly [Name in keyof Row]: ArrayLike<Row[Name]> };

/** An array of objects, or an object of columns. */
export type Rows<Row = Record<string, Cell>> = readonly Row[] | Columns<Row>;

export abstract class Records {
  abstract readonly header: Header;
  abstract readonly length: number;
  /** What separated the cells, if they were read from text. */
  readonly delimiter?: string;

  abstract cellsAt(position: number): ArrayLike<Cell>;
  /** Where a row is, as a message names it. */
  abstract placeOf(row: number): string;

  cells(name: string): ArrayLike<Cell> {
    return this.cellsAt(this.header.positionOf(name));
  }

  /** An error about one cell. */
  fault(row: number, name: string, problem: string): MatheronError {
    return invalidInput(`${this.placeOf(row)}, column ${describe(name)}: ${problem}`);
  }

  /** Some of the rows, which keep their places. */
  pick(rows: ArrayLike<number>): Records {
    const cellsAt = (position: number) => {
      const cells = this.cellsAt(position);
      return Array.from(rows, (row) => cells[row]);
    };
    const view = new View(this.header, rows.length, cellsAt, (row) => this.placeOf(rows[row]));
    return Object.assign(view, { delimiter: this.delimiter });
  }
}

class View extends Records {
  constructor(
    readonly header: Header,
    readonly length: number,
    readonly cellsAt: Records['cellsAt'],
    readonly placeOf: Records['placeOf'],
  ) {
    super();
  }
}

function isCell(value: unknown): value is Cell {
  return typeof value === 'object'
    ? value === null || value instanceof Date
    : typeof value !== 'function' && typeof value !== 'symbol';
}

/** Cells are checked as they are read, so a column that is not used may hold anything. */
function viewOf(source: string, names: string[], length: number, cellAt: (row: number, name: string) => unknown) {
  const cellsAt = (position: number): Cell[] => {
    const cells = new Array<Cell>(length);
    for (let row = 0; row < length; row++) {
      const value = cellAt(row, names[position]);
      if (isCell(value)) cells[row] = value;
      else {
        const remedy = 'Pass a number, text, a boolean, a Date or null, or leave the column out.';
        throw view.fault(row, names[position], `${describe(value)} is not a cell. ${remedy}`);
      }
    }
    return cells;
  };
  const view: Records = new View(new Header(source, names), length, cellsAt, (row) => `${source}[${row}]`);
  return view;
}

function fromObjects(rows: readonly unknown[], source: string): Records {
  const names = new Set<string>();
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i];
    if (!isRecord(row) || row instanceof Date)
      throw invalidInput(`${source}[${i}] is ${describe(row)}. Pass objects, such as { area: 80, city: 'Lyon' }.`);
    for (const name of Object.keys(row)) names.add(name);
  }
  const objects = rows as readonly Record<string, unknown>[];
  return viewOf(source, [...names], rows.length, (i, name) =>
    Object.hasOwn(objects[i], name) ? objects[i][name] : undefined,
  );
}

function fromColumns(columns: Record<string, unknown>, source: string): Records {
  const names = Object.keys(columns);
  const lengths = names.map((name) => {
    const column = columns[name];
    if (isList(column)) return column.length;
    throw invalidInput(
      `${source}.${name} is ${describe(column)}, and not a column. Pass an array of rows, even for one: [row].`,
    );
  });
  const odd = lengths.findIndex((length) => length !== lengths[0]);
  if (odd >= 0) {
    throw invalidInput(
      `${source}.${names[odd]} has ${lengths[odd]} cells, but ${source}.${names[0]} has ${lengths[0]}. Match them.`,
    );
  }
  return viewOf(source, names, lengths[0] ?? 0, (i, name) => (columns[name] as ArrayLike<unknown>)[i]);
}

/** @internal A view of the caller's data, which is not copied: read what is needed before the first `await`. */
export function readRecords(rows: unknown, source = 'rows'): Records {
  if (rows instanceof Records) return rows;
  if (Array.isArray(rows)) return fromObjects(rows, source);
  if (isRecord(rows) && !(rows instanceof Promise || Symbol.iterator in rows)) return fromColumns(rows, source);
  throw invalidInput(`${source} must be an array of objects, or an object of columns, but is ${describe(rows)}.`);
}
