// The rows of data in a sheet or a text file, once its layout is known.

import { describe, invalidInput } from '../../errors.js';
import { isBlank } from '../cells/names.js';
import { hasValues, isEmpty, isMarked, isRuler, isValue, type Layout } from './layout.js';
import type { ReadSettings } from './settings.js';
import { noData, numberedNames, type OpenTable, type Row, tableOf } from './table.js';

type Format = Pick<OpenTable, 'delimiter' | 'counted'>;

/** Whether a row could be a remark under the table, such as `(24 rows)` or `Source: …`. */
function isRemark({ cells }: Row, width: number, measured: readonly boolean[]): boolean {
  if (cells.length === width && !(measured[0] && /^\D/.test(cells[0]))) return false;
  if (
    isBlank(cells[0]) ||
    (isValue(cells[0]) && !/^\(\d+ rows?\)$/.test(cells[0])) ||
    /^\d/.test(cells[0]) ||
    width < 2
  )
    return false;
  return cells.length === width ? !cells.some(isValue) : measured[0] || !hasValues(cells, measured);
}

async function* dataRows(
  rows: AsyncIterable<Row>,
  source: string,
  names: readonly string[],
  { measured, counted, warn }: Pick<Layout, 'measured'> & Format & ReadSettings,
): AsyncGenerator<Row> {
  const width = names.length;
  const typed = measured.includes(true);
  /** Rows may differ from the header only by empty cells, or unnamed columns, at their end. */
  const evened = (row: Row): Row => {
    const { line, cells } = row;
    if (cells.length === width) return row;
    if (counted === 'line' && !isEmpty(cells.slice(width).concat(names.slice(cells.length)))) {
      const problem = `line ${line} has ${cells.length < width ? 'fewer' : 'more'} cells than the header's ${width}`;
      throw invalidInput(`${source} is not valid CSV: ${problem}. Check its quotes, or pass options.delimiter.`);
    }
    return { line, cells: names.map((_, j) => cells[j] ?? '') };
  };
  const isComment = ({ cells }: Row) =>
    isMarked(cells) && (measured[0] || cells.length !== width || (typed && hasValues(cells, measured) === false));
  const told = new Set<string>();
  const skip = (what: string, { line }: Row): void => {
    if (!told.has(what)) warn(`${source} has ${what} left out, from ${counted} ${line}.`);
    told.add(what);
  };

  let remarks: Row[] = [];
  for await (const row of rows) {
    const { cells } = row;
    if (isRuler(cells)) continue;
    if (isComment(row)) skip('comments among its rows, which are', row);
    else if (
      typed &&
      cells.length === width &&
      cells.every((cell, j) => cell === names[j]) &&
      !hasValues(cells, measured)
    )
      skip('its header again, which is', row);
    else if (typed && isRemark(row, width, measured)) remarks.push(row);
    else {
      if (remarks.length > 0) yield* remarks.map(evened);
      remarks = [];
      yield evened(row);
    }
  }
  if (remarks.length > 0)
    skip(`remarks under the table, such as ${describe(remarks[0].cells[0])}, which are`, remarks[0]);
}

/** Reads as far as the first row of data, and says what it passed over. */
export async function openBody(
  rows: AsyncIterableIterator<Row>,
  source: string,
  { header, start, measured }: Layout,
  settings: Format & ReadSettings,
): Promise<OpenTable> {
  const { counted, warn } = settings;
  const top: Row[] = [];
  while (top.length < start) {
    const { done, value } = await rows.next();
    if (done) throw noData(source);
    top.push(value);
  }
  const wordsIn = (some: Row[]) =>
    some
      .flatMap(({ cells }) => (isRuler(cells) ? [] : cells))
      .filter((cell) => /\w/.test(cell) && !/^sep=/i.test(cell));
  const [title] = wordsIn(top.slice(0, header?.at));
  const above = title ? ` What is above it, from ${describe(title)}, is left out.` : '';
  const names = header?.names ?? numberedNames(measured.length);
  if (!header) {
    if (names.length === 0) throw noData(source);
    const doubt = settings.header === undefined ? ' If it is one, pass `header: true`.' : '';
    if (doubt || above) warn(`${source} starts with data and no header, so its columns are x1, x2, …${above}${doubt}`);
  } else {
    const { line } = top[header.at];
    if (title) warn(`${source} has its header on ${counted} ${line}.${above}`);
    const [unit] = wordsIn(top.slice(header.at + 1));
    if (unit) warn(`${source} has units or notes under its header, from ${describe(unit)}, which are left out.`);
    if (settings.header === undefined && header.doubtful)
      warn(
        `${source}, ${counted} ${line}, is taken as the header, though it looks like data. If it is, pass \`header: false\`.`,
      );
  }
  return tableOf(source, names, dataRows(rows, source, names, { ...settings, measured }), settings);
}
