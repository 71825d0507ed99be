// A Parquet file. Its decoder trusts the file, and on a damaged one may never return, so it runs in a worker.

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { invalidInput, messageOf } from '../../errors.js';
import { type OpenTable, type Row, tableOf } from './table.js';

export interface Job {
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly source: string;
}

/** First the names, with the bytes that the rows will take; then rows; then nothing. Or else a fault. */
export interface Piece {
  readonly rows?: string[][];
  readonly size?: number;
  readonly fault?: string;
  readonly coded?: boolean;
}

/** How long a piece may take, in milliseconds. Decoding is some tens of times as quick as this. */
const PATIENCE = { least: 10_000, perByte: 1e-3 };

export async function openParquet(bytes: Buffer, source: string): Promise<OpenTable> {
  const worker = new Worker(new URL('./parquet-worker.js', import.meta.url), {
    workerData: { bytes, source },
    execArgv: [],
  });
  worker.unref();
  async function ask(size: number): Promise<Piece> {
    worker.postMessage('next');
    const signal = AbortSignal.timeout(Math.ceil(PATIENCE.least + PATIENCE.perByte * size));
    const [piece] = (await once(worker, 'message', { signal }).catch((error) => [
      { fault: signal.aborted ? 'it is damaged, and decoding does not end' : messageOf(error) },
    ])) as Piece[];
    if (!piece.rows) await worker.terminate();
    if (piece.fault === undefined) return piece;
    const remedy = 'Save it again, with snappy, zstd, gzip or brotli.';
    throw invalidInput(piece.coded ? piece.fault : `${source} cannot be read as Parquet: ${piece.fault}. ${remedy}`);
  }
  const { rows: [names] = [], size = 0 } = await ask(bytes.length);
  async function* rows(): AsyncGenerator<Row> {
    try {
      let line = 0;
      for (let piece = await ask(size); piece.rows; piece = await ask(size))
        for (const cells of piece.rows) yield { line: ++line, cells };
    } finally {
      await worker.terminate();
    }
  }
  return tableOf(source, names, rows());
}
