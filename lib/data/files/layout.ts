// Where a table starts in its file, and what separates its cells.

import type { Options } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { foldName } from '../cells/names.js';
import { readNumber } from '../cells/numbers.js';
import { LIMITS } from '../limits.js';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_LINES = 200;

export interface Layout {
  readonly delimiter: string;
  /** How many rows with anything in them stand above the header. */
  readonly preamble: number;
}

export function parserOptions(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    trim: true,
    skip_empty_lines: true,
    relax_quotes: true,
    relax_column_count: true,
    max_record_size: LIMITS.rowBytes,
  };
}

export function isEmpty(cells: readonly string[]): boolean {
  return cells.every((cell) => cell === '');
}

/** The first rows, as far as they parse. The text may stop anywhere. */
function sampleRows(text: string, delimiter: string): string[][] {
  const rows: string[][] = [];
  try {
    parse(text, { ...parserOptions(delimiter), to_line: SAMPLE_LINES, on_record: (cells) => void rows.push(cells) });
  } catch {
    // A fault in the file is reported when it is read in earnest.
  }
  return rows.filter((cells) => !isEmpty(cells));
}

/** The header is the row above the numbers that has the most expected names, and then is no title. */
function findHeader(rows: readonly string[][], expected: ReadonlySet<string>): { at: number; matches: number } {
  const filled = (cells: readonly string[]) => cells.filter(Boolean);
  const widest = Math.max(...rows.map((cells) => filled(cells).length));
  const isTitle = (cells: readonly string[]) =>
    filled(cells).length < widest &&
    (cells[0].startsWith('#') || (cells[0] !== '' && 2 * filled(cells).length <= widest));
  const isData = (cells: readonly string[]) => !isTitle(cells) && filled(cells).every((cell) => readNumber(cell));
  let best = { at: 0, matches: 0, score: -1 };
  for (const [at, cells] of rows.entries()) {
    if (at > 0 && isData(cells)) break;
    const matches = new Set(cells.map(foldName).filter((name) => expected.has(name))).size;
    const score = 2 * matches + Number(!isTitle(cells));
    if (score > best.score) best = { at, matches, score };
  }
  return best;
}

/** Reads the start of a file with each delimiter, and keeps the one that finds the names and gives even rows. */
export function findLayout(text: string, names: readonly string[], given?: string): Layout {
  const hint = text.match(/^"?sep=(.)"?[\r\n]/i)?.[1];
  const stated = given ?? hint;
  const expected = new Set(names.flatMap((name) => [name, ...name.split(',')]).map(foldName));
  const candidates = (stated ? [stated] : DELIMITERS).map((delimiter) => {
    const rows = sampleRows(text, delimiter);
    const { at, matches } = findHeader(rows, expected);
    const width = rows[at]?.length ?? 0;
    const evenness = rows.slice(at).filter((cells) => cells.length === width).length / (rows.length - at || 1);
    return { delimiter, preamble: at, score: 4 * matches + 2 * Number(width > 1) + evenness };
  });
  return candidates.reduce((best, candidate) => (candidate.score > best.score ? candidate : best));
}
