// Text whose cells are set apart by a character, or by spaces.

import { pipeline } from 'node:stream';
import { CsvError, type Options, parse } from 'csv-parse';
import { parse as parseSync } from 'csv-parse/sync';
import { invalidInput } from '../../errors.js';
import { LIMITS } from '../limits.js';
import { openBody } from './body.js';
import { findLayout, isEmpty, type Layout } from './layout.js';
import { QuoteMender } from './quotes.js';
import type { ReadSettings } from './settings.js';
import { type OpenTable, type Row, requireWidth } from './table.js';
import { linesOf } from './text.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** Columns that are lined up with spaces, by the least gap between them. A unit in brackets stays with its name. */
const GAPS: Readonly<Record<string, RegExp>> = {
  ' ': /("[^"]*")|\s+(?!\s| ?(?<=\S )[([]\D)/g,
  '  ': /("[^"]*")|\s{2,}|\t/g,
};
/** A layout is sought in this many lines, and they must be more than a preamble. */
const SAMPLE_LINES = 400;

/** How to turn a file's lines into CSV, and then into cells. */
function dialectOf(delimiter: string, onStray?: (line: number) => void) {
  const gap = GAPS[delimiter];
  const separated = (line: string) => (gap ? line.trim().replace(gap, (_, quoted) => quoted ?? '\t') : line);
  const mender = new QuoteMender(gap ? '\t' : delimiter, onStray);
  const options: Options = {
    delimiter: gap ? '\t' : delimiter,
    record_delimiter: '\n',
    trim: true,
    skip_empty_lines: true,
    relax_quotes: true,
    relax_column_count: true,
    max_record_size: LIMITS.rowBytes,
  };
  const mend = (lines: readonly string[], next?: string): string =>
    lines
      .map(separated)
      .map((line, i, all) => `${mender.mend(line, all[i + 1] ?? (next && separated(next)))}\n`)
      .join('');
  return { options, mend };
}

/** The first rows, as far as they parse. */
function sampleRows(lines: readonly string[], delimiter: string): string[][] {
  const { options, mend } = dialectOf(delimiter);
  const rows: string[][] = [];
  try {
    parseSync(mend(lines), { ...options, on_record: (cells) => void rows.push(cells) });
  } catch {
    // A fault in the file is reported when it is read in earnest.
  }
  return rows.filter((cells) => !isEmpty(cells));
}

/** Reads the start of a file with each delimiter, and keeps the one that finds the names, even rows and values. */
function findDelimiter(head: string, source: string, expected: readonly string[], settings: ReadSettings) {
  const lines = head.split(/\r\n|\n|\r/, SAMPLE_LINES).map((line) => line.replaceAll('\0', ''));
  const judge = (delimiter: string): { delimiter: string; layout: Layout; score: number } => {
    const rows = sampleRows(lines, delimiter);
    if (!GAPS[delimiter]) for (const { length } of rows) requireWidth(source, length);
    const layout = findLayout(rows, expected, settings.header);
    const { header, start, measured, matches } = layout;
    const width = header?.names.length ?? measured.length;
    const evenness = rows.slice(start).filter((cells) => cells.length === width).length / (rows.length - start || 1);
    const values = measured.filter(Boolean).length / (measured.length || 1);
    return { delimiter, layout, score: 4 * matches + 2 * Number(width > 1) + evenness + values + (header ? 0.1 : 0) };
  };
  const best = (candidates: ReturnType<typeof judge>[]) => candidates.reduce((a, b) => (b.score > a.score ? b : a));
  const stated = settings.delimiter ?? head.match(/^"?sep=(.)"?[\r\n]/i)?.[1];
  if (stated) return best((stated === ' ' ? Object.keys(GAPS) : [stated]).map(judge));
  const usual = best(DELIMITERS.map(judge));
  const { measured, matches, header } = usual.layout;
  if (measured.includes(true) && header && (matches > 0 || expected.length === 0)) return usual;
  const spaced = Object.keys(GAPS).map(judge);
  return best([usual, ...spaced.filter(({ layout }) => layout.measured.includes(true))]);
}

async function* parseRows(
  text: AsyncIterable<string>,
  source: string,
  delimiter: string,
  { warn }: ReadSettings,
): AsyncGenerator<Row> {
  let strays = 0;
  const { options, mend } = dialectOf(delimiter, (line) => {
    if (strays++ === 0) warn(`${source}, line ${line}, has a quote that it does not close, which is read as text.`);
  });
  async function* mended() {
    let held: string[] = [];
    for await (const lines of linesOf(text, source)) {
      const all = held.concat(lines);
      held = all.splice(-1);
      yield mend(all, held[0]);
    }
    yield mend(held);
  }
  try {
    for await (const { record, info } of pipeline(mended(), parse({ ...options, info: true }), () => {})) {
      if (!isEmpty(record)) yield { line: info.lines, cells: record };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw invalidInput(`${source} is not valid CSV: ${error.message}. Check its quotes, or pass options.delimiter.`);
  }
}

/** `head` is the start of the text, to the end of a line. */
export function openCsv(
  head: string,
  text: AsyncIterable<string>,
  source: string,
  expected: readonly string[],
  settings: ReadSettings,
): Promise<OpenTable> {
  const { delimiter, layout } = findDelimiter(head, source, expected, settings);
  const rows = parseRows(text, source, delimiter, settings);
  return openBody(rows, source, layout, { ...settings, delimiter, counted: 'line' });
}
