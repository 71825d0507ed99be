// Runs the shared suite and the tests here on the CUDA back end: on a GPU if the machine has one, and
// otherwise on the emulator, under AddressSanitizer and UBSan.
//
//   npm run test:cuda                  everything
//   npm run test:cuda -- --emulate     on the emulator, even with a GPU
//   npm run test:cuda -- suite/dense   the files whose paths contain one of these
import { parseArgs } from 'node:util';
import { buildCudaAddon, presentArchitectures } from '../../scripts/cmake/cuda.js';
import { runJobs } from '../support/runner.js';
import { buildEmulated } from './emulated.js';
import { cudaTestFiles } from './files.js';

const { values, positionals } = parseArgs({ options: { emulate: { type: 'boolean' } }, allowPositionals: true });
const architectures = presentArchitectures();
const emulated = values.emulate || architectures.length === 0;

const env = emulated ? buildEmulated() : { MATHERON_CUDA_ADDON: buildCudaAddon(architectures) };
console.log(emulated ? 'No GPU is used: the kernels run on the emulator.' : 'The kernels run on the GPU.');
await runJobs(
  cudaTestFiles(emulated, positionals).map((file) => ({ file })),
  { ...env, MATHERON_DEVICE: 'cuda' },
);
