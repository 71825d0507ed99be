// What the emulator has been asked to do. Import this before anything loads the CUDA addon.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../support/child.js';

/**
 * A launch is a call by which the host starts an operation, or a graph of them. An operation is a kernel, a copy or a
 * library's routine. The blocks are those of our own kernels, and a readback is a copy that the host waits for.
 */
const COUNTS = ['launches', 'operations', 'blocks', 'readbacks'];

const path = join(scratchFolder(), 'counts');
process.env.MATHERON_EMULATED_COUNTS = path;

const totals = () => new Float64Array(Uint8Array.from(readFileSync(path)).buffer);

/** Gives a function that tells the counts since now. The addon must have started. */
export function startCounting() {
  const before = totals();
  return () => Object.fromEntries([...totals()].map((total, i) => [COUNTS[i], total - before[i]]));
}
