import { GaussianProcess, GridGP, kernels, loadModel } from 'matheron';
import { linear, mlp } from 'matheron/nn';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';

const { range, matmul, transpose } = dense;
const fixed = { noise: 0.01, mean: 0, optimize: false };

/** The posterior given y = W f(U) + noise, for cubic interpolation W from a grid U around X. */
function interpolated(k, { X, y, Xs }, grid) {
  const axes = transpose(X).map((values, j) => {
    const spacing = (Math.max(...values) - Math.min(...values)) / (grid[j] - 4);
    return { spacing, nodes: range(grid[j]).map((i) => Math.min(...values) + (i - 1.5) * spacing) };
  });
  const U = axes.reduce((points, { nodes }) => points.flatMap((point) => nodes.map((node) => [...point, node])), [[]]);
  const keys = (h) => (h <= 1 ? 1.5 * h ** 3 - 2.5 * h * h + 1 : h < 2 ? -0.5 * h ** 3 + 2.5 * h * h - 4 * h + 2 : 0);
  const W = dense.gram(
    (x, u) => x.reduce((weight, value, j) => weight * keys(Math.abs(value - u[j]) / axes[j].spacing), 1),
    X,
    U,
  );
  const A = dense.add(matmul(matmul(W, dense.gram(k, U)), transpose(W)), dense.times(dense.identity(X.length), 0.01));
  const cross = matmul(W, dense.gram(k, U, Xs));
  return {
    logMarginalLikelihood: dense.logDensity(A, dense.column(y)),
    mean: matmul(transpose(cross), dense.solve(A, dense.column(y))),
    covariance: dense.subtract(dense.gram(k, Xs), matmul(transpose(cross), dense.solve(A, cross))),
  };
}

const rough = { lengthscale: 0.7, variance: 1.3 };
const waves = { variance: [1], frequency: [[0.6, -0.9]], lengthscale: [[1, 2]] };
const cases = [
  ['one column', [21], kernels.matern32(rough), formulas.matern32(rough)],
  [
    'a product over two columns',
    [9, 12],
    kernels.rbf({ ...rough, columns: [0] }).times(kernels.matern32({ ...rough, columns: [1] })),
    (a, b) => formulas.rbf(rough)([a[0]], [b[0]]) * formulas.matern32(rough)([a[1]], [b[1]]),
  ],
  ['waves that are not even in each column', [8, 7], kernels.spectralMixture(waves), formulas.spectralMixture(waves)],
  ['three columns', [6, 5, 7], kernels.matern52(rough), formulas.matern52(rough)],
];

for (const [name, grid, kernel, k] of cases) {
  for (const solver of ['cholesky', 'cg']) {
    test(`${name} match the dense interpolated model, inside the grid and outside: ${solver}`, async () => {
      const data = regressionData({ n: 130, d: grid.length, m: 6 });
      data.Xs.push(grid.map(() => 1.8));
      const expected = interpolated(k, data, grid);
      const gp = await GridGP.fit(data.X, data.y, { ...fixed, kernel, grid, solver });
      const { mean, covariance } = await gp.predict(data.Xs, { covariance: true });
      close(mean, expected.mean, 1e-5);
      close(covariance, expected.covariance, 1e-5);
      close(gp.logMarginalLikelihood, expected.logMarginalLikelihood, 1, { scale: 4 * gp.report.standardError + 1e-4 });
      assert.equal([gp.grid, gp.report.likelihood], [grid, 'approximation']);
    });
  }
}

test('with no options it learns what the exact GP does', async () => {
  const { X, y, Xs } = regressionData({ n: 400, noise: 0.1 });
  const [grid, exact] = await Promise.all([GridGP, GaussianProcess].map((Class) => Class.fit(X, y)));
  close((await grid.predict(Xs)).mean, (await exact.predict(Xs)).mean, 0.005);
  close(grid.hyperparameters.noise, exact.hyperparameters.noise, 0.02);
  close(await grid.gradient(Xs), await exact.gradient(Xs), 0.02);
  assert.equal(grid.report.warnings, []);
});

