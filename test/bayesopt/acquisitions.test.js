// Each acquisition against a dense calculation, and its gradient against finite differences.
import { GaussianProcess, hypervolume, kernels, MultiTaskGP, SparseGP } from 'matheron';
import { evaluate, grad, random, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  frozenBase,
  gaussianBelief,
  jointSampler,
  mapSampler,
  unstack,
} from '../../dist/bayesopt/acquisitions/belief.js';
import * as volumes from '../../dist/bayesopt/acquisitions/hypervolume.js';
import * as improvement from '../../dist/bayesopt/acquisitions/improvement.js';
import * as information from '../../dist/bayesopt/acquisitions/information.js';
import { discreteValue, oneShotValue } from '../../dist/bayesopt/acquisitions/knowledge-gradient.js';
import { rollOut } from '../../dist/bayesopt/acquisitions/thompson.js';
import { undominatedCells } from '../../dist/bayesopt/pareto.js';
import { sobol } from '../../dist/bayesopt/sobol.js';
import { Stream } from '../../dist/data/stream.js';
import { normalQuantile } from '../../dist/tensor/special.js';
import { close, flat } from '../support/assert.js';
import {
  add,
  cholesky,
  diag,
  dot,
  gaussianProcess,
  logDeterminant,
  range,
  sum,
  times,
  toRows,
} from '../support/dense.js';
import { matern52 } from '../support/formulas.js';
import { generator } from '../support/random.js';

const NOISE = 0.05;
const SHAPE = { lengthscale: 0.4, variance: 1 };
const FIXED = { kernel: kernels.matern52(SHAPE), noise: NOISE, mean: 0, optimize: false };
const draws = generator(1);
const X = draws.uniforms([7, 2]);
const columns = draws.normals(3, 7);
const models = await Promise.all(columns.map((y) => GaussianProcess.fit(X, y, FIXED)));
const [candidates, anchors, sites] = [draws.uniforms([3, 2]), draws.uniforms([2, 2]), draws.uniforms([5, 2])];

const denseOf = (k, more = [], values = more.map(() => 0)) =>
  gaussianProcess({ k: matern52(SHAPE), X: [...X, ...more], y: [...columns[k], ...values], noise: NOISE });
const processOf = (model) => ({ f: model.posterior(), noise: () => tensor(NOISE) });
const goals = (objectives, constraints = []) => ({
  objectives: objectives.map((k) => processOf(models[k])),
  constraints: constraints.map((k) => processOf(models[k])),
});
function baseOf(count, width, processes) {
  const { data } = sobol(count, width * processes, new Stream(1));
  return frozenBase({ uniforms: tensor({ data, shape: [count, width, processes] }), key: random.key(1) });
}
const scores = async (make, x = candidates) => flat(await evaluate(() => make()(tensor(x))));

const density = (z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);
/** Simpson's rule. */
function integral(f, from, to, steps = 2000) {
  const h = (to - from) / steps;
  return (h / 3) * sum(range(steps + 1).map((i) => f(from + i * h) * (i % steps === 0 ? 1 : 2 + 2 * (i % 2))));
}
const cdf = (z) => integral(density, Math.min(z, 0) - 10, z);

/** The mean and standard error of a function of joint dense samples of some outputs at some points. */
function monteCarlo(outputs, points, f, count = 20_000) {
  const { normals } = generator(2);
  const beliefs = outputs
    .map((k) => denseOf(k).predict(points))
    .map(({ mean, covariance }) => ({ mean, root: cholesky(covariance) }));
  const sample = ({ mean, root }, z = normals(points.length)) => mean.map((value, i) => value + dot(root[i], z));
  const values = range(count).map(() => f(...beliefs.map((belief) => sample(belief))));
  const mean = sum(values) / count;
  return { mean, error: Math.sqrt(sum(values.map((value) => (value - mean) ** 2))) / count };
}
const within = (found, { mean, error }) => close(found, mean, 4, { scale: error });

test('the normal quantile inverts the distribution function', async () => {
  const z = [-6, -2, -0.3, 0, 1, 4];
  close(await evaluate(() => normalQuantile(tensor(z.map(cdf)))), z, 1e-8);
});

test('log expected improvement is accurate, with a useful gradient, where the improvement underflows', async () => {
  const z = [3, 0, -5, -24.9, -25.1, -60, -1e4];
  // E max(f - level, 0) = φ(z) ∫ t exp(zt - t²/2) dt.
  const moment = (x, power) =>
    integral((t) => t ** power * Math.exp(x * t - (t * t) / 2), 0, x > -4 ? 14 : 40 / -x, 20_000);
  const f = (mean) => improvement.logExcess({ mean, variance: tensor(1) }, tensor(0));
  const [values, slopes] = await evaluate(() => [f(tensor(z)), grad((mean) => f(mean).sum())(tensor(z))]);
  for (const [i, x] of z.entries()) {
    close(values.data[i], Math.log(moment(x, 1)) - (x * x + Math.log(2 * Math.PI)) / 2, 1e-9);
    close(slopes.data[i], moment(x, 0) / moment(x, 1), 1e-8);
  }
});

