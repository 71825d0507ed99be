// A file's rows as text, whatever its format.

import { invalidInput, type MatheronError } from '../../errors.js';
import { Header } from '../cells/names.js';
import { LIMITS } from '../limits.js';
import { Records } from '../records.js';
import { count } from '../words.js';

const BATCH_ROWS = 4096;
const BATCH_CELLS = 2 ** 20;

export interface Row {
  readonly line: number;
  readonly cells: string[];
}

/** A table whose header has been read. Every row has a cell for each name. */
export interface OpenTable {
  readonly header: Header;
  /** A comma for a format that has numbers of its own, since they are then written as in such a file. */
  readonly delimiter: string;
  /** What a row's `line` counts. */
  readonly counted: 'line' | 'row';
  readonly batches: AsyncIterable<Row[]>;
}

/** Rows kept by column. A batch of a column is one string, which takes a third of the memory of its cells. */
export class Table extends Records {
  readonly header: Header;
  override readonly delimiter: string;
  readonly counted: OpenTable['counted'];
  /** Where each row is in the file. */
  readonly lines: number[] = [];
  readonly #columns: string[][];

  constructor({ header, delimiter, counted }: Omit<OpenTable, 'batches'>) {
    super();
    this.header = header;
    this.delimiter = delimiter;
    this.counted = counted;
    this.#columns = header.names.map(() => []);
  }

  get length(): number {
    return this.lines.length;
  }

  append(rows: readonly Row[]): this {
    if (rows.length === 0) return this;
    for (const { line } of rows) this.lines.push(line);
    for (const [j, column] of this.#columns.entries()) column.push(rows.map(({ cells }) => cells[j]).join('\0'));
    return this;
  }

  cellsAt(position: number): string[] {
    return ([] as string[]).concat(...this.#columns[position].map((batch) => batch.split('\0')));
  }

  override cells(name: string): string[] {
    return this.cellsAt(this.header.positionOf(name));
  }

  placeOf(row: number): string {
    return `${this.header.source}, ${this.counted} ${this.lines[row]}`;
  }

  /** A copy with the cells of one column changed. */
  withCells(name: string, change: (cell: string, row: number) => string): Table {
    const position = this.header.positionOf(name);
    return this.#copy(this.lines, (j) => (j === position ? this.cellsAt(j).map(change) : undefined));
  }

  /** A copy that lacks some rows. */
  without(rows: ReadonlySet<number>): Table {
    const kept = (_: unknown, row: number) => !rows.has(row);
    return this.#copy(this.lines.filter(kept), (j) => this.cellsAt(j).filter(kept));
  }

  #copy(lines: readonly number[], changed: (position: number) => string[] | undefined): Table {
    const copy = new Table(this);
    for (const line of lines) copy.lines.push(line);
    for (const [j, column] of this.#columns.entries()) {
      const cells = changed(j);
      copy.#columns[j] = cells ? (cells.length > 0 ? [cells.join('\0')] : []) : [...column];
    }
    return copy;
  }
}

export function noData(source: string): MatheronError {
  return invalidInput(`${source} has no data. It needs a header row and at least one row under it.`);
}

export function tooLarge(source: string): MatheronError {
  return invalidInput(`${source} holds more than the limit of 1 GiB. Use a sample of its rows.`);
}

export function requireHeight(source: string, lines: number): void {
  if (lines <= LIMITS.rows) return;
  throw invalidInput(`${source} has more than the limit of ${count(LIMITS.rows, 'line')}. Use a sample.`);
}

export function requireWidth(source: string, width: number): void {
  if (width <= LIMITS.columns) return;
  throw invalidInput(`${source} has more than the limit of ${count(LIMITS.columns, 'column')}. Remove some.`);
}

/** The names of columns that have none. */
export function numberedNames(width: number): string[] {
  return Array.from({ length: width }, (_, j) => `x${j + 1}`);
}

/** A value of a format that has types, as a CSV file would spell it. */
export function textOf(value: unknown): string {
  if (value === null || value === undefined) return '';
  if (value instanceof Date) return (value.toJSON() ?? '').replace('T00:00:00.000Z', '');
  const plain = (_: string, part: unknown) => (typeof part === 'bigint' ? String(part) : part);
  return (typeof value === 'object' ? JSON.stringify(value, plain) : String(value)).replaceAll('\0', '');
}

/** A table of rows that already have a cell for each name. */
export function tableOf(
  source: string,
  names: readonly string[],
  rows: AsyncIterable<Row> | Iterable<Row>,
  { delimiter = ',', counted = 'row' }: Partial<Pick<OpenTable, 'delimiter' | 'counted'>> = {},
): OpenTable {
  requireWidth(source, names.length);
  const size = Math.min(BATCH_ROWS, Math.ceil(BATCH_CELLS / names.length));
  async function* batches(): AsyncGenerator<Row[]> {
    let batch: Row[] = [];
    for await (const row of rows) {
      if (batch.push(row) < size) continue;
      yield batch;
      batch = [];
    }
    if (batch.length > 0) yield batch;
  }
  return { header: new Header(source, names), delimiter, counted, batches: batches() };
}
