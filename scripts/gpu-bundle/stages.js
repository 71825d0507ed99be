// What each stage does. A stage is `{ tasks, lanes, note }`, and its tasks come in order of worth, since time may run
// out. A task's `run` puts `limit` in front of its command, and gives `{ ok, output, summary }`.
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { cudaTestFiles } from '../../test/cuda/files.js';
import { runProgram } from '../../test/support/child.js';
import { runTestFile } from '../../test/support/runner.js';
import { attempt, root } from '../addon/shell.js';
import { installedCompiler } from '../cmake/cuda.js';
import { lastBuild } from './build.js';

/** Each names the cases of bench/run.js that contain it. None needs a data set. */
export const BENCHMARKS = [
  'likelihood-200',
  'product-20480',
  'iterative',
  'step-svgp',
  'maml-sinusoid',
  'maml-conv4',
  'multi-task-likelihood',
  'high-order-likelihood',
  'continual-la-maml',
  'serving-point',
];
/** One that the emulator can finish. */
const EMULATED_BENCHMARK = 'maml-adapt';

/** Between them these start every kernel. */
const SANITIZED = ['cuda/kernel', 'cuda/primitives', 'cuda/batching', 'cuda/graphs', 'cuda/residency'];
/** NVIDIA's kernels are watched for the addresses that we give them, but not for their races. */
const OURS = ['--kernel-name', 'kns=matheron'];
const SANITIZERS = { memcheck: [], racecheck: OURS, synccheck: OURS };

const LANES = Math.ceil(availableParallelism() / 2);

const onGpu = () => ({ ...lastBuild()?.env, MATHERON_DEVICE: 'cuda' });

/** A task that runs a script in `environment()`. One that `shows` a pattern must print it, and is quoted in the report. */
function script(name, args, { environment = () => ({}), shows } = {}) {
  const run = async ([command, ...limit]) => {
    const options = { env: environment(), timeout: 0 };
    const { status, stdout, stderr } = await runProgram(command, [...limit, process.execPath, ...args], options);
    return { ok: status === 0 && (shows?.test(stdout) ?? true), output: stdout + stderr, shown: Boolean(shows) };
  };
  return { name, run };
}

function testFile(name, file, wrapper = []) {
  const run = async (limit) => {
    const node = [...limit, ...wrapper, process.execPath];
    const { passed, failed, output } = await runTestFile(join(root, 'test', file), onGpu(), node);
    return { ok: failed === 0, output, summary: `${passed} tests passed` };
  };
  return { name, run };
}

function build({ emulated }) {
  const flags = emulated ? ['--emulate'] : [];
  return {
    tasks: [
      script('addons', ['scripts/gpu-bundle/build.js', ...flags]),
      script('doctor', ['dist/cli/main.js', 'doctor'], { environment: onGpu, shows: /on both devices/ }),
    ],
  };
}

function test({ emulated }) {
  return { lanes: LANES, tasks: cudaTestFiles(emulated).map((file) => testFile(file, file)) };
}

function sanitize({ emulated }) {
  const beside = emulated ? [] : [dirname(installedCompiler())];
  const sanitizer = [...beside, ...process.env.PATH.split(delimiter)]
    .map((folder) => join(folder, 'compute-sanitizer'))
    .find(existsSync);
  if (!sanitizer) return { tasks: [], note: 'Skipped, since compute-sanitizer is not beside nvcc or on the path.' };
  // The addon checks every status itself, and some tests provoke a bad one.
  const common = [sanitizer, '--error-exitcode', '1', '--report-api-errors', 'no'];
  const tasks = Object.entries(SANITIZERS).flatMap(([tool, flags]) =>
    cudaTestFiles(emulated, SANITIZED).map((file) =>
      testFile(`${tool} ${file}`, file, [...common, '--tool', tool, ...flags]),
    ),
  );
  return { lanes: LANES, tasks };
}

function bench({ emulated }) {
  const python = process.env.MATHERON_PEER_PYTHON ?? 'python3';
  const has = (name) =>
    attempt(python, ['-c', `import ${name}, torch; assert torch.cuda.is_available()`]) !== undefined;
  const peers = !emulated && has('gpytorch') ? ['gpytorch', 'torch', ...['botorch'].filter(has)] : [];
  const rows = (device, flags) =>
    (emulated ? [EMULATED_BENCHMARK] : BENCHMARKS).map((name) =>
      script(`${name} on ${device}`, ['bench/run.js', name, '--device', device, ...flags], {
        environment: () => ({ ...(device === 'cuda' && onGpu()), MATHERON_PEER_PYTHON: python }),
        shows: /matheron/,
      }),
    );
  return {
    tasks: [
      ...rows('cuda', peers.length > 0 ? ['--peers', peers.join()] : ['--no-peers']),
      ...rows('cpu', ['--no-peers']),
    ],
    note: peers.length > 0 ? undefined : `There are no peers, since ${python} has no GPyTorch that sees a GPU.`,
  };
}

export const STAGES = { build, test, sanitize, bench };