test('constrained noisy and batch improvement is what a candidate adds to the anchors, in both forms', async () => {
  const shared = () => ({ anchors: tensor(anchors), base: baseOf(4096, 3, 2) });
  const exact = await scores(() => improvement.logImprovement({ ...goals([0], [1]), ...shared(), best: tensor(-0.5) }));
  const sampled = await scores(() =>
    improvement.logSampledImprovement({
      belief: gaussianBelief(goals([0], [1])),
      scalarise: improvement.firstObjective(),
      known: tensor([[-0.5]]),
      ...shared(),
    }),
  );
  for (const [i, x] of candidates.entries()) {
    const best = (f, c, count) => Math.max(-0.5, ...f.slice(0, count).filter((_, j) => c[j] <= 0));
    const expected = monteCarlo([0, 1], [...anchors, x], (f, c) => best(f, c, 3) - best(f, c, 2));
    within(Math.exp(exact[i]), expected);
    within(Math.exp(sampled[i]), expected);
  }
});

const multiTask = await MultiTaskGP.fit(
  X,
  X.map((_, i) => [columns[0][i], columns[1][i]]),
  {
    ...FIXED,
    taskCovariance: [
      [1, 0.6],
      [0.6, 1],
    ],
  },
);
const composite = (objectives) =>
  mapSampler(jointSampler(multiTask.posterior()), (y) => ({ objectives: objectives(...unstack(y)), constraints: [] }));

test('a linear function of a multi-task GP has the analytic expected improvement', async () => {
  const belief = () => composite((a, b) => [a.sub(b.mul(2))]);
  const base = () => baseOf(16_384, 1, 0);
  const found = await scores(() =>
    improvement.logSampledImprovement({
      belief: belief(),
      scalarise: improvement.firstObjective(),
      known: tensor([[0.2]]),
      base: base(),
    }),
  );
  for (const [i, x] of candidates.entries()) {
    const { mean, covariance: c } = await multiTask.predict([x], { covariance: true });
    const [centre, sd] = [mean[0] - 2 * mean[1], Math.sqrt(c[0] - 4 * c[1] + 4 * c[3])];
    const [first, second] = [1, 2].map((power) =>
      integral((z) => (centre + sd * z - 0.2) ** power * density(z), (0.2 - centre) / sd, 12),
    );
    within(Math.exp(found[i]), { mean: first, error: Math.sqrt((second - first ** 2) / 16_384) });
  }
});

const volumeOf = (points, reference) => hypervolume(points, reference, { direction: 'maximize' });
const tracedCorners = (partitions) =>
  Object.fromEntries(Object.entries(volumes.cornersOf(partitions)).map(([side, array]) => [side, tensor(array)]));

test("one sample's exclusive volume, with hard constraints, is its gain in hypervolume", async () => {
  for (const m of [2, 3]) {
    const [front, pending, fresh, reference] = [
      draws.uniforms([5, m]),
      draws.uniforms([3, m], 0.2, 1.1),
      draws.uniforms([12, m], 0.3, 1.2),
      new Array(m).fill(0),
    ];
    const found = await evaluate(() => {
      const { lower, upper } = tracedCorners([undominatedCells(front, reference)]);
      const anchored = { objectives: unstack(tensor([pending])), constraints: [tensor([[-1, 1, 0]])] };
      return volumes.exclusiveVolume(unstack(tensor(fresh).expand(1)), anchored, {
        lower: lower.sum(0),
        upper: upper.sum(0),
      });
    });
    const before = [...front, pending[0], pending[2]];
    close(
      found,
      fresh.map((y) => volumeOf([...before, y], reference) - volumeOf(before, reference)),
      1e-10,
    );
  }
});

const [FRONT, REFERENCE] = [
  [
    [0.3, -0.6],
    [-0.5, 0.4],
  ],
  [-2, -2],
];
const fixedCells = () => tracedCorners([undominatedCells(FRONT, REFERENCE)]);

