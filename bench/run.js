// Times matheron beside its peers, one process at a time, on the same problems and threads.
//
//   npm run bench                       everything
//   npm run bench -- fit product        the benchmarks whose names contain one of these
//   npm run bench -- --no-peers         our side alone
//   npm run bench -- --peers gpytorch   these peers alone, separated by commas
//   npm run bench -- --device cuda      both sides on the GPU, after `npm run build:cuda`
//
// MATHERON_PEER_PYTHON names an interpreter that already has the peers.
import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { gpu, runtime } from 'matheron/tensor';
import { cache, root } from '../scripts/addon/shell.js';
import { peersPython } from '../scripts/python-tools.js';
import { allCases } from './catalogue.js';
import { formatBytes, formatSeconds } from './measure.js';

const MEMORY_CAP_KB = 16e6;
const OUT_OF_MEMORY = /MemoryError|can't allocate memory|RESOURCE_EXHAUSTED|bad_alloc/;
const NAMES = {
  gpytorch: 'GPyTorch',
  sklearn: 'scikit-learn',
  lapack: 'LAPACK alone',
  keops: 'KeOps',
  botorch: 'BoTorch',
  torch: 'PyTorch',
  tpe: 'Optuna TPE',
  gp: 'Optuna GP',
  hyperband: 'Hyperband',
  gpboost: 'GPBoost',
  ets: 'AutoETS',
  mstl: 'MSTL',
};

const { values, positionals } = parseArgs({
  options: { 'no-peers': { type: 'boolean' }, peers: { type: 'string' }, device: { type: 'string', default: 'cpu' } },
  allowPositionals: true,
});
const onGpu = values.device === 'cuda';
if (onGpu ? !gpu().available : values.device !== 'cpu') {
  console.error(onGpu ? `--device is cuda, but ${gpu().reason}.` : '--device must be cpu or cuda.');
  process.exit(1);
}

const { threads, simd, blas } = runtime();
const env = {
  ...process.env,
  MATHERON_DEVICE: values.device,
  PYKEOPS_VERBOSE: '0',
  KEOPS_CACHE_FOLDER: join(cache, 'keops'),
};
for (const prefix of ['OMP_NUM', 'MKL_NUM', 'OPENBLAS_NUM', 'MATHERON']) env[`${prefix}_THREADS`] = String(threads);
// These pin OpenBLAS to a slower kernel than it would choose.
delete env.OPENBLAS_CORETYPE;
delete env.OPENBLAS_L2_SIZE;

function measure(...command) {
  // The GPU's driver maps far more than it uses.
  const capped = ['-c', `ulimit -d ${onGpu ? 'unlimited' : MEMORY_CAP_KB} && exec "$@"`, 'sh', ...command];
  const { status, stdout, stderr } = spawnSync('sh', capped, { cwd: root, env, encoding: 'utf8' });
  if (status === 0) return JSON.parse(stdout.trim().split('\n').at(-1));
  const error = stderr.trim().split('\n').at(-1);
  if (command[0] !== process.execPath && OUT_OF_MEMORY.test(error)) return { capped: true };
  process.exitCode = 1;
  return { error };
}

function show(name, { error, seconds, bytes, estimate, note }, comparison = '') {
  const details = [
    bytes !== undefined && `+${formatBytes(bytes)}`,
    estimate && `estimate ${estimate.toFixed(0)}`,
    note,
  ];
  const line = error
    ? `failed: ${error}`
    : `${formatSeconds(seconds).padStart(9)}  ${comparison.padEnd(28)}${details.filter(Boolean).join('; ')}`;
  console.log(`  ${name.padEnd(13)}${line}`.trimEnd());
}

function compare(ours, theirs, target, agreement) {
  if (theirs.value !== undefined && !(Math.abs(theirs.value / ours.value - 1) <= agreement)) {
    process.exitCode = 1;
    return `DISAGREES: ${theirs.value} against ${ours.value} `;
  }
  // A search is compared by its result, which is in the note.
  if (target === null) return '';
  const ratio = theirs.seconds / ours.seconds;
  if (onGpu) return `${ratio.toPrecision(3)}×`;
  return `${ratio.toPrecision(3)}× (target ${Number(target.toPrecision(2))}×${ratio < target ? ', SHORT' : ''})`;
}

console.log(`${cpus()[0].model}, ${threads} threads, ${simd}, ${blas}${onGpu ? `; ${gpu().name}` : ''}`);
mkdirSync(cache, { recursive: true });
const path = join(cache, 'problem.json');
for (const { name, title, skip, script, peers, agreement, problem: make } of await allCases()) {
  if (positionals.length > 0 && !positionals.some((part) => name.includes(part))) continue;
  console.log(`\n${title}${skip ? `: skipped, since ${skip}` : ''}`);
  if (skip) continue;
  const problem = make();
  writeFileSync(path, JSON.stringify(problem));
  const ours = measure(process.execPath, 'bench/ours.js', name, path);
  show('matheron', ours);
  if (values['no-peers'] || ours.error) continue;
  writeFileSync(path, JSON.stringify({ ...problem, ...ours.share }));
  for (const [peer, target] of Object.entries(peers)) {
    if (values.peers?.split(',').includes(peer) === false) continue;
    const theirs = measure(peersPython(script), join('bench/peers', script), peer, path);
    const label = NAMES[peer] ?? peer;
    if (theirs.capped) console.log(`  ${label.padEnd(13)}needs over ${formatBytes(1024 * MEMORY_CAP_KB)}`);
    else show(label, theirs, compare(ours, theirs, target, agreement));
  }
}
