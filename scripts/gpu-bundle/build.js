// Builds both addons, and records how to load them. With --emulate, the GPU is the emulator.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildEmulated } from '../../test/cuda/emulated.js';
import { buildAddon } from '../addon/build.js';
import { root } from '../addon/shell.js';
import { buildCudaAddon, installedCompiler, presentArchitectures } from '../cmake/cuda.js';

const RECORD = join(root, 'build', 'gpu-bundle.json');

/** `{ emulated, env }`, if the last build succeeded. */
export function lastBuild() {
  return existsSync(RECORD) ? JSON.parse(readFileSync(RECORD, 'utf8')) : undefined;
}

function build(emulated) {
  rmSync(RECORD, { force: true });
  const architectures = presentArchitectures();
  if (!emulated && architectures.length === 0) throw new Error('nvidia-smi shows no GPU. Without one, add --emulate.');
  if (!emulated && !installedCompiler()) throw new Error('No nvcc 12.8 or later is on the path or in CUDA_HOME.');
  buildAddon();
  const env = emulated ? buildEmulated() : { MATHERON_CUDA_ADDON: buildCudaAddon(architectures) };
  writeFileSync(RECORD, JSON.stringify({ emulated, env }));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  try {
    build(process.argv.includes('--emulate'));
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