test('expected hypervolume improvement with a pending point and a constraint is that of dense samples', async () => {
  const inputs = () => ({ ...goals([0, 1], [2]), anchors: tensor([anchors[0]]), base: baseOf(1024, 2, 3) });
  const {
    objectives: [a, b],
    constraints: [c],
  } = await evaluate(() => volumes.anchorValues(inputs()));
  const partitions = range(1024).map((s) =>
    undominatedCells(c.data[s] <= 0 ? [...FRONT, [a.data[s], b.data[s]]] : FRONT, REFERENCE),
  );
  const exact = await scores(() => volumes.logHypervolumeGain({ ...inputs(), ...tracedCorners(partitions) }));
  const sampled = await scores(() =>
    volumes.logSampledHypervolumeGain({
      ...inputs(),
      base: baseOf(4096, 2, 3),
      belief: gaussianBelief(goals([0, 1], [2])),
      ...fixedCells(),
    }),
  );
  for (const [i, x] of candidates.entries()) {
    const volume = (f, g, limit, count) =>
      volumeOf(
        [
          ...FRONT,
          ...range(count)
            .filter((j) => limit[j] <= 0)
            .map((j) => [f[j], g[j]]),
        ],
        REFERENCE,
      );
    const expected = monteCarlo(
      [0, 1, 2],
      [anchors[0], x],
      (...sample) => volume(...sample, 2) - volume(...sample, 1),
      3000,
    );
    within(Math.exp(exact[i]), expected);
    within(Math.exp(sampled[i]), expected);
  }
});

test('the confidence bound and the integrated variance count the pending trials', async () => {
  const inputs = () => ({ ...goals([0]), pending: tensor(anchors), sites: tensor(sites), beta: tensor(9) });
  const [now, later] = [denseOf(0).predict(candidates), denseOf(0, anchors).predict(candidates)];
  close(
    await scores(() => improvement.confidenceBound(inputs())),
    add(now.mean, times(later.variance.map(Math.sqrt), 3)),
    1e-7,
  );
  const left = (more) => sum(denseOf(0, [...anchors, ...more]).predict(sites).variance) / sites.length;
  close(
    await scores(() => information.logVarianceReduction(inputs())),
    candidates.map((x) => Math.log(left([]) - left([x]))),
    1e-6,
  );
});

test('GIBBON adds to the pending trials what the batch formula says', async () => {
  const maxima = [1.5, 2.2];
  const batch = (points) => {
    const { mean, variance, covariance } = denseOf(0).predict(points);
    const noisy = add(variance, NOISE);
    const terms = points.flatMap((_, i) =>
      maxima.map((maximum) => {
        const gamma = (maximum - mean[i]) / Math.sqrt(variance[i]);
        const r = density(gamma) / cdf(gamma);
        return Math.log(1 - (variance[i] / noisy[i]) * r * (gamma + r));
      }),
    );
    return (
      (logDeterminant(add(covariance, diag(points.map(() => NOISE)))) -
        sum(noisy.map(Math.log)) -
        sum(terms) / maxima.length) /
      2
    );
  };
  const found = await scores(() =>
    information.gibbonScore({ ...goals([0]), pending: tensor(anchors), maxima: tensor(maxima) }),
  );
  close(
    found,
    candidates.map((x) => batch([...anchors, x]) - batch(anchors)),
    1e-6,
  );
});

test('hotspot entropy is the mean fall over refitted fantasies', async () => {
  const base = () => baseOf(4, 1, 1);
  const normals = flat(await evaluate(() => base().normals[0])).flatMap((z) => [z, -z]);
  const entropy = (gp) => {
    const { mean, variance } = gp.predict(sites);
    return -sum(
      mean
        .map((value, i) => cdf((value - 0.1) / Math.sqrt(variance[i])))
        .map((p) => p * Math.log(p) + (1 - p) * Math.log(1 - p)),
    );
  };
  const expected = candidates.map((x) => {
    const {
      mean: [centre],
      variance: [spread],
    } = denseOf(0).predict([x]);
    return (
      entropy(denseOf(0)) -
      sum(normals.map((z) => entropy(denseOf(0, [x], [centre + z * Math.sqrt(spread + NOISE)])))) / normals.length
    );
  });
  close(
    await scores(() =>
      information.entropyReduction({ ...goals([0]), sites: tensor(sites), threshold: tensor(0.1), base: base() }),
    ),
    expected,
    1e-6,
  );
});

