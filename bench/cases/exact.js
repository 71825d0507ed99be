// Benchmarks of the exact GP and its core.
import { GaussianProcess, kernels } from 'matheron';
import { compile, DeviceArray } from 'matheron/tensor';
import { generator } from '../../test/support/random.js';
import { hasData, loadSplit, score } from '../data.js';
import { medianSeconds, peakBytes } from '../measure.js';
import { likelihoodOf, syntheticProblem } from '../problems.js';

const likelihood = (n, peers) => ({
  name: `likelihood-${n}`,
  title: `Likelihood and gradient, float64, n = ${n}`,
  script: 'likelihood.py',
  peers,
  agreement: 1e-8,
  work: { float64: n ** 3 },
  problem: () => syntheticProblem(n),
  async ours(problem) {
    const { seconds, result } = await medianSeconds(likelihoodOf(problem, 'float64', { method: 'cholesky' }));
    return { seconds, value: result };
  },
});

const fit = (name, target) => ({
  name: `fit-${name}`,
  title: `Whole default fit, ${name}, fold 0`,
  script: 'fit.py',
  peers: { gpytorch: target, sklearn: target },
  skip: hasData(name) ? undefined : 'its data are not in MATHERON_DATA',
  problem: () => loadSplit(name, 0),
  async ours(split) {
    const { seconds, result } = await medianSeconds(() => GaussianProcess.fit(split.train.X, split.train.y));
    const { rmse, nlpd } = score(await result.predict(split.test.X, { noise: true }), split);
    // A gradient for each iteration, one to confirm the optimum, and the last factor.
    const cube = split.train.y.length ** 3;
    const work = { float32: (result.report.training.iterations + 1) * cube, float64: (4 / 3) * cube };
    return { seconds, work, note: `RMSE ${rmse.toFixed(3)}, NLPD ${nlpd.toFixed(3)}`, share: { rmse, nlpd } };
  },
});

const product = (n, peers) => ({
  name: `product-${n}`,
  title: `Kernel product, float32, n = ${n}, 11 columns`,
  script: 'product.py',
  peers,
  agreement: 1e-4,
  // Each pair's distance in 8 columns, and its two products.
  work: { float32: (n * n * (3 * 8 + 4 * 11)) / 2 },
  problem: () => ({ ...syntheticProblem(n), V: generator(2).normals(n, 11) }),
  async ours({ X, V, lengthscale, variance }) {
    const operands = [DeviceArray.from(X, 'float32'), DeviceArray.from(V, 'float32')];
    const multiply = compile((x, v) => kernels.matern52({ lengthscale, variance }).operator(x).matmul(v));
    const before = peakBytes();
    await multiply(...operands);
    const bytes = peakBytes() - before;
    const { seconds, result } = await medianSeconds(() => multiply(...operands));
    return { seconds, bytes, value: Math.sqrt(result.data.reduce((sum, value) => sum + value * value, 0)) };
  },
});

const iterative = {
  name: 'iterative',
  title: 'CG likelihood and gradient, float32, n = 10000, residual 0.01, 10 probes',
  script: 'iterative.py',
  peers: { gpytorch: 20 },
  problem: () => ({ ...syntheticProblem(10_000), tolerance: 0.01, probes: 10 }),
  async ours(problem) {
    const { tolerance, probes } = problem;
    const evaluate = likelihoodOf(problem, 'float32', { method: 'cg', tolerance, probes });
    const before = peakBytes();
    const { seconds, result } = await medianSeconds(evaluate);
    const bytes = peakBytes() - before;
    const { X, y, lengthscale, variance, noise } = problem;
    const options = {
      kernel: kernels.matern52({ lengthscale, variance }),
      noise,
      mean: 0,
      optimize: false,
      solver: 'cholesky',
    };
    const exact = (await GaussianProcess.fit(X, y, options)).logMarginalLikelihood;
    return { seconds, bytes, estimate: result, note: `the exact value is ${exact.toFixed(0)}` };
  },
};

export const cases = [
  likelihood(200, { gpytorch: 8, sklearn: 8, jax: 1 }),
  likelihood(2000, { gpytorch: 7.6, sklearn: 7.6, jax: 1, lapack: 1 / 1.15 }),
  fit('concrete', 10),
  fit('airfoil', 15),
  product(20_480, { gpytorch: 15, keops: 2 }),
  product(81_920, {}),
  iterative,
];
