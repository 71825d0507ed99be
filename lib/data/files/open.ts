// A file as a table, in whichever format its first bytes show: streamed in batches, or read whole.

import { Readable } from 'node:stream';
import { LIMITS } from '../limits.js';
import { count, some } from '../words.js';
import { gatherBytes, nameOf, peek, readBytes, streamBytes } from './bytes.js';
import { openCsv } from './csv.js';
import { isJson, openJson } from './json.js';
import { decodeNpy } from './npy.js';
import type { ReadSettings } from './settings.js';
import { findSummaries } from './summaries.js';
import {
  noData,
  numberedNames,
  type OpenTable,
  type Row,
  requireHeight,
  requireWidth,
  Table,
  tableOf,
  tooLarge,
} from './table.js';
import { decode } from './text.js';

const SAMPLE_CHARACTERS = 2 ** 16;

type Opener = (
  bytes: Buffer,
  source: string,
  expected: readonly string[],
  settings: ReadSettings,
) => Promise<OpenTable>;

async function openArray(bytes: Buffer, source: string): Promise<OpenTable> {
  const { data, shape } = decodeNpy(bytes, source);
  const width = data.length / shape[0];
  requireWidth(source, width);
  function* rows(): Generator<Row> {
    for (let i = 0; i < shape[0]; i++) {
      yield { line: i + 1, cells: Array.from(data.subarray(i * width, (i + 1) * width), String) };
    }
  }
  return tableOf(source, numberedNames(width), rows());
}

/** The formats that are not text, whose libraries are loaded only for their files. */
const BINARY: readonly (readonly [signature: string, open: Opener])[] = [
  ['PK\x03\x04', async (...given) => (await import('./xlsx.js')).openXlsx(...given)],
  ['PAR1\x15', async (bytes, source) => (await import('./parquet.js')).openParquet(bytes, source)],
  ['\x93NUMPY', openArray],
];

/** `whole` is the same bytes, if they have all been read. */
async function open(
  stream: AsyncIterable<Buffer>,
  source: string,
  expected: readonly string[],
  settings: ReadSettings,
  whole?: readonly Buffer[],
): Promise<OpenTable> {
  const [start, bytes] = await peek(stream, 8);
  const signature = Buffer.concat(start).toString('latin1', 0, 8);
  const [, openBinary] = BINARY.find(([mark]) => signature.startsWith(mark)) ?? [];
  if (openBinary) return openBinary(Buffer.concat(await gatherBytes(bytes, source)), source, expected, settings);

  for (const ending of whole ? [0x0a, 0x0d] : []) {
    let lines = 0;
    for (const chunk of whole ?? []) {
      for (let at = chunk.indexOf(ending); at >= 0; at = chunk.indexOf(ending, at + 1)) lines++;
      requireHeight(source, lines);
    }
  }
  const [pieces, text] = await peek(decode(bytes, source, settings), SAMPLE_CHARACTERS);
  const head = pieces.join('');
  if (!isJson(head)) return openCsv(head, text, source, expected, settings);
  return openJson(
    head,
    text,
    source,
    whole && (() => decode(Readable.from(whole), source, { ...settings, warn() {} })),
  );
}

/** Opens a table of any length. The `expected` column names help to find its header. */
export function openTable(path: string, expected: readonly string[], settings: ReadSettings): Promise<OpenTable> {
  return open(streamBytes(path), nameOf(path), expected, settings);
}

/** Reads a whole table, which may have no rows. Totals and averages are left out, unless `summaries` keeps them. */
export async function loadTable(path: string, expected: readonly string[], settings: ReadSettings): Promise<Table> {
  const [source, chunks] = [nameOf(path), await readBytes(path)];
  const opened = await open(Readable.from(chunks), source, expected, settings, chunks);
  const table = new Table(opened);
  let size = 0;
  for await (const batch of opened.batches) {
    // A workbook or a Parquet file may repeat a long text at no cost.
    for (const { cells } of batch) for (const cell of cells) size += cell.length + 1;
    if (size > LIMITS.bytes) throw tooLarge(source);
    requireHeight(source, table.append(batch).length);
  }
  const summaries = settings.summaries ? [] : findSummaries(table);
  if (summaries.length === 0) return table;
  const where = `${source}, ${table.counted} ${some(summaries.map((row) => table.lines[row]))}`;
  const why =
    summaries.length > 1
      ? `are left out as ${count(summaries.length, 'total or average', 'totals or averages')}`
      : 'is left out as a total or an average';
  settings.warn(`${where}, ${why}. To keep such rows, pass \`summaries: true\`.`);
  return table.without(new Set(summaries));
}

/** As `loadTable`, for a table that must have rows. */
export async function loadRows(path: string, expected: readonly string[], settings: ReadSettings): Promise<Table> {
  const table = await loadTable(path, expected, settings);
  if (table.length === 0) throw noData(table.header.source);
  return table;
}