test('the knowledge gradient is the mean of refitted fantasies, for an exact and a sparse GP', async () => {
  const batch = candidates.slice(0, 2);
  const normals = toRows(flat(await evaluate(() => baseOf(5, 3, 1).normals[0])), 3);
  const points = [...batch, anchors[0]];
  const { mean, covariance } = denseOf(0).predict(points);
  const root = cholesky(add(covariance, diag([NOISE, NOISE, NOISE])));
  const fantasies = normals.map((z) =>
    denseOf(
      0,
      points,
      mean.map((value, i) => value + dot(root[i], z)),
    ),
  );
  for (const model of [
    models[0],
    await SparseGP.fit(X, columns[0], { ...FIXED, method: 'sgpr', inducing: X, jitter: 0 }),
  ]) {
    const inputs = () => ({
      objectives: [processOf(model)],
      constraints: [],
      pending: tensor([anchors[0]]),
      base: baseOf(5, 3, 1),
      floor: tensor(-3),
    });
    const [oneShot] = await scores(() => oneShotValue(inputs()), [[...batch, ...sites]]);
    const [discrete] = await scores(() => discreteValue({ ...inputs(), inner: tensor(sites) }), [batch]);
    // Scores are ten times the value.
    close(oneShot / 10, sum(fantasies.map((gp, s) => gp.predict([sites[s]]).mean[0])) / 5, 1e-6);
    close(discrete / 10, sum(fantasies.map((gp) => Math.max(...gp.predict([...sites, ...batch]).mean))) / 5, 1e-6);
  }
});

test('each look-ahead path draws from the model conditioned on that path alone', async () => {
  const [fresh, values] = [draws.uniforms([2, 4, 2]), [2, -1]];
  const found = await evaluate(() => ({
    ...rollOut({
      process: processOf(models[0]),
      seeds: tensor(anchors),
      values: tensor(values),
      candidates: tensor(fresh),
      key: random.key(1),
    }),
    normals: range(2).map((step) => random.normal(random.fold(random.key(1), step), [2, 4])),
  }));
  for (const path of range(2)) {
    const [x, y] = [[anchors[path]], [values[path]]];
    for (const step of range(2)) {
      const { mean, covariance } = denseOf(0, x, y).predict(fresh[step]);
      const sample = cholesky(covariance).map(
        (row, i) => mean[i] + dot(row, toRows(found.normals[step].data, 4)[path]),
      );
      y.push(Math.max(...sample));
      x.push(fresh[step][sample.indexOf(y.at(-1))]);
      assert.is(fresh[step][found.positions.data[2 * step + path]], x.at(-1));
      close(found.values.data[2 * step + path], y.at(-1), 1e-6);
    }
  }
});

const anchored = (processes) => ({ anchors: tensor(anchors), base: baseOf(32, 3, processes) });
const mapped = () => ({ ...goals([0], [1]), pending: tensor(anchors), sites: tensor(sites) });
const chebyshev = () => improvement.chebyshev({ weights: tensor([0.3, 0.7]), ideal: tensor([2, 2]) });
for (const [name, make, x = candidates] of [
  ['improvement', () => improvement.logImprovement({ ...goals([0], [1]), ...anchored(2), best: tensor(0) })],
  [
    'ParEGO',
    () =>
      improvement.logSampledImprovement({
        belief: gaussianBelief(goals([0, 1], [2])),
        scalarise: chebyshev(),
        known: tensor(FRONT),
        ...anchored(3),
      }),
  ],
  [
    'composite improvement',
    () =>
      improvement.logSampledImprovement({
        belief: composite((a, b) => [a.mul(b).sin()]),
        scalarise: improvement.firstObjective(),
        known: tensor([[0]]),
        ...anchored(0),
      }),
  ],
  ['hypervolume', () => volumes.logHypervolumeGain({ ...goals([0, 1], [2]), ...anchored(3), ...fixedCells() })],
  [
    'composite hypervolume',
    () =>
      volumes.logSampledHypervolumeGain({
        belief: composite((a, b) => [a, b.tanh()]),
        ...anchored(0),
        ...fixedCells(),
      }),
  ],
  ['GIBBON', () => information.gibbonScore({ ...mapped(), maxima: tensor([2, 3]) })],
  ['integrated variance', () => information.logVarianceReduction(mapped())],
  ['hotspot entropy', () => information.entropyReduction({ ...mapped(), threshold: tensor(0), base: baseOf(4, 1, 1) })],
  [
    'the knowledge gradient',
    () => oneShotValue({ ...mapped(), base: baseOf(5, 5, 2), floor: tensor(-3) }),
    [[...candidates, ...sites]],
  ],
]) {
  test(`the gradient of ${name} matches central differences`, async () => {
    const direction = generator(3).normals(x.flat(2).length);
    const [slope, difference] = await evaluate(() => {
      const [score, at] = [make(), tensor(x)];
      const step = tensor(direction).reshape(at.shape);
      const f = (points) => score(points).sum();
      return [
        grad(f)(at).mul(step).sum(),
        f(at.add(step.mul(1e-7)))
          .sub(f(at.sub(step.mul(1e-7))))
          .div(2e-7),
      ];
    });
    close(slope, difference, 1e-5);
  });
}

test.run();
