import { randomUUID } from 'node:crypto';
import { createReadStream, rmSync } from 'node:fs';
import { open, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathOf } from '../data/files/path.js';
import { requireMemory } from '../data/memory.js';
import { fileError, MatheronError } from '../errors.js';
import { CHUNK_BYTES, type Chunks, chunksOf } from './chunks.js';

/** The bytes of a file of any size, in chunks. */
export async function readChunks(location: string | URL, signal?: AbortSignal): Promise<Buffer[]> {
  const path = pathOf(location);
  try {
    const { size } = await stat(path);
    if (size <= CHUNK_BYTES) return [await readFile(path, { signal })];
    // The chunks and the arrays decoded from them exist together.
    requireMemory(2 * size, `Loading ${path}`, 'Free some memory, or use a larger machine.');
    const chunks: Buffer[] = [];
    for await (const chunk of createReadStream(path, { highWaterMark: CHUNK_BYTES, signal })) chunks.push(chunk);
    return chunks;
  } catch (cause) {
    signal?.throwIfAborted();
    throw cause instanceof MatheronError ? cause : fileError('read', path, cause);
  }
}

export async function readWhole(location: string | URL): Promise<Buffer> {
  const path = pathOf(location);
  try {
    return await readFile(path);
  } catch (cause) {
    throw fileError('read', path, cause);
  }
}

const unfinished = new Set<string>();

/** Removes the temporary files of writes under way, for a process that is about to end. */
export function abandonWrites(): void {
  for (const temporary of unfinished) rmSync(temporary, { force: true });
}

type Pieces = Uint8Array | string | Iterable<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

/** The latest write to each file name. Every spelling of a path, through links or in another case, ends in that name. */
const latestWrites = new Map<string, Promise<unknown>>();

/** The milliseconds between attempts to replace a file that is in use: about ten seconds in all. */
const PAUSES = Array.from({ length: 100 }, (_, i) => 2 * i);

/** Windows refuses to replace a file while a reader or a virus scanner has it open, in the words that it uses for a folder. */
async function renameOver(temporary: string, path: string): Promise<void> {
  for (const pause of process.platform === 'win32' ? PAUSES : []) {
    try {
      return await rename(temporary, path);
    } catch (error) {
      if (!['EPERM', 'EACCES', 'EBUSY'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
      const existing = await stat(path).catch(() => undefined);
      if (existing?.isDirectory()) throw Object.assign(error as Error, { code: 'EISDIR' });
    }
    await sleep(pause);
  }
  await rename(temporary, path);
}

async function replace(path: string, pieces: Pieces, turn: Promise<unknown> | undefined): Promise<void> {
  const temporary = `${path}.${randomUUID().slice(0, 8)}.tmp`;
  unfinished.add(temporary);
  try {
    const file = await open(temporary, 'wx');
    try {
      await writeFile(file, pieces);
      await file.sync();
    } finally {
      await file.close();
    }
    await turn;
    await renameOver(temporary, path);
  } catch (cause) {
    await rm(temporary, { force: true }).catch(() => {});
    throw cause instanceof MatheronError ? cause : fileError('write', path, cause);
  } finally {
    unfinished.delete(temporary);
  }
}

/**
 * Writes a temporary file and renames it, so that the path holds the old file or the new, whole. Overlapping writes
 * take effect in the order of their calls, so pass the promise of contents that are still being made: do not await it.
 */
export function writeAtomically(location: string | URL, contents: Pieces | Promise<Pieces>): Promise<void> {
  const made = Promise.resolve(contents);
  let path: string;
  try {
    path = pathOf(location);
  } catch (error) {
    // Contents that fail, as a disposed model's do, are the first thing to say.
    return made.then(() => Promise.reject(error));
  }
  const name = basename(path).toLowerCase();
  const turn = latestWrites.get(name);
  const written = made.then((pieces) => replace(path, pieces, turn));
  const ended = Promise.allSettled([turn, written]).then(() => {
    if (latestWrites.get(name) === ended) latestWrites.delete(name);
  });
  latestWrites.set(name, ended);
  return written;
}

/** Bytes are copied, so that the caller may reuse them at once. */
export async function readSource(
  source: string | URL | Uint8Array | ArrayBuffer,
  signal?: AbortSignal,
): Promise<Chunks> {
  if (!(source instanceof ArrayBuffer || source instanceof Uint8Array)) return readChunks(source, signal);
  return chunksOf(source instanceof ArrayBuffer ? new DataView(source) : source).map((chunk) => Buffer.from(chunk));
}