test('it fits twenty thousand timestamps', async () => {
  const { normal } = generator(1);
  const f = (t) => 20 + 5 * Math.sin((t - 1.7e9) / 3e4);
  const t = range(20_000).map((i) => 1.7e9 + 60 * i);
  const gp = await GridGP.fit(
    t,
    t.map((value) => f(value) + normal()),
    { grid: 512, optimize: { iterations: 8 }, solver: { preconditioner: { rank: 100 } } },
  );
  const queries = range(50).map((i) => 1.7e9 + 2.3e4 * i + 1e4);
  assert.ok(dense.rmse((await gp.predict(queries, { variance: false })).mean, queries.map(f)) < 0.15);
  assert.is(gp.report.training.rows, 20_000);
});

test('a coarse grid is reported', async () => {
  const { X, y } = regressionData({ n: 50, d: 1 });
  const { report } = await GridGP.fit(X, y, { ...fixed, kernel: kernels.rbf({ lengthscale: 0.05 }), grid: 8 });
  assert.match(report.warnings.join(), /too coarse/);
});

for (const Class of [GaussianProcess, GridGP]) {
  test(`a deep kernel finds the one direction that matters among twelve, and is saved whole: ${Class.name}`, async () => {
    const { normals, normal } = generator(2);
    const f = (x) => Math.sin(dense.sum(x) / 200);
    const [X, Xs] = [200, 50].map((n) => dense.times(normals(n, 12), 100));
    const y = X.map((x) => f(x) + 0.02 * normal());
    const kernel = kernels.deep({ network: linear(12, 1) });
    const gp = await Class.fit(X, y, { kernel, ...(Class === GridGP && { grid: 64 }) });
    const predicted = await gp.predict(Xs);
    const plain = await (await GaussianProcess.fit(X, y)).predict(Xs);
    assert.ok(dense.rmse(predicted.mean, Xs.map(f)) < dense.rmse(plain.mean, Xs.map(f)) / 3);
    const loaded = await loadModel(await gp.toBytes());
    assert.instance(loaded, Class);
    assert.equal(await loaded.predict(Xs), predicted);
  });
}

test('conditioning moves the grid to cover the new rows', async () => {
  const { X, y, Xs } = regressionData({ n: 40, d: 1 });
  const options = { ...fixed, kernel: kernels.rbf(rough), grid: 64 };
  const child = await (await GridGP.fit(X, y, options)).condition([[3]], [1]);
  assert.instance(child, GridGP);
  assert.equal(await child.predict(Xs), await (await GridGP.fit([...X, [3]], [...y, 1], options)).predict(Xs));
});

test('a format 1 file opens and matches dense', async () => {
  const gp = await loadModel(new URL('../fixtures/format-1/grid-gp.safetensors', import.meta.url));
  const data = regressionData({ n: 12 });
  close((await gp.predict(data.Xs)).mean, interpolated(formulas.matern52(rough), data, [6, 7]).mean, 1e-5);
});

const { X, y } = regressionData({ n: 10, d: 5 });
const pair = X.map((x) => x.slice(0, 2));
const misuses = [
  [() => GridGP.fit(X, y), 'INVALID_OPTION', /4 columns, not 5.*kernels\.deep/],
  [() => GridGP.fit(pair, y, { grid: 1e6 }), 'OUT_OF_MEMORY', /1000000 × 1000000 nodes/],
  [() => GridGP.fit(pair, y, { grid: [8] }), 'INVALID_OPTION', /2 axes/],
  [() => GridGP.fit(pair, y, { grid: 4 }), 'INVALID_OPTION', /options\.grid/],
  [() => GridGP.fit(pair, y, { kernel: kernels.rbf().plus(kernels.linear()) }), 'INVALID_OPTION', /linear part/],
  [() => GridGP.fit(X, y, { kernel: kernels.deep({ network: mlp([4, 3, 2]) }) }), 'INVALID_OPTION', /takes 4 inputs/],
  [() => kernels.deep({}), 'INVALID_OPTION', /deep\.network/],
];
for (const [call, code, pattern] of misuses) test(`misuse: ${pattern.source}`, () => fails(call, code, pattern));

test.run();
