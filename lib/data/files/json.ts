// JSON, in the shapes that programs give a table, and JSON lines.

import { constants } from 'node:buffer';
import { describe, invalidInput, messageOf } from '../../errors.js';
import { isRecord } from '../options.js';
import { peek } from './bytes.js';
import { noData, numberedNames, type OpenTable, type Row, requireWidth, tableOf, textOf } from './table.js';
import { linesOf } from './text.js';

interface Entry {
  readonly line: number;
  readonly fields: ReadonlyMap<string, unknown>;
}

/** A stream's columns are the keys of its first rows. */
const NAMING_ROWS = 4096;
const DEEPEST = 8;

export function isJson(head: string): boolean {
  return /^\s*(\{\s*["}]|\[\s*[{[\]])/.test(head);
}

/** Python writes NaN and the infinities bare, which JSON does not allow. */
function parseJson(text: string, place: string): unknown {
  try {
    return JSON.parse(
      /NaN|Infinity/.test(text)
        ? text.replace(/("[^"\\]*(?:\\.[^"\\]*)*")|-?Infinity|NaN/g, (word, quoted) => quoted ?? `"${word}"`)
        : text,
    );
  } catch (error) {
    throw invalidInput(`${place} is not valid JSON: ${messageOf(error)}. Correct it.`);
  }
}

/** `{ a: { b: 1 } }` has the column `a.b`. A GeoJSON point has its properties, a longitude and a latitude. */
function fieldsOf(row: unknown, place: string): Entry['fields'] {
  if (!isRecord(row)) throw invalidInput(`${place} is ${describe(row)}. Each row must be an object.`);
  const fields = new Map<string, unknown>();
  const add = (object: object, prefix: string, depth: number): void => {
    for (const [key, value] of Object.entries(object)) {
      if (isRecord(value) && depth < DEEPEST) add(value, `${prefix}${key}.`, depth + 1);
      else fields.set(prefix + key, value);
    }
  };
  const { type, coordinates } = row.type === 'Feature' && isRecord(row.geometry) ? row.geometry : row;
  if (row.type === 'Feature' && type === 'Point' && Array.isArray(coordinates)) {
    add({ longitude: coordinates[0], latitude: coordinates[1], ...(row.properties as object) }, '', 0);
  } else add(row, '', 0);
  return fields;
}

/** Rows as objects, from those, from arrays under names, from columns, or from an object that wraps one of these. */
function objectsIn(value: unknown, source: string): unknown[] {
  const zip = (names: unknown[], rows: unknown[]) =>
    rows.map((row) => (Array.isArray(row) ? Object.fromEntries(names.map((name, j) => [name, row[j]])) : row));
  if (Array.isArray(value)) {
    const [first] = value;
    if (!Array.isArray(first)) return value;
    const named = first.every((name) => typeof name === 'string');
    return named ? zip(first, value.slice(1)) : zip(numberedNames(first.length), value);
  }
  const table = value as Record<string, unknown>;
  if (Array.isArray(table.columns) && Array.isArray(table.data)) return zip(table.columns, table.data);
  const [names, parts] = [Object.keys(table), Object.values(table)];
  const lists = parts.filter((part) => Array.isArray(part) && isRecord(part[0])) as unknown[][];
  if (lists.length === 1) return lists[0];
  if (!parts.every((part) => typeof part === 'object' && part !== null)) return [table];
  // pandas keys each column's cells by their rows, or each row by its number.
  if (parts.every(isRecord) && names.every((name) => /^\d+$/.test(name))) return parts;
  const keys = new Set(parts.flatMap((part) => Object.keys(part as object)));
  const odd = parts.findIndex((part) => Array.isArray(part) && part.length !== keys.size);
  if (odd >= 0)
    throw invalidInput(`${source} has fewer cells in ${describe(names[odd])} than in another column. Match them.`);
  return zip(
    names,
    Array.from(keys, (key) => parts.map((part) => (part as Record<string, unknown>)[key])),
  );
}

async function* entriesOf(text: AsyncIterable<string>, source: string, lined: boolean): AsyncGenerator<Entry[]> {
  if (lined) {
    let line = 0;
    for await (const lines of linesOf(text, source)) {
      yield lines.flatMap((json) => {
        const place = `${source}, line ${++line},`;
        return json.trim() === '' ? [] : { line, fields: fieldsOf(parseJson(json, place), place) };
      });
    }
    return;
  }
  let json = '';
  for await (const piece of text) {
    if (json.length + piece.length > constants.MAX_STRING_LENGTH)
      throw invalidInput(`${source} is above the limit of 512 MiB for one JSON value. Save it as JSON lines.`);
    json += piece;
  }
  const rows = objectsIn(parseJson(json, source), source);
  yield rows.map((row, i) => ({ line: i + 1, fields: fieldsOf(row, `${source}, row ${i + 1},`) }));
}

/** `again` gives the text afresh, if it is all at hand. A key that only later lines have then makes a column too. */
export async function openJson(
  head: string,
  text: AsyncIterable<string>,
  source: string,
  again?: () => AsyncIterable<string>,
): Promise<OpenTable> {
  const lined = /^\s*\{.*\}[ \t]*[\r\n]\s*\{/.test(head);
  const [first, entries] = await peek(entriesOf(text, source, lined), NAMING_ROWS);
  const keys = new Set<string>();
  for await (const batch of lined && again ? entriesOf(again(), source, true) : first) {
    for (const { fields } of batch) for (const key of fields.keys()) keys.add(key);
    requireWidth(source, keys.size);
  }
  const names = [...keys];
  if (names.length === 0) throw noData(source);
  async function* rows(): AsyncGenerator<Row> {
    for await (const batch of entries)
      for (const { line, fields } of batch) yield { line, cells: names.map((name) => textOf(fields.get(name))) };
  }
  return tableOf(source, names, rows(), { counted: lined ? 'line' : 'row' });
}
