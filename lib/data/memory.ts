// How much memory is left, so that work that cannot fit is refused before it starts.

import { freemem, totalmem } from 'node:os';
import { formatBytes, MatheronError } from '../errors.js';

/**
 * Bytes that this process could still use. A control group's own count of its usage includes the
 * file cache, and only Linux counts reclaimable pages as free, so neither is relied on.
 */
export function freeMemory(): number {
  const used = process.memoryUsage.rss();
  const system = process.platform === 'linux' ? freemem() : totalmem() - used;
  return Math.max(0, Math.min(system, (process.constrainedMemory() || Infinity) - used));
}

let pooledBytes = (): number => 0;

/** Says how much memory the native core has kept from earlier runs, for later ones. */
export function countPool(count: () => number): void {
  pooledBytes = count;
}

/** Bytes that a run could use now. */
export function availableMemory(): number {
  return freeMemory() + pooledBytes();
}

/** Refuses work that cannot fit. The system would grant the memory, then kill the process. */
export function requireMemory(bytes: number, work: string, remedy: string, room = availableMemory): void {
  if (bytes < 64e6) return;
  const available = room();
  if (bytes <= available) return;
  throw new MatheronError(
    'OUT_OF_MEMORY',
    `${work} needs ${formatBytes(bytes)} of memory, but only ${formatBytes(available)} is free. ${remedy}`,
  );
}
