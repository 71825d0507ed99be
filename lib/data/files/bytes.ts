// The bytes of a file or of standard input, decompressed if they are gzip.

import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { fileError, MatheronError } from '../../errors.js';
import { LIMITS } from '../limits.js';
import { tooLarge } from './table.js';

const CHUNK_BYTES = 2 ** 18;

/** What messages call a path. */
export function nameOf(path: string): string {
  return path === '-' ? 'standard input' : path;
}

/** The first chunks of a stream, at least `length` long in all unless it ends, and the stream from its start. */
export async function peek<Chunk extends { length: number }>(
  chunks: AsyncIterable<Chunk>,
  length: number,
): Promise<[head: Chunk[], all: AsyncIterable<Chunk>]> {
  const iterator = chunks[Symbol.asyncIterator]();
  const head: Chunk[] = [];
  for (let seen = 0; seen < length; ) {
    const { done, value } = await iterator.next();
    if (done) break;
    head.push(value);
    seen += value.length;
  }
  async function* all() {
    yield* head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [head, all()];
}

export async function* streamBytes(path: string): AsyncGenerator<Buffer> {
  try {
    const source = path === '-' ? process.stdin : createReadStream(path, { highWaterMark: CHUNK_BYTES });
    const [head, all] = await peek<Buffer>(source, 2);
    const [first, second] = Buffer.concat(head);
    // A failure destroys the last stream of the pipeline, and so is thrown by reading that.
    yield* first === 0x1f && second === 0x8b ? pipeline(all, createGunzip({ chunkSize: CHUNK_BYTES }), () => {}) : all;
  } catch (cause) {
    if (!String((cause as { code?: string }).code).startsWith('Z_')) throw fileError('read', nameOf(path), cause);
    throw new MatheronError('INVALID_INPUT', `${nameOf(path)} is a damaged or truncated gzip file. Copy it again.`, {
      cause,
    });
  }
}

/** All the bytes of a stream, so that too many are refused before any is parsed. */
export async function gatherBytes(stream: AsyncIterable<Buffer>, source: string): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > LIMITS.bytes) throw tooLarge(source);
  }
  return chunks;
}

export async function readBytes(path: string): Promise<Buffer[]> {
  const size = path === '-' ? 0 : ((await stat(path).catch(() => undefined))?.size ?? 0);
  if (size > LIMITS.bytes) throw tooLarge(path);
  return gatherBytes(streamBytes(path), nameOf(path));
}
