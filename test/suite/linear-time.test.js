// The fused Kalman and Vecchia primitives, through the solvers that use them, at each SIMD level and on each device.
import { GaussianProcess, kernels } from 'matheron';
import { evaluate, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { tracedVecchia, vecchiaDensity } from '../../dist/linalg/vecchia.js';
import { earlierNeighbours, nearest, neighbourTree } from '../../dist/tensor/primitives/neighbours.js';
import { close, fails } from '../support/assert.js';
import { range, sum, toRows } from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { agreesWithDense, lossAt } from '../support/linear-time.js';
import { generator, regressionData } from '../support/random.js';

const random = generator(4);
const FIXED = { mean: 0.3, optimize: false };

/** A kernel and its formula, from a name and options, or from an operator and some such. */
function both([name, ...rest]) {
  if (name !== '+' && name !== '*') return { kernel: kernels[name](rest[0]), k: formulas[name](rest[0]) };
  return rest.map(both).reduce((a, b) => ({
    kernel: name === '+' ? a.kernel.plus(b.kernel) : a.kernel.times(b.kernel),
    k: (u, v) => (name === '+' ? a.k(u, v) + b.k(u, v) : a.k(u, v) * b.k(u, v)),
  }));
}

const own = (lengthscale, variance = 0.7) => ({ lengthscale, variance });
const season = ['periodic', { period: 2.3, ...own(0.9) }];
const line = ['linear', { variance: 0.01, centre: 0 }];

// The rows cross a mark, are in no order, and repeat. So do the points, which also lie beyond both ends.
const times = range(270).map((i) => [i % 50 === 7 ? 5 : random.uniform(0, 20)]);
const values = times.map(([t]) => Math.sin(t) + 0.2 * random.normal());
const points = [[25], [-3], [5], [19.7], [0.4], [5], [11]];

for (const formula of [
  ['matern12', own(2)],
  ['matern32', own(2)],
  ['matern52', own(2)],
  ['+', ['matern52', own(5)], ['matern12', own(0.3)], line, ['constant', { variance: 2 }]],
  ['*', ['matern52', own(3)], ['matern32', own(2)]],
  ['+', ['*', season, ['matern32', own(9)]], ['*', line, ['matern12', own(4)]]],
]) {
  const { kernel, k } = both(formula);
  test(`state space equals dense: ${kernel}`, async () => {
    const noise = times.map((_, i) => 0.02 + 0.01 * (i % 5));
    const gp = await GaussianProcess.fit(times, values, { ...FIXED, kernel, noise, solver: 'state-space' });
    await agreesWithDense(gp, { k, X: times, y: values, noise, mean: 0.3 }, points, 1e-8);
  });

  test(`state space has Cholesky's gradient: ${kernel}`, async () => {
    const [found, expected] = await Promise.all(
      ['state-space', 'cholesky'].map((method) => lossAt(times, values, kernel, { method })),
    );
    close(found.value, expected.value, 1e-8);
    close(found.gradient, expected.gradient, 1e-7);
  });
}

const { X, y, Xs } = regressionData({ n: 27, d: 3, m: 4 });

for (const formula of [
  ['matern12', own([0.5, 1, 2])],
  [
    '+',
    ['*', ['rbf', own([1, 2, 3])], ['rationalQuadratic', { ...own(1), alpha: 2 }]],
    line,
    ['constant', { variance: 2 }],
  ],
  [
    '+',
    ['matern52', own(0.4)],
    ['*', ['matern32', own(1)], ['polynomial', { degree: 2, offset: 1, variance: 0.3, centre: 0 }]],
  ],
]) {
  const { kernel, k } = both(formula);
  test(`with every earlier row as a neighbour, Vecchia equals dense: ${kernel}`, async () => {
    const solver = { method: 'vecchia', neighbors: 26 };
    const gp = await GaussianProcess.fit(X, y, { ...FIXED, kernel, noise: 0.05, solver });
    await agreesWithDense(gp, { k, X, y, noise: 0.05, mean: 0.3 }, Xs, 1e-9);
    const [found, expected] = [await lossAt(X, y, kernel, solver), await lossAt(X, y, kernel, { method: 'cholesky' })];
    close([found.value, found.gradient], [expected.value, expected.gradient], 1e-9);
  });
}

test('with few neighbours, the fused conditionals equal the traced ones', async () => {
  const data = regressionData({ n: 700, d: 2 });
  const [fused, traced] = await evaluate(() => {
    const [x, targets, noise] = [tensor(data.X), tensor(data.y), tensor(data.y.map((v) => 0.01 + 0.01 * v * v))];
    const covariance = kernels.matern32(own(0.3)).operator(x).source().covariance;
    const sets = earlierNeighbours(neighbourTree(x), 9);
    return [vecchiaDensity, tracedVecchia].map((density) => density(covariance, x, noise, targets, sets));
  });
  for (const name of Object.keys(traced)) close(fused[name], traced[name], 1e-10, { label: name });
});

test('a neighbour outside the rows is refused', async () => {
  const density = () => {
    const [x, sets] = [tensor(X), { rows: tensor([1], 'int32'), neighbours: tensor([[27]], 'int32') }];
    return vecchiaDensity(kernels.rbf().operator(x).source().covariance, x, tensor(y).abs(), tensor(y), sets).value;
  };
  await fails(() => evaluate(density), 'INVALID_INPUT', /index 27/);
});

for (const [n, d] of [
  [1, 1],
  [30, 5],
  [500, 2],
]) {
  test(`the order is max-min, and the neighbours are the nearest earlier ones: ${n} × ${d}`, async () => {
    const cloud = random.uniforms([n, d]).map((point, i, all) => (i % 9 === 8 ? all[i - 1] : point));
    const queries = random.uniforms([6, d], -1, 2);
    const found = await evaluate(() => {
      const tree = neighbourTree(tensor(cloud));
      return { ...earlierNeighbours(tree, 7), ranks: tree.ranks, near: nearest(tree, tensor(queries), 4) };
    });
    const distance = (a, b) => sum(a.map((value, j) => (value - b[j]) ** 2));
    const least = (point, rows, count) =>
      rows
        .map((i) => distance(point, cloud[i]))
        .sort((a, b) => a - b)
        .slice(0, count);
    const distances = (point, rows) => [...rows].filter((i) => i >= 0).map((i) => distance(point, cloud[i]));
    const order = [];
    for (const [i, rank] of found.ranks.data.entries()) order[rank] = found.rows.data[i];
    assert.equal(
      order.toSorted((a, b) => a - b),
      range(n),
    );
    let gaps = cloud.map(() => Infinity);
    for (const row of order) {
      assert.is(gaps[row], Math.max(...gaps));
      gaps = gaps.map((gap, i) => Math.min(gap, distance(cloud[i], cloud[row])));
    }
    for (const [i, rows] of toRows(found.neighbours.data, 7).entries()) {
      const point = cloud[found.rows.data[i]];
      assert.equal(distances(point, rows), least(point, order.slice(0, found.ranks.data[i]), 7));
    }
    for (const [i, rows] of toRows(found.near.data, 4).entries())
      assert.equal(distances(queries[i], rows), least(queries[i], order, 4));
  });
}

test.run();
