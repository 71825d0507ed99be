// Times matheron beside its peers, one process at a time, on the same problems and threads.
//
//   npm run bench                       everything
//   npm run bench -- fit product        the benchmarks whose names contain one of these
//   npm run bench -- --no-peers         our side alone
//   npm run bench -- --peers gpytorch   these peers alone, separated by commas
//   npm run bench -- --runs 3           the median of three runs of each side
//   npm run bench -- --avx2             both sides without AVX-512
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
import { floorOf } from './floors.js';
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
  jax: 'JAX',
  tpe: 'Optuna TPE',
  gp: 'Optuna GP',
  hyperband: 'Hyperband',
  gpboost: 'GPBoost',
  ets: 'AutoETS',
  mstl: 'MSTL',
};
/** What keeps each library to AVX2, and the share of a target that holds there. */
const AVX2 = {
  share: 0.75,
  env: {
    MATHERON_SIMD: 'avx2',
    OPENBLAS_CORETYPE: 'Haswell',
    MKL_ENABLE_INSTRUCTIONS: 'AVX2',
    ATEN_CPU_CAPABILITY: 'avx2',
    ONEDNN_MAX_CPU_ISA: 'AVX2',
    XLA_FLAGS: '--xla_cpu_max_isa=AVX2',
    NPY_DISABLE_CPU_FEATURES: 'X86_V4 AVX512_ICL AVX512_SPR',
  },
};

const { values, positionals } = parseArgs({
  options: {
    'no-peers': { type: 'boolean' },
    peers: { type: 'string' },
    runs: { type: 'string', default: '1' },
    avx2: { type: 'boolean' },
    device: { type: 'string', default: 'cpu' },
  },
  allowPositionals: true,
});
const onGpu = values.device === 'cuda';
if (onGpu ? !gpu().available : values.device !== 'cpu') {
  console.error(onGpu ? `--device is cuda, but ${gpu().reason}.` : '--device must be cpu or cuda.');
  process.exit(1);
}
const runs = Number(values.runs);
if (!Number.isInteger(runs) || runs < 1) {
  console.error('--runs must be a whole number, at least 1.');
  process.exit(1);
}

const { threads } = runtime();
const simd = values.avx2 ? 'avx2' : runtime().simd;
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
if (values.avx2) Object.assign(env, AVX2.env);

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
    : `${formatSeconds(seconds).padStart(9)}  ${comparison.padEnd(34)}${details.filter(Boolean).join('; ')}`;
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
  // A peer that never matched our error would have taken longer still.
  const figure = `${theirs.unfinished ? 'over ' : ''}${ratio.toPrecision(3)}×`;
  if (onGpu) return figure;
  const wanted = target * (simd === 'avx512' ? 1 : AVX2.share);
  return `${figure} (target ${Number(wanted.toPrecision(3))}×${ratio < wanted ? ', SHORT' : ''})`;
}

const isWanted = (peer) => !values['no-peers'] && (values.peers?.split(',').includes(peer) ?? true);

/** One run of each side, by name. */
function round({ name, script, peers }, problem) {
  const path = join(cache, 'problem.json');
  writeFileSync(path, JSON.stringify(problem));
  const ours = measure(process.execPath, 'bench/ours.js', name, path);
  if (ours.error) return { ours };
  writeFileSync(path, JSON.stringify({ ...problem, ...ours.share }));
  const theirs = Object.keys(peers)
    .filter(isWanted)
    .map((peer) => {
      const own = peer === 'jax' ? 'compiled.py' : script;
      return [peer, measure(peersPython(own), join('bench/peers', own), peer, path)];
    });
  return { ours, ...Object.fromEntries(theirs) };
}

/** The result with the median time, unless one has none. */
function middle(results) {
  const failed = results.find(({ seconds }) => seconds === undefined);
  return failed ?? results.toSorted((a, b) => a.seconds - b.seconds)[results.length >> 1];
}

mkdirSync(cache, { recursive: true });
const rates = measure(process.execPath, 'bench/floors.js');
console.log(`${cpus()[0].model}, ${threads} threads, ${simd}, ${rates.blas}${onGpu ? `; ${gpu().name}` : ''}`);
const [single, double, bytes] = [rates.float32, rates.float64, rates.bytes].map((rate) => Math.round(rate / 1e9));
console.log(rates.error ?? `Products run at ${double} GFLOP/s, or ${single} in float32, and reads at ${bytes} GB/s.`);
for (const entry of await allCases()) {
  const { name, title, skip, peers, agreement } = entry;
  if (positionals.length > 0 && !positionals.some((part) => name.includes(part))) continue;
  console.log(`\n${title}${skip ? `: skipped, since ${skip}` : ''}`);
  if (skip) continue;
  const problem = await entry.problem();
  const rounds = Array.from({ length: runs }, () => round(entry, problem));
  const resultOf = (side) => middle(rounds.flatMap((sides) => sides[side] ?? []));
  const ours = resultOf('ours');
  const work = ours.work ?? entry.work;
  show('matheron', ours, work ? `floor ${formatSeconds(floorOf(work, rates))}` : '');
  if (ours.error) continue;
  for (const [peer, target] of Object.entries(peers).filter(([peer]) => isWanted(peer))) {
    const [label, theirs] = [NAMES[peer] ?? peer, resultOf(peer)];
    if (theirs.capped) console.log(`  ${label.padEnd(13)}needs over ${formatBytes(1024 * MEMORY_CAP_KB)}`);
    else show(label, theirs, compare(ours, theirs, target, agreement));
  }
}
