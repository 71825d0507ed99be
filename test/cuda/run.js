// Runs the shared suite and the tests here on the CUDA back end: on a GPU if the machine has one, and
// otherwise on the emulator, under AddressSanitizer and UBSan.
//
//   npm run test:cuda                  everything
//   npm run test:cuda -- --emulate     on the emulator, even with a GPU
//   npm run test:cuda -- suite/dense   the files whose paths contain one of these
import { parseArgs } from 'node:util';
import { attempt } from '../../scripts/addon/shell.js';
import { buildCudaAddon } from '../../scripts/cmake/cuda.js';
import { runJobs, testFiles } from '../support/runner.js';
import { buildEmulated } from './emulated.js';

const { values, positionals } = parseArgs({ options: { emulate: { type: 'boolean' } }, allowPositionals: true });
const capabilities = attempt('nvidia-smi', ['--query-gpu=compute_cap', '--format=csv,noheader']);
const emulated = values.emulate || !capabilities;

const env = emulated ? buildEmulated() : { MATHERON_CUDA_ADDON: buildCudaAddon() };
console.log(emulated ? 'No GPU is used: the kernels run on the emulator.' : 'The kernels run on the GPU.');
const files = testFiles(positionals.length > 0 ? positionals : ['cuda/', 'suite/', 'native/decoder']).filter(
  (file) => emulated || !file.startsWith('cuda/emulat'),
);
await runJobs(
  files.map((file) => ({ file })),
  { ...env, MATHERON_DEVICE: 'cuda' },
);
