/** Readers of tables and arrays: CSV and other text, JSON, JSON lines, xlsx, Parquet and `.npy`, plain or gzipped. */

import type { Shaped } from './arrays.js';
import { DAY_MS } from './cells/dates.js';
import { kindOf } from './cells/kinds.js';
import { isBlank } from './cells/names.js';
import { CellReader, type Request, SPELLING_CHECKS } from './cells/reader.js';
import { readBytes } from './files/bytes.js';
import { decodeNpy } from './files/npy.js';
import { loadTable } from './files/open.js';
import { pathOf } from './files/path.js';
import type { ReadOptions } from './files/settings.js';
import * as check from './options.js';
import type { Cell } from './records.js';

export type { Cell, Rows } from './records.js';

/** The options of `readTable`. */
export interface ReadTableOptions extends ReadOptions {
  /** Columns to keep as text, even if they look like numbers or dates. */
  categorical?: readonly string[];
  /** Told of all that was guessed or left out. By default, each is a warning of the process. */
  onWarning?: (message: string) => void;
}

const checkOptions = check.options({
  ...SPELLING_CHECKS,
  encoding: check.text,
  delimiter: check.expect<string>('one character', (value) => typeof value === 'string' && /^[^"\r\n]$/.test(value)),
  header: check.boolean,
  sheet: check.text,
  summaries: check.boolean,
  categorical: check.listOf(check.text),
  onWarning: check.callback<(message: string) => void>(),
});

/** A postcode's zeros and a long identifier's digits would not survive as a number. */
const isCode = (cell: string): boolean => /^(0\d{3,}|\d{17,})$/.test(cell);

function asLabels(cells: readonly string[]): Cell[] {
  const labels = cells.map((cell) => (isBlank(cell, 'labels') ? null : cell));
  if (!labels.every((label) => label === null || /^(true|false)$/i.test(label))) return labels;
  return labels.map((label) => label && label.toLowerCase() === 'true');
}

/**
 * A file's rows as objects, in which a cell is a number, a `Date`, a boolean, text or null. The format is found from
 * the file's contents. `Row` only says what you expect.
 */
export async function readTable<Row extends object = Record<string, Cell>>(
  path: string | URL,
  options?: ReadTableOptions,
): Promise<Row[]> {
  const { categorical = [], onWarning, ...given } = checkOptions(options, 'options');
  const settings = { ...given, warn: onWarning ?? ((message) => process.emitWarning(message, 'MatheronWarning')) };
  const table = await loadTable(pathOf(path), categorical, settings);
  const labelled = new Set(categorical.map((name) => table.header.positionOf(name)));
  const columns = table.header.names.flatMap((name, j) => {
    const cells = table.cellsAt(j);
    const kind = labelled.has(j) || cells.some(isCode) ? 'category' : kindOf(cells);
    return name === '' && kind === 'empty' ? [] : { name, kind, cells };
  });
  const requests = columns.filter(({ kind }) => kind === 'number' || kind === 'date');
  const measured = new CellReader(settings).read(table, requests as Request[]);
  const typed = columns.map((column): Cell[] => {
    table.header.positionOf(column.name);
    const values = measured[requests.indexOf(column)];
    if (!values) return asLabels(column.cells);
    const asCell = (value: number) => (column.kind === 'date' ? new Date(Math.round(value * DAY_MS)) : value);
    return Array.from(values, (value) => (Number.isNaN(value) ? null : asCell(value)));
  });
  return table.lines.map((_, i) => Object.fromEntries(columns.map(({ name }, j) => [name, typed[j][i]])) as Row);
}

/** A NumPy `.npy` file of floats, integers or booleans, in row-major order. */
export async function readNpy(path: string | URL): Promise<Shaped> {
  return decodeNpy(Buffer.concat(await readBytes(pathOf(path))), pathOf(path));
}
