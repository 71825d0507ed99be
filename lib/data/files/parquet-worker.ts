// Decodes a Parquet file in a thread of its own, a piece for each message.

import { parentPort, workerData } from 'node:worker_threads';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { decompress as unzstd } from 'fzstd';
import { type Compressors, parquetMetadataAsync, parquetRead, parquetSchema, snappyUncompress } from 'hyparquet';
import { MatheronError, messageOf } from '../../errors.js';
import { LIMITS } from '../limits.js';
import type { Job, Piece } from './parquet.js';
import { requireHeight, textOf, tooLarge } from './table.js';

const BATCH_CELLS = 2 ** 12;

/** Decompressors that share one limit, whatever sizes the file claims. */
function limitedCompressors(source: string): Compressors {
  let expanded = 0;
  const limited = (expand: (page: Uint8Array, size: number) => Uint8Array) => (page: Uint8Array, size: number) => {
    expanded += size;
    if (expanded > LIMITS.bytes) throw tooLarge(source);
    return expand(page, size);
  };
  return {
    GZIP: limited((page, size) => gunzipSync(page, { maxOutputLength: size || 1 })),
    BROTLI: limited((page, size) => brotliDecompressSync(page, { maxOutputLength: size || 1 })),
    ZSTD: limited((page, size) => unzstd(page, new Uint8Array(size))),
    SNAPPY: limited((page, size) => {
      const output = new Uint8Array(size);
      snappyUncompress(page, output);
      return output;
    }),
  };
}

async function* decode({ bytes, source }: Job): AsyncGenerator<Piece> {
  const file = { byteLength: bytes.length, slice: (start: number, end?: number) => bytes.slice(start, end).buffer };
  const metadata = await parquetMetadataAsync(file);
  const names = parquetSchema(metadata).children.map(({ element }) => element.name);
  const total = (sizes: bigint[]) => sizes.reduce((sum, size) => sum + Number(size), 0);
  const groups = metadata.row_groups;
  const height = total(groups.map((group) => group.num_rows));
  const packed = total(
    groups.flatMap(({ columns }) => columns.map((column) => column.meta_data?.total_uncompressed_size ?? 0n)),
  );
  requireHeight(source, height);
  // A run of equal cells takes no room in the file, but each is held as a number once it is read.
  const size = Math.max(packed, 8 * height * names.length);
  if (size > LIMITS.bytes) throw tooLarge(source);
  yield { rows: [names], size };

  const compressors = limitedCompressors(source);
  const step = Math.ceil(BATCH_CELLS / names.length);
  let rowStart = 0;
  for (const { num_rows } of groups) {
    const rowEnd = rowStart + Number(num_rows);
    let rows: unknown[][] = [];
    await parquetRead({ file, metadata, compressors, rowStart, rowEnd, onComplete: (all) => (rows = all) });
    for (let i = 0; i < rows.length; i += step) yield { rows: rows.slice(i, i + step).map((row) => row.map(textOf)) };
    rowStart = rowEnd;
  }
}

const pieces = decode(workerData);
parentPort?.on('message', async () => {
  const reply = await pieces.next().then(
    ({ value }): Piece => value ?? {},
    (error): Piece => ({ fault: messageOf(error), coded: error instanceof MatheronError }),
  );
  parentPort?.postMessage(reply);
});
