// Benchmarks of continual learning on the 784-100-100-10 network. Both sides start from the same weights, and must
// reach the same loss after a few batches. Shuffles and draws cannot be matched, so in those batches, and only
// there, every row is the same.
import { ContinualLearner, methods } from 'matheron/continual';
import { Random } from 'matheron/meta';
import { mlp } from 'matheron/nn';
import { formatBytes, medianSeconds } from '../measure.js';

const network = mlp([784, 100, 100, 10]);
const BATCH = 10;
const CHECKED_BATCHES = 3;
/** The operations in one row's gradient. */
const GRADIENT = 2 * (2 * 784 * 100 + 3 * (100 * 100 + 100 * 10));

/** Rows in which a fifth of the pixels have ink, more often where their class has it. */
function batches(count) {
  const random = new Random(1);
  const ink = (pixel, label) => (random.uniform() < (pixel % 10 === label ? 0.5 : 0.17) ? random.uniform() : 0);
  return Array.from({ length: count }, () => {
    const y = Array.from({ length: BATCH }, () => random.integer(10));
    return { X: y.flatMap((label) => Array.from({ length: 784 }, (_, pixel) => ink(pixel, label))), y };
  });
}

const typed = ({ X, y }) => ({ X: { data: Float32Array.from(X), shape: [y.length, 784] }, y });
const TASK = { task: 0, classes: Array.from({ length: 10 }, (_, label) => label) };

function problemOf(method) {
  const weights = Object.values(network.initialWeights()).map(({ data, shape }) => ({ data: [...data], shape }));
  return { method: method.toJSON(), weights, batches: batches(50), checked: CHECKED_BATCHES };
}

function learnerOf({ method: { type, format: _, ...options } }) {
  return new ContinualLearner({ network, method: methods[type](options) });
}

/** The loss on a new row, after batches that repeat another. */
async function checkedLoss(problem) {
  const { X, y } = problem.batches[0];
  const row = (i) => X.slice(i * 784, (i + 1) * 784);
  const learner = learnerOf(problem);
  for (let i = 0; i < problem.checked; i++) {
    await learner.observe(new Array(BATCH).fill(row(0)), new Array(BATCH).fill(y[0]), TASK);
  }
  return -Math.log((await learner.predict([row(1)])).probabilities[y[1]]);
}

/** A function that gives a new learner its next batch. */
function feeder(problem) {
  const [learner, stream] = [learnerOf(problem), problem.batches.map(typed)];
  let next = 0;
  return () => {
    const { X, y } = stream[next++ % stream.length];
    return learner.observe(X, y, TASK);
  };
}

async function throughput(problem) {
  const { seconds } = await medianSeconds(feeder(problem));
  return { seconds, value: await checkedLoss(problem), note: `${Math.round(BATCH / seconds)} examples a second` };
}

/** The mean resident memory over the 5,000 examples before each mark, which evens out garbage collection. */
async function residentMemory(problem) {
  const [feed, start, sizes] = [feeder(problem), performance.now(), []];
  for (let seen = 0; seen < 100_000; seen += BATCH) {
    await feed();
    sizes.push(process.memoryUsage.rss());
  }
  const at = (examples) => {
    const recent = sizes.slice((examples - 5000) / BATCH, examples / BATCH);
    return `${formatBytes(recent.reduce((sum, size) => sum + size) / recent.length)} at ${examples}`;
  };
  return { seconds: (performance.now() - start) / 1000, note: [10_000, 50_000, 100_000].map(at).join(', ') };
}

const shared = { script: 'continual.py', agreement: 1e-3, peers: { torch: 5 }, ours: throughput };

export const cases = [
  {
    ...shared,
    name: 'continual-la-maml',
    title: 'La-MAML, MLP 784-100-100-10, a batch of 10 with 10 replayed, 5 glances',
    // Each glance takes a gradient for each row, and after each one another on all 20.
    work: { float32: GRADIENT * 5 * BATCH * (1 + 2 * BATCH) },
    problem: () => problemOf(methods.laMaml({ replayFrom: 'now', standardize: false })),
  },
  {
    ...shared,
    name: 'continual-vr-mcl',
    title: 'VR-MCL, MLP 784-100-100-10, a batch of 10 with 10 replayed, 5 inner steps',
    problem: () => problemOf(methods.vrMcl({ preset: 'paper' })),
  },
  {
    name: 'continual-memory',
    title: 'VR-MCL, resident memory over 100,000 examples',
    peers: {},
    problem: () => problemOf(methods.vrMcl({ preset: 'paper' })),
    ours: residentMemory,
  },
];
