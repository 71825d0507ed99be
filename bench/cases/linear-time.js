// Benchmarks of the state-space and Vecchia solvers.
import { GaussianProcess, kernels, metrics } from 'matheron';
import { FitContext } from '../../dist/gp/context.js';
import { resolveHyperparameters } from '../../dist/gp/hyperparameters.js';
import { Regression } from '../../dist/gp/regression.js';
import { solvers } from '../../dist/gp/solvers/index.js';
import { ParameterSpace } from '../../dist/optim/parameter-space.js';
import { generator } from '../../test/support/random.js';
import { hasData, loadRows, readTable } from '../data.js';
import { cpuSeconds, formatBytes, medianSeconds, peakBytes, timed } from '../measure.js';

const MILLION = 1_000_000;

/** Two waves and noise, at uneven times. */
function waves(n) {
  const { uniform, normal } = generator(1);
  const t = new Float64Array(n);
  for (let i = 1; i < n; i++) t[i] = t[i - 1] + 0.01 + uniform();
  return { t, y: t.map((time) => Math.sin(time / 10) + 0.5 * Math.sin(time / 3.3) + 0.1 * normal()) };
}

const likelihood = (gradient) => ({
  name: `series-${gradient ? 'gradient' : 'likelihood'}`,
  title: `Matérn-3/2 likelihood${gradient ? ' and gradient' : ''}, ${MILLION} uneven times`,
  script: 'series.py',
  peers: gradient ? { celerite2: 2, tinygp: 2 } : { celerite2: 1, tinygp: 1 },
  agreement: 1e-6,
  problem() {
    const { t, y } = waves(MILLION);
    return { t: [...t], y: [...y], lengthscale: 5, variance: 1, noise: 0.05, gradient };
  },
  async ours({ t, y, lengthscale, variance, noise }) {
    const [x, targets] = [{ data: Float64Array.from(t), shape: [t.length, 1] }, Float64Array.from(y)];
    const kernel = kernels.matern32({ lengthscale, variance });
    const regression = new Regression({ x, y: targets });
    const space = new ParameterSpace(resolveHyperparameters(regression, { kernel, noise: { value: noise } }, 1e-8));
    const start = new Float64Array(space.size);
    const plan = solvers.plan({ rows: t.length, columns: 1, kernel }, { solver: { method: 'state-space' } });
    const loss = await FitContext.run({}, (run) =>
      solvers.of(plan).loss({ regression, kernel, space, start }, plan, run),
    );
    const { seconds } = await medianSeconds(() => (gradient ? loss.withGradient(start) : loss.value(start)));
    const fixed = { kernel, noise, mean: 0, optimize: false, solver: 'state-space' };
    return { seconds, value: (await GaussianProcess.fit(x, targets, fixed)).logMarginalLikelihood };
  },
});

const split = (rows) => ({ X: rows.map((row) => row.slice(0, -1)), y: rows.map((row) => row.at(-1)) });
const MAPS = {
  modis: () => ({ train: split(readTable('modis', 'train.csv')), test: split(readTable('modis', 'test.csv')) }),
  argo() {
    const rows = loadRows('argo');
    return { train: split(rows.filter((_, i) => i % 5 < 4)), test: split(rows.filter((_, i) => i % 5 === 4)) };
  },
};

const map = (name) => ({
  name: `map-${name}`,
  title: `Fit and predict with variances, ${name}, Matérn-1/2 with 30 neighbours`,
  script: 'maps.py',
  peers: { gpboost: 8 },
  skip: hasData(name) ? undefined : 'its data are not in MATHERON_DATA',
  problem: MAPS[name],
  async ours({ train, test }) {
    const start = cpuSeconds();
    const { seconds, result } = await timed(async () => {
      const gp = await GaussianProcess.fit(train.X, train.y, { kernel: kernels.matern12(), solver: 'vecchia' });
      return gp.predict(test.X, { noise: true });
    });
    const [rmse, coverage] = [metrics.rmse(test.y, result.mean), 100 * metrics.coverage(test.y, result)];
    const cpu = (cpuSeconds() - start).toFixed(1);
    return { seconds, note: `RMSE ${rmse.toFixed(3)}, coverage ${coverage.toFixed(1)}%, ${cpu} CPU-seconds` };
  },
});

/** Whole fits with learned hyperparameters. The map also predicts a tenth as many points, with variances. */
const GROWTH = {
  series(n) {
    const { t, y } = waves(n);
    return () => GaussianProcess.fit(t, y);
  },
  map(n) {
    const { uniform, normal } = generator(1);
    const points = (count) => ({ data: new Float64Array(2 * count).map(() => uniform()), shape: [count, 2] });
    const [X, others] = [points(n), points(n / 10)];
    const y = new Float64Array(n).map(
      (_, i) => Math.sin(40 * X.data[2 * i]) * Math.cos(25 * X.data[2 * i + 1]) + 0.1 * normal(),
    );
    return async () => (await GaussianProcess.fit(X, y, { solver: 'vecchia' })).predict(others);
  },
};

const growth = Object.entries(GROWTH).flatMap(([name, prepare]) =>
  [MILLION / 10, MILLION].map((n) => ({
    name: `growth-${name}-${n}`,
    title: `A default fit of a ${name} of ${n} rows`,
    peers: {},
    problem: () => ({}),
    async ours() {
      const [work, start] = [prepare(n), cpuSeconds()];
      const { seconds } = await timed(work);
      return { seconds, note: `${(cpuSeconds() - start).toFixed(1)} CPU-seconds, ${formatBytes(peakBytes())} in all` };
    },
  })),
);

export const cases = [likelihood(false), likelihood(true), map('modis'), map('argo'), ...growth];
