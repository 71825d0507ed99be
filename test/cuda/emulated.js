import { join } from 'node:path';
import { buildFolder } from '../../scripts/cmake/cmake.js';
import { buildSanitized } from '../../scripts/cmake/sanitized.js';
import { writeMutants } from './mutants.js';

/** Builds the CUDA addon over the emulator, and returns the environment that loads it. */
export function buildEmulated() {
  writeMutants(join(buildFolder('address'), 'mutants'));
  const { folder, env } = buildSanitized('address', ['emulated']);
  return { ...env, MATHERON_CUDA_ADDON: join(folder, 'emulated-kernel.node') };
}
