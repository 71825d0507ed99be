// A file as a table of text: streamed in batches, or read whole.

import { pipeline, Readable } from 'node:stream';
import { CsvError, parse } from 'csv-parse';
import { describe, invalidInput, type MatheronError } from '../../errors.js';
import { Header } from '../cells/names.js';
import { LIMITS } from '../limits.js';
import { Records } from '../records.js';
import { count } from '../words.js';
import { nameOf, peek, readBytes, streamBytes } from './bytes.js';
import { findLayout, isEmpty, parserOptions } from './layout.js';
import { NPY_EXTENSION, readNpy } from './npy.js';
import type { ReadSettings } from './settings.js';
import { decode } from './text.js';

const SAMPLE_CHARACTERS = 2 ** 16;
const BATCH_ROWS = 4096;
const BATCH_CELLS = 2 ** 20;
const TOTAL = /^(grand |sub)?(total|sum|average)s?:?$/i;

export interface Row {
  readonly line: number;
  readonly cells: string[];
}

/** A table whose header has been read. Every row has a cell for each name. */
export interface OpenTable {
  readonly header: Header;
  readonly delimiter: string;
  readonly batches: AsyncIterable<Row[]>;
}

/** Rows kept by column. A batch of a column is one string, which takes a third of the memory of its cells. */
export class Table extends Records {
  readonly header: Header;
  override readonly delimiter: string;
  /** Where each row is in the file. */
  readonly lines: number[] = [];
  readonly #columns: string[][];

  constructor({ header, delimiter }: Omit<OpenTable, 'batches'>) {
    super();
    this.header = header;
    this.delimiter = delimiter;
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

  /** A copy with the cells of one column changed. */
  withCells(name: string, change: (cell: string, row: number) => string): Table {
    const copy = new Table(this);
    const position = this.header.positionOf(name);
    for (const line of this.lines) copy.lines.push(line);
    for (const [j, column] of this.#columns.entries()) {
      copy.#columns[j] = j === position && column.length > 0 ? [this.cellsAt(j).map(change).join('\0')] : [...column];
    }
    return copy;
  }

  placeOf(row: number): string {
    return `${this.header.source}, line ${this.lines[row]}`;
  }
}

export function noData(source: string): MatheronError {
  return invalidInput(`${source} has no data. It needs a header row and at least one row under it.`);
}

function notCsv(source: string, reason: string): MatheronError {
  return invalidInput(`${source} is not valid CSV: ${reason}. Check its quotes, or pass --delimiter.`);
}

async function* parseRows(text: AsyncIterable<string>, source: string, delimiter: string): AsyncGenerator<Row> {
  async function* withoutNuls() {
    for await (const piece of text) yield piece.replaceAll('\0', '');
  }
  try {
    const parser = parse({ ...parserOptions(delimiter), info: true });
    for await (const { record, info } of pipeline(withoutNuls(), parser, () => {})) {
      if (!isEmpty(record)) yield { line: info.lines, cells: record };
    }
  } catch (error) {
    throw error instanceof CsvError ? notCsv(source, error.message) : error;
  }
}

/** Rows may differ from the header only by empty cells, or unnamed columns, at their end. */
async function* inBatches(rows: AsyncIterable<Row> | Iterable<Row>, { source, names }: Header): AsyncGenerator<Row[]> {
  const size = Math.min(BATCH_ROWS, Math.ceil(BATCH_CELLS / names.length));
  let batch: Row[] = [];
  for await (const row of rows) {
    const { line, cells } = row;
    if (cells.length !== names.length) {
      if (!isEmpty(cells.splice(names.length).concat(names.slice(cells.length)))) {
        const how = cells.length < names.length ? 'fewer' : 'more';
        throw notCsv(source, `line ${line} has ${how} cells than the header's ${names.length}`);
      }
      while (cells.length < names.length) cells.push('');
    }
    if (batch.push(row) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

function requireWidth(source: string, width: number): void {
  if (width <= LIMITS.columns) return;
  throw invalidInput(`${source} has more than the limit of ${count(LIMITS.columns, 'column')}. Remove some.`);
}

async function openCsv(
  bytes: AsyncIterable<Buffer>,
  source: string,
  expected: readonly string[],
  settings: ReadSettings,
): Promise<OpenTable> {
  const [head, text] = await peek(decode(bytes, source, settings), SAMPLE_CHARACTERS);
  const { delimiter, preamble } = findLayout(head.join(''), expected, settings.delimiter);
  const rows = parseRows(text, source, delimiter);
  const top: Row[] = [];
  while (top.length <= preamble) {
    const { done, value } = await rows.next();
    if (done) throw noData(source);
    top.push(value);
  }
  const [{ line, cells }] = top.splice(preamble);
  requireWidth(source, cells.length);
  const titles = top.flatMap((row) => row.cells).filter((cell) => cell !== '' && !/^sep=/i.test(cell));
  if (titles.length > 0) {
    settings.warn(
      `${source} has its header on line ${line}. What is above it, from ${describe(titles[0])}, is left out.`,
    );
  }
  const header = new Header(source, cells);
  return { header, delimiter, batches: inBatches(rows, header) };
}

/** An array [rows, columns], whose columns are called x1, x2, … */
async function openArray(path: string): Promise<OpenTable> {
  const { data, shape } = await readNpy(path);
  const width = data.length / shape[0];
  requireWidth(path, width);
  function* rows(): Generator<Row> {
    for (let i = 0; i < shape[0]; i++) {
      yield { line: i + 1, cells: Array.from(data.subarray(i * width, (i + 1) * width), String) };
    }
  }
  const names = Array.from({ length: width }, (_, j) => `x${j + 1}`);
  const header = new Header(path, names);
  return { header, delimiter: ',', batches: inBatches(rows(), header) };
}

/** Opens a table of any length. The `expected` column names help to find its header. */
export function openTable(path: string, expected: readonly string[], settings: ReadSettings): Promise<OpenTable> {
  return NPY_EXTENSION.test(path) ? openArray(path) : openCsv(streamBytes(path), nameOf(path), expected, settings);
}

async function openWhole(path: string, expected: readonly string[], settings: ReadSettings): Promise<OpenTable> {
  const chunks = await readBytes(path);
  for (const ending of [0x0a, 0x0d]) {
    let lines = 0;
    for (const chunk of chunks) {
      for (let at = chunk.indexOf(ending); at >= 0; at = chunk.indexOf(ending, at + 1)) lines++;
      if (lines <= LIMITS.rows) continue;
      throw invalidInput(`${nameOf(path)} has more than the limit of ${count(LIMITS.rows, 'line')}. Use a sample.`);
    }
  }
  return openCsv(Readable.from(chunks), nameOf(path), expected, settings);
}

/** Reads a whole table, which may have no rows. A last row of totals is left out. */
export async function readTable(path: string, expected: readonly string[], settings: ReadSettings): Promise<Table> {
  const open = await (NPY_EXTENSION.test(path) ? openArray(path) : openWhole(path, expected, settings));
  const table = new Table(open);
  let last: Row[] = [];
  for await (const batch of open.batches) {
    table.append(last);
    last = batch;
  }
  const final = last.pop();
  if (!final) return table;
  const at = final.cells.findIndex(Boolean);
  const label = final.cells[at];
  if (!TOTAL.test(label) || table.append(last.splice(0)).cellsAt(at).includes(label)) {
    return table.append([...last, final]);
  }
  settings.warn(`${open.header.source}, line ${final.line}, is left out, since ${describe(label)} marks a summary.`);
  return table;
}
