// Where a table is among the rows of a file: under titles and comments, perhaps with units, a ruler or no header at all.

import { readDate } from '../cells/dates.js';
import { foldName, isBlank } from '../cells/names.js';
import { readNumber } from '../cells/numbers.js';

type Cells = readonly string[];

export interface Layout {
  /** The position of the header among the rows, and its names, if there is one. It is doubtful if it looks like data. */
  readonly header?: { readonly at: number; readonly names: string[]; readonly doubtful: boolean };
  /** The position of the first row of data. */
  readonly start: number;
  /** For each column, whether it holds numbers or dates. */
  readonly measured: readonly boolean[];
  /** How many of the expected names the header has. */
  readonly matches: number;
}

const COMMENT = /^(#+|%+|\/\/+|!+|;+)\s*/;
const UNIT = /^([[(].*[\])]|[mµukcnMGh]?(s|m|g|V|A|W|J|N|K|Pa|Hz|L|l|bar)|h|min|%|°.*|deg.*|ppm|\S{1,4}\/\S{1,5})$/;
/** Types are judged on this many columns at most. */
const JUDGED_COLUMNS = 256;

const filled = (cells: Cells): Cells => cells.filter(Boolean);

export const isEmpty = (cells: Cells): boolean => cells.every((cell) => cell === '');
export const isValue = (cell: string): boolean => Boolean(readNumber(cell) ?? readDate(cell));
export const isMarked = ([first]: Cells): boolean => COMMENT.test(first) && !isBlank(first);
export const isRuler = (cells: Cells): boolean => cells.every((cell) => /^([-=+:_ ]{3,})?$/.test(cell));

/** Whether most of what a row has in the measured columns is values. Undefined if it has nothing there. */
export function hasValues(cells: Cells, measured: readonly boolean[]): boolean | undefined {
  const present = cells.filter((cell, j) => measured[j] && !isBlank(cell));
  return present.length > 0 ? 2 * present.filter(isValue).length > present.length : undefined;
}

/** The width of the data, and which columns are measured. Rows count for more the later and the fuller they are. */
function bodyOf(rows: readonly Cells[]): { width: number; measured: boolean[] } {
  const plain = rows.filter((cells) => !isMarked(cells));
  const body = plain.some((cells) => cells.some(isValue)) ? plain : rows;
  const values = body.map((cells) => cells.slice(0, JUDGED_COLUMNS).map(isValue));
  const weights = new Map<number, number>();
  for (const [i, { length }] of body.entries())
    weights.set(length, (weights.get(length) ?? 0) + (i + 1) * (0.01 + values[i].filter(Boolean).length));
  const [width] = [...weights].reduce((best, entry) => (entry[1] > best[1] ? entry : best), [0, 0]);
  const full = [...body.keys()].filter((i) => body[i].length === width);
  const late = full.slice(full.length >> 1);
  const isMeasured = (_: unknown, j: number) =>
    2 * late.filter((i) => values[i][j]).length > late.filter((i) => !isBlank(body[i][j])).length;
  return { width, measured: Array.from({ length: width }, isMeasured) };
}

/** Whether a row of values is names all the same, such as years or wavelengths: a run that the next rows are not. */
function isHeading([first, ...rest]: readonly Cells[], measured: readonly boolean[]): boolean {
  const stepOf = (cells: Cells): number => {
    const numbers = cells.filter((_, j) => measured[j]).map(Number);
    const step = numbers[1] - numbers[0];
    const even = numbers.every((number, k) => Math.abs(number - numbers[0] - k * step) < 1e-6 * step);
    return even && (numbers.length > 2 || (step === 1 && (numbers[0] === 0 || numbers[0] > 1800))) ? step : 0;
  };
  const isName = (cell: string, j: number): boolean => {
    if (isBlank(cell) || isValue(cell)) return false;
    if (measured[j]) return true;
    const labels = new Set(rest.map((cells) => cells[j]));
    return !labels.has(cell) && 3 * labels.size < rest.length;
  };
  return first.some(isName) || (stepOf(first) > 0 && !rest.slice(0, 3).some(stepOf));
}

/** A commented header without its mark, unless the mark is the name of a column, as in `#,town` or `% cover,site`. */
function namesOf(cells: Cells, width: number, expected: ReadonlySet<string>): string[] {
  const [first, ...rest] = cells;
  const bare = first.replace(COMMENT, '').replace(/^(columns?|fields|variables)\s*[:=]\s*/i, '');
  if (!isMarked(cells) || expected.has(foldName(first))) return [...cells];
  if (bare !== '') return first.startsWith('%') && !expected.has(foldName(bare)) ? [...cells] : [bare, ...rest];
  const names = rest.filter((cell, j) => j > 0 || !/^\w+[:=]$/.test(cell));
  return cells.length > width ? names : [...cells];
}

/** R writes no name over the rows' own names. */
function hasRowNames(names: Cells, rows: readonly Cells[]): boolean {
  const named = rows.filter((cells) => cells.length === names.length + 1 && cells.at(-1) !== '');
  const labels = named.map(([label]) => label);
  const counting = labels.every((label, i) => /^\d+$/.test(label) && (i === 0 || +label > +labels[i - 1]));
  return named.length === rows.length && new Set(labels).size === rows.length && rows.length > 1
    ? counting || !labels.some(isValue)
    : false;
}

/**
 * Finds the table in the first rows of a file, of which none is empty. The header is the row with the most `expected`
 * names or, failing that, the row over the data. `headed` says whether there is one, if the user has.
 */
export function findLayout(rows: readonly Cells[], expected: readonly string[], headed?: boolean): Layout {
  if (rows.length === 0) return { start: 0, measured: [], matches: 0 };
  const { width, measured } = bodyOf(rows);
  const wanted = new Set(expected.flatMap((name) => [name, ...name.split(',')]).map(foldName));
  const namesAt = (at: number): string[] => {
    const names = namesOf(rows[at], width, wanted);
    return names.length === width - 1 && hasRowNames(names, rows.slice(at + 1, at + 20)) ? ['', ...names] : names;
  };
  const widest = Math.max(...rows.filter((cells) => cells.length === width).map((cells) => filled(cells).length));
  const isTitle = (cells: Cells) =>
    filled(cells).length < widest && cells[0] !== '' && 2 * filled(cells).length <= widest;
  const spans = (at: number) => {
    const names = namesAt(at);
    return isEmpty(names.slice(width)) && names.length >= widest && !isTitle(names) && !isRuler(names);
  };
  const isData = (cells: Cells) => cells.length === width && !isTitle(cells) && hasValues(cells, measured) === true;
  const first = rows.findIndex((cells) => isData(cells) && !(isMarked(cells) && measured[0]));

  const numeric = rows.findIndex((cells, at) => at > 0 && isData(cells) && filled(cells).every(isValue));
  const named = rows.slice(0, numeric < 0 ? undefined : numeric).map((cells, at) => {
    const matches = new Set(
      namesAt(at)
        .map(foldName)
        .filter((name) => wanted.has(name)),
    ).size;
    const score = 2 * matches + 3 * Number(spans(at)) + (isMarked(cells) ? at / rows.length / 2 : 1);
    return { at, matches, score: matches > 0 && (spans(at) || at === first - 1 || first < 0) ? score : 0 };
  });
  let { at, matches } = named.reduce((best, row) => (row.score > best.score ? row : best), {
    at: -1,
    matches: 0,
    score: 0,
  });

  if (at < 0 && first < 0)
    at = Math.max(
      0,
      rows.findIndex((cells, i) => spans(i) && !isMarked(cells)),
    );
  if (at < 0) {
    // Names come before units. Among comments, prose may come before both.
    const isUnits = (i: number) => 2 * namesAt(i).filter((name) => UNIT.test(name)).length > filled(namesAt(i)).length;
    for (let i = first - 1; i >= 0 && (at < 0 || spans(i)); i--) {
      if (!spans(i) || (isMarked(rows[i]) && at >= 0 && !isUnits(at))) continue;
      if (at < 0 || isUnits(at) || isUnits(i) || !namesAt(i).some((name) => /[:=]$/.test(name) || isValue(name)))
        at = i;
    }
    const sure = at >= 0 && first - at <= 4;
    if (!sure) at = headed || isHeading(rows.slice(first, first + 50), measured) ? first : -1;
  }
  if (headed === false || at < 0) return { start: Math.max(0, first), measured, matches: 0 };

  const recurs = (i: number) =>
    rows[i].some((cell, j) => !measured[j] && cell && rows.slice(i + 1).some((later) => later[j] === cell));
  const isAside = (i: number) =>
    isRuler(rows[i]) ||
    isMarked(rows[i]) ||
    (hasValues(rows[i], measured) === false && !rows[i].some(isValue) && !recurs(i));
  const doubtful = at === first && !isHeading(rows.slice(at, at + 50), measured);
  let start = at + 1;
  while (start < first && isAside(start)) start++;
  return { header: { at, names: namesAt(at), doubtful }, start, measured, matches };
}
