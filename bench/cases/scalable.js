// Benchmarks of the models for many rows.
import * as matheron from 'matheron';
import { resolveHyperparameters } from '../../dist/gp/hyperparameters.js';
import { Regression } from '../../dist/gp/regression.js';
import { cgLoss } from '../../dist/gp/solvers/cg/loss.js';
import { planCg } from '../../dist/gp/solvers/cg/plan.js';
import { GridKernel } from '../../dist/models/single/grid/grid-kernel.js';
import { ParameterSpace } from '../../dist/optim/parameter-space.js';
import { generator, regressionData } from '../../test/support/random.js';
import { hasData, loadSplit, score } from '../data.js';
import { medianSeconds, peakBytes } from '../measure.js';
import { syntheticProblem } from '../problems.js';

const { kernels } = matheron;

/** The time for a step over the last `steps` of a fit, from its progress reports. */
async function secondsPerStep(fit, steps) {
  const reports = [];
  await fit(({ stage, iteration }) => stage === 'optimize' && reports.push({ iteration, time: performance.now() }));
  const last = reports.at(-1);
  const first = reports.findLast(({ iteration }) => iteration <= last.iteration - steps);
  return (last.time - first.time) / 1000 / (last.iteration - first.iteration);
}

/** With the products over the rows, and those among the m inducing points that whiten and carry the posterior. */
const STEPS = {
  sgpr: { peers: { gpytorch: 2 }, work: { float64: 4 * 512 ** 2 * 15_000 } },
  svgp: { peers: { gpytorch: 4 }, work: { float64: 5 * 512 ** 2 * 1024 + 16 * 512 ** 3 } },
};

const step = (model, title, settings, Class, options, steps) => ({
  name: `step-${model}`,
  title,
  script: 'scalable.py',
  ...STEPS[model],
  problem: () => ({ ...syntheticProblem(15_000), model, inducing: 512, ...settings }),
  async ours({ X, y, lengthscale, variance, noise, inducing }) {
    const shared = {
      kernel: kernels.matern52({ lengthscale, variance }),
      noise,
      mean: 0,
      inducing: X.slice(0, inducing),
    };
    return {
      seconds: await secondsPerStep(
        (onProgress) => matheron[Class].fit(X, y, { ...shared, ...options, onProgress }),
        steps,
      ),
    };
  },
});

const ski = {
  name: 'step-ski',
  title: 'SKI likelihood and gradient, n = 500000, d = 1, 8192 nodes, residual 0.01, 10 probes, rank 32',
  script: 'scalable.py',
  peers: { gpytorch: 3 },
  problem() {
    const { X, y } = regressionData({ n: 500_000, d: 1, noise: 0.1 });
    return {
      X,
      y,
      lengthscale: [0.3],
      variance: 1,
      noise: 0.01,
      model: 'ski',
      grid: 8192,
      tolerance: 0.01,
      probes: 10,
      rank: 32,
    };
  },
  async ours({ X, y, lengthscale, variance, noise, grid, tolerance, probes, rank }) {
    const x = { data: Float64Array.from(X.flat()), shape: [y.length, 1] };
    const regression = new Regression({ x, y: Float64Array.from(y) }, 0, 'float64');
    const flat = { prior: matheron.priors.flat() };
    const exact = kernels.matern52({
      lengthscale: { value: lengthscale, ...flat },
      variance: { value: variance, ...flat },
    });
    const kernel = GridKernel.over(exact, { grid }, x.shape);
    const space = new ParameterSpace(
      resolveHyperparameters(regression, { kernel, noise: { value: noise, ...flat } }, 1e-6),
    );
    const solver = { method: 'cg', tolerance, probes, preconditioner: { rank } };
    const plan = planCg({ rows: y.length, purpose: 'training' }, { solver, precision: 'float64', seed: 0 });
    const theta = new Float64Array(space.size);
    const before = peakBytes();
    const loss = await cgLoss({ regression, kernel, space, start: theta }, plan, { seed: 0 });
    const { seconds, result } = await medianSeconds(() => loss.withGradient(theta));
    return { seconds, bytes: peakBytes() - before, estimate: -result.value - regression.logScale };
  },
};

const pol = {
  name: 'pol',
  title: 'Exact GP on pol, float32: time to a test RMSE of 0.085 from all 13500 rows',
  script: 'large_fit.py',
  peers: { gpytorch: 5 },
  skip: hasData('pol') ? undefined : 'its data are not in MATHERON_DATA',
  problem: () => ({ ...loadSplit('pol', 0), rmse: 0.085, subsets: [1000, 2000], tolerance: 0.01 }),
  async ours({ train, test, subsets, tolerance, rmse: wanted }) {
    for (const rows of subsets) {
      const start = performance.now();
      const solver = { method: 'auto', tolerance, probes: 2, preconditioner: { rank: 600 } };
      const gp = await matheron.GaussianProcess.fit(train.X, train.y, {
        precision: 'float32',
        optimize: { rows },
        solver,
        memory: 5e8,
      });
      const { rmse } = score(await gp.predict(test.X, { variance: false }), { train, test });
      const seconds = (performance.now() - start) / 1000;
      if (rmse <= wanted) return { seconds, note: `RMSE ${rmse.toFixed(3)}, from ${rows} rows` };
    }
    throw new Error(`No subset reached an RMSE of ${wanted}.`);
  },
};

/** Each model's rows and options. Hyperparameters stay fixed, except that VariationalGP makes one pass. */
const GROWTH = {
  GaussianProcess: [3000, () => ({ solver: 'cg' })],
  KrylovGP: [3000, () => ({ steps: 32 })],
  SparseGP: [10_000, () => ({ method: 'sgpr' })],
  GridGP: [30_000, () => ({ solver: { preconditioner: { rank: 32 } } })],
  VariationalGP: [100_000, (n) => ({ optimize: { iterations: Math.ceil(n / 1024) } })],
  GPClassifier: [1000, () => ({ solver: 'cg' })],
};

const growth = Object.entries(GROWTH).flatMap(([Class, [rows, options]]) =>
  [rows, 10 * rows].map((n) => ({
    name: `growth-${Class}-${n}`,
    title: `${Class} on ${n} rows of 2 columns`,
    peers: {},
    problem: () => ({}),
    async ours() {
      const { uniform, normal } = generator(1);
      const data = new Float64Array(2 * n).map(() => uniform());
      const f = new Float64Array(n).map((_, i) => Math.sin(6 * data[2 * i]) * data[2 * i + 1] + 0.1 * normal());
      const y = Class === 'GPClassifier' ? f.map((value) => Number(value > 0)) : f;
      const [before, start] = [peakBytes(), performance.now()];
      await matheron[Class].fit({ data, shape: [n, 2] }, y, { optimize: false, ...options(n) });
      return { seconds: (performance.now() - start) / 1000, bytes: peakBytes() - before };
    },
  })),
);

export const cases = [
  pol,
  step(
    'sgpr',
    'SGPR step, float64, n = 15000, 512 inducing points',
    {},
    'SparseGP',
    { method: 'sgpr', optimize: { method: 'adam', rate: 0.01, iterations: 20 } },
    10,
  ),
  step(
    'svgp',
    'SVGP step, float64, batch 1024, 512 inducing points',
    { batch: 1024 },
    'VariationalGP',
    { optimize: { batch: 1024, rate: 0.01, iterations: 100 } },
    50,
  ),
  ski,
  ...growth,
];
