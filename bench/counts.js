// Counts what one step of each benchmark asks of a GPU, on the emulator.
//
//   node bench/counts.js           everything
//   node bench/counts.js maml      the rows whose names contain one of these
import { GaussianProcess, kernels } from 'matheron';
import { compile, DeviceArray, random } from 'matheron/tensor';
import { approximateNeighbors, exactNeighbors } from '../dist/meta/prototypes/neighbors.js';
import { Program } from '../dist/tensor/program.js';
import { startCounting } from '../test/cuda/counts.js';
import { buildEmulated } from '../test/cuda/emulated.js';
import { runNode } from '../test/support/child.js';
import { allCases } from './catalogue.js';
import { syntheticProblem } from './problems.js';

/** A step is all that happens between two runs of the first program to run this often. Earlier ones warm up. */
const RUNS = 4;
/** These first pass over their data in parts, which is not the step. */
const MORE_RUNS = { 'step-svgp': 40, 'collaborative-10000': 40 };

async function repeat(step) {
  for (let run = 0; run < RUNS; run++) await step();
}

/** Runs a benchmark, with some of its problem replaced. */
const benchmark = (name, changes) => async () => {
  const { problem, ours } = (await allCases()).find((entry) => entry.name === name);
  await ours({ ...problem(), ...changes?.() });
};

const overPoints = (shape, f) => () => {
  const [program, x] = [compile(f), DeviceArray.from({ data: new Float32Array(shape[0] * shape[1]), shape })];
  return repeat(() => program(x));
};

async function vecchiaPrediction() {
  const { X, y, lengthscale, variance, noise } = syntheticProblem(2000);
  const solver = { method: 'vecchia', neighbors: 5, predictionNeighbors: 16 };
  const options = { kernel: kernels.matern52({ lengthscale, variance }), noise, mean: 0, optimize: false, solver };
  const gp = await GaussianProcess.fit(X, y, options);
  await repeat(() => gp.predict(X));
}

/** Steps that do the same whatever their numbers, which a dry run counts at full size. */
const DRY = {
  ...Object.fromEntries(
    [
      'likelihood-200',
      'likelihood-2000',
      'product-20480',
      'multi-task-likelihood',
      'high-order-likelihood',
      'step-svgp',
      'collaborative-10000',
      'maml-sinusoid',
      'maml-conv4',
      'maml-adapt',
      'continual-la-maml',
      'continual-vr-mcl',
      'serving-point',
    ].map((name) => [name, benchmark(name)]),
  ),
  'exact neighbours of a million rows': overPoints([1e6, 16], (x) => exactNeighbors(x, 3).indices),
  'approximate neighbours of 100,000 rows': overPoints(
    [1e5, 16],
    (x) => approximateNeighbors(x, 3, 8, random.key(0)).indices,
  ),
};

/** Steps that go by their results, which are small enough for the emulator to compute. */
const COMPUTED = {
  'iterative, n = 500, 16 probes': benchmark('iterative', () => ({ ...syntheticProblem(500), probes: 16 })),
  'Vecchia prediction at 2,000 points': vecchiaPrediction,
};

const ROWS = { ...DRY, ...COMPUTED };

/** Prints the counts of a row's step, and ends the process. */
async function countStep(name) {
  const [{ run }, seen] = [Program.prototype, new Map()];
  Program.prototype.run = async function (...given) {
    const result = await run.apply(this, given);
    const { runs = 0, since } = seen.get(this) ?? {};
    if (runs + 1 === (MORE_RUNS[name] ?? RUNS)) {
      console.log(JSON.stringify(since()));
      process.exit();
    }
    seen.set(this, { runs: runs + 1, since: startCounting() });
    return result;
  };
  await ROWS[name]();
  throw new Error('No program ran often enough.');
}

const filters = process.argv.slice(2);
if (filters[0] === '--row') await countStep(filters[1]);

const env = { ...buildEmulated(), MATHERON_DEVICE: 'cuda' };
const table = {};
for (const name of Object.keys(ROWS)) {
  if (filters.length > 0 && !filters.some((part) => name.includes(part))) continue;
  const { status, stdout, stderr } = await runNode([process.argv[1], '--row', name], {
    env: { ...env, MATHERON_EMULATED_FAULT: name in DRY ? 'dry-run' : '' },
    timeout: 600_000,
  });
  if (status === 0) table[name] = JSON.parse(stdout);
  else console.error(`${name} failed: ${stderr}`);
  process.exitCode ||= Number(status !== 0);
}
console.table(table);
