// Bytes as a list of chunks, since Node cannot read, hash or even view several gigabytes at once.

import { formatBytes, MatheronError } from '../errors.js';

export type Chunks = readonly Buffer[];

export const CHUNK_BYTES = 2 ** 28;

export function lengthOf(chunks: readonly Uint8Array[]): number {
  return chunks.reduce((total, { length }) => total + length, 0);
}

/** Views of an array's bytes. */
export function chunksOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer[] {
  return Array.from({ length: Math.ceil(byteLength / CHUNK_BYTES) }, (_, i) =>
    Buffer.from(buffer, byteOffset + i * CHUNK_BYTES, Math.min(CHUNK_BYTES, byteLength - i * CHUNK_BYTES)),
  );
}

/** Views of the bytes [begin, end). */
export function subchunks(chunks: Chunks, begin: number, end = Infinity): Buffer[] {
  let offset = 0;
  return chunks.flatMap((chunk) => {
    const part = chunk.subarray(Math.max(0, begin - offset), Math.max(0, end - offset));
    offset += chunk.length;
    return part.length > 0 ? [part] : [];
  });
}

export function copyInto({ buffer, byteOffset }: ArrayBufferView, chunks: readonly Uint8Array[]): void {
  let offset = byteOffset;
  for (const chunk of chunks) {
    new Uint8Array(buffer, offset, chunk.length).set(chunk);
    offset += chunk.length;
  }
}

export function joinChunks(chunks: readonly Uint8Array[]): Uint8Array {
  const length = lengthOf(chunks);
  try {
    const joined = new Uint8Array(length);
    copyInto(joined, chunks);
    return joined;
  } catch (cause) {
    const message = `The model takes ${formatBytes(length)}, too much for one array of bytes. Use save() instead.`;
    throw new MatheronError('OUT_OF_MEMORY', message, { cause });
  }
}
