import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import { describe, invalidInput, messageOf } from '../errors.js';
import type { Shaped } from '../input/arrays.js';
import { readWhole } from '../io/files.js';

/** A CSV file with a header, as text. */
export interface Table {
  readonly path: string;
  readonly header: readonly string[];
  readonly rows: readonly { readonly line: number; readonly cells: readonly string[] }[];
}

const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

export async function readTable(path: string): Promise<Table> {
  const bytes = await readWhole(path);
  const records: Table['rows'][number][] = [];
  try {
    parse(bytes, {
      bom: true,
      trim: true,
      skip_empty_lines: true,
      record_delimiter: ['\r\n', '\n', '\r'],
      on_record: (cells: string[], { lines }) => void records.push({ line: lines, cells }),
    });
  } catch (error) {
    throw invalidInput(`${path} is not valid CSV: ${messageOf(error)}. Use commas between cells, and a header row.`);
  }
  const [first, ...rows] = records;
  if (rows.length === 0)
    throw invalidInput(`${path} has no data. It needs a header row and at least one row under it.`);
  return { path, header: first.cells, rows };
}

function positionOf({ path, header }: Table, name: string): number {
  const position = header.indexOf(name);
  if (position < 0) {
    throw invalidInput(`${path} has no column ${describe(name)}. Its columns are: ${header.map(describe).join(', ')}.`);
  }
  if (header.lastIndexOf(name) !== position)
    throw invalidInput(`${path} has two columns named ${describe(name)}. Rename one.`);
  return position;
}

/** The named columns as numbers [rows, names]. */
export function numericColumns(table: Table, names: readonly string[]): Shaped {
  const positions = names.map((name) => positionOf(table, name));
  const data = new Float64Array(table.rows.length * names.length);
  for (const [i, { line, cells }] of table.rows.entries()) {
    for (const [j, position] of positions.entries()) {
      const cell = cells[position];
      const value = NUMBER.test(cell) ? Number(cell) : Number.NaN;
      if (!Number.isFinite(value)) {
        const problem = cell === '' ? 'the cell is empty' : `${describe(cell)} is not a number`;
        throw invalidInput(
          `${table.path}, line ${line}, column ${describe(names[j])}: ${problem}. Correct it or remove the row.`,
        );
      }
      data[i * names.length + j] = value;
    }
  }
  return { data, shape: [table.rows.length, names.length] };
}

/** A spreadsheet would run text that starts like a formula; an apostrophe keeps it text. */
function asText(cell: string): string {
  return /^[=+\-@\t\r]/.test(cell) && !NUMBER.test(cell) ? `'${cell}` : cell;
}

export function formatCsv(rows: readonly (readonly (string | number)[])[]): string {
  return stringify(rows as unknown[][], { cast: { string: asText } });
}
