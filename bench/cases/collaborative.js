// Benchmarks of a minibatch step of CollaborativeGP.
import { CollaborativeGP, kernels } from 'matheron';
import { generator } from '../../test/support/random.js';
import { syntheticProblem } from '../problems.js';

const SIZE = { outputs: 8, shared: 3, inducing: 200, batch: 512 };
const STEPS = { all: 60, timed: 50 };

function problemOf(n) {
  const { y, ...problem } = syntheticProblem(n);
  const random = generator(2);
  const weights = random.normals(SIZE.outputs, 2);
  const Y = problem.X.map((x, i) => weights.map(([a, b]) => a * y[i] + b * Math.cos(3 * x[1]) + 0.1 * random.normal()));
  return { ...problem, ...SIZE, Y };
}

/** The median time between the last progress reports of a fit, which are those of minibatch steps. */
async function secondsPerStep({ X, Y, lengthscale, variance, noise, shared, inducing, batch }) {
  const times = [];
  await CollaborativeGP.fit(X, Y, {
    kernel: kernels.matern52({ lengthscale, variance }),
    noise,
    shared,
    individual: false,
    inducing: X.slice(0, inducing),
    optimize: { batch, rate: 0.01, iterations: STEPS.all },
    onProgress: ({ stage }) => stage === 'optimize' && times.push(performance.now() / 1000),
  });
  const steps = times.slice(-STEPS.timed).map((time, i) => time - times.at(i - STEPS.timed - 1));
  return steps.sort((a, b) => a - b)[STEPS.timed >> 1];
}

const step = (n, peers) => ({
  name: `collaborative-${n}`,
  title: `Collaborative step, float64, n = ${n}, 8 outputs, 3 processes of 200 inducing points, batch 512`,
  script: 'collaborative.py',
  peers,
  problem: () => problemOf(n),
  ours: async (problem) => ({ seconds: await secondsPerStep(problem) }),
});

export const cases = [step(10_000, { gpytorch: 2 }), step(100_000, {})];
