// Benchmarks of the models with a Kronecker covariance. Likelihoods are timed on the loss that `fit` minimises.
import { HighOrderGP, kernels, MultiTaskGP } from 'matheron';
import { readPoints } from '../../dist/data/arrays.js';
import { readOutputs } from '../../dist/data/outputs.js';
import { readFields } from '../../dist/models/fields/fields.js';
import { dataOf, FIELD_COPIES } from '../../dist/models/fields/high-order/family.js';
import { formulate } from '../../dist/models/fields/high-order/likelihood.js';
import { tableFor } from '../../dist/models/multi-output/multi-task/family.js';
import { createLoss, resolveUnknowns } from '../../dist/models/multi-output/multi-task/learning.js';
import { ParameterSpace } from '../../dist/optim/parameter-space.js';
import { range } from '../../test/support/dense.js';
import { generator } from '../../test/support/random.js';
import { formatSeconds, medianSeconds, peakBytes } from '../measure.js';

const LENGTHSCALE = [0.6, 0.8, 1, 1.2];

/** Noisy waves whose phase and frequency follow the inputs, on a grid of any shape. */
function waves(X, shape) {
  const { uniform } = generator(2);
  const size = shape.reduce((a, b) => a * b);
  const data = new Float64Array(X.length * size);
  for (const [row, x] of X.entries()) {
    const [last, ...others] = shape
      .map((extent, k) => range(extent).map((i) => Math.sin(((2 + 2 * x[k]) * i) / extent + 3 * x[3] + k)))
      .reverse();
    const heights = others.reduceRight((all, mode) => all.flatMap((a) => mode.map((b) => a * b)), [1]);
    let at = row * size;
    for (const height of heights) for (const value of last) data[at++] = height * value + 0.2 * (uniform() - 0.5);
  }
  return { data, shape: [X.length, ...shape] };
}

function fieldProblem(rows, shape) {
  const random = generator(1);
  const X = random.uniforms([rows, 4]);
  const features = shape.map((extent) => random.normals(extent, 2));
  return {
    X,
    Y: [...waves(X, shape).data],
    shape,
    features,
    Xs: random.uniforms([10, 4]),
    lengthscale: LENGTHSCALE,
    noise: 0.01,
  };
}

function highOrderOf({ X, Y, shape, features, lengthscale, noise }) {
  const modes = features.map((points) => ({ kernel: kernels.matern52({ lengthscale: [1, 1] }), features: points }));
  const options = { kernel: kernels.matern52({ lengthscale, variance: 1 }), modes, noise, mean: 0, optimize: false };
  const fields = { data: Float64Array.from(Y), shape: [X.length, ...shape] };
  return { fields, options, fit: () => HighOrderGP.fit(X, fields, options) };
}

const multiTask = {
  name: 'multi-task-likelihood',
  title: 'Multi-task likelihood and gradient, float64, 500 inputs × 20 tasks',
  script: 'kronecker_tasks.py',
  peers: { botorch: 5 },
  // An eigendecomposition, and one symmetric product.
  work: { float64: 7 * 500 ** 3 },
  agreement: 1e-6,
  problem: () => fieldProblem(500, [20]),
  async ours({ X, Y, lengthscale, noise }) {
    const [kernel, targets] = [kernels.matern52({ lengthscale }), { data: Y, shape: [500, 20] }];
    const table = tableFor(readOutputs(X, targets).outputs, new Float64Array(20));
    const request = { terms: [{ kernel, tasks: {} }], noise: { value: noise }, optimize: {} };
    const unknowns = await resolveUnknowns(table, request);
    const loss = await createLoss(table, request, unknowns, { solver: {}, seed: 0, sampler: {} });
    const { seconds } = await medianSeconds(() => loss.withGradient(new Float64Array(unknowns.space.size)));
    const gp = await MultiTaskGP.fit(X, targets, { kernel, noise, mean: 0, optimize: false });
    return { seconds, value: gp.logMarginalLikelihood, share: { tasks: [...gp.hyperparameters.taskCovariance.data] } };
  },
};

const highOrder = {
  name: 'high-order-likelihood',
  title: 'High-order likelihood and gradient, float64, 64 × 32 × 32',
  script: 'kronecker_likelihood.py',
  peers: { gpytorch: 5 },
  agreement: 1e-6,
  // Three products along each mode.
  work: { float64: 6 * 64 * 32 * 32 * (64 + 32 + 32) },
  problem: () => fieldProblem(64, [32, 32]),
  async ours(problem) {
    const { fields, options, fit } = highOrderOf(problem);
    const data = dataOf(readPoints(problem.X, 'X'), readFields(fields, 'Y', 64, FIELD_COPIES), 0);
    const modes = options.modes.map((mode) => ({ ...mode, size: 32, features: readPoints(mode.features, 'features') }));
    const { lossOver, parameters } = await formulate(data, {
      ...options,
      modes,
      noise: { value: options.noise },
      seed: 0,
    });
    const space = new ParameterSpace(parameters);
    const loss = lossOver(space);
    const { seconds } = await medianSeconds(() => loss.withGradient(new Float64Array(space.size)));
    return { seconds, value: (await fit()).logMarginalLikelihood };
  },
};

const samples = {
  name: 'high-order-samples',
  title: '64 joint samples at 10 points over 64 × 64 outputs, float64, 64 inputs',
  script: 'kronecker_samples.py',
  peers: { botorch: 5 },
  problem: () => fieldProblem(64, [64, 64]),
  async ours(problem) {
    const gp = await highOrderOf(problem).fit();
    const before = peakBytes();
    const { seconds } = await medianSeconds(() => gp.sample(problem.Xs, { count: 64 }));
    return { seconds, bytes: peakBytes() - before };
  },
};

/** The number of iterations is fixed, so that the two sizes do the same work for each output. */
const large = (shape) => ({
  name: `high-order-${shape.reduce((a, b) => a * b)}`,
  title: `High-order fit of 5 iterations and prediction at 8 points, float64, 64 × ${shape.join(' × ')}`,
  peers: {},
  problem: () => ({ X: generator(1).uniforms([64, 4]), Xs: generator(3).uniforms([8, 4]) }),
  async ours({ X, Xs }) {
    const Y = waves(X, shape);
    const [before, start] = [peakBytes(), performance.now()];
    const times = [];
    const gp = await HighOrderGP.fit(X, Y, {
      optimize: { iterations: 5 },
      onProgress: () => times.push(performance.now()),
    });
    await gp.predict(Xs);
    const [seconds, bytes] = [(performance.now() - start) / 1000, peakBytes() - before];
    const step = Math.min(...range(4).map((i) => times[i + 1] - times[i])) / 1000;
    const note = `${(bytes / Y.data.byteLength).toFixed(1)} times the data (at most 6); ${formatSeconds(step)} an evaluation`;
    return { seconds, bytes, note };
  },
});

export const cases = [multiTask, highOrder, samples, large([40, 50, 50]), large([100, 100, 100])];
