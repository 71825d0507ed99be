import { GaussianProcess, GridGP, kernels, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';

const fixed = { noise: 0.01, mean: 0, optimize: false };
const [sharp, smooth] = [
  { lengthscale: 0.3, variance: 1.3 },
  { lengthscale: 2, variance: 0.8 },
];
const kernel = kernels.rbf({ ...sharp, columns: [2] }).times(kernels.matern52({ ...smooth, columns: [0, 1, 3, 4, 5] }));
const k = (a, b) =>
  formulas.rbf(sharp)([a[2]], [b[2]]) * formulas.matern52(smooth)(a.toSpliced(2, 1), b.toSpliced(2, 1));
const { X, y, Xs } = regressionData({ n: 30, d: 6, m: 5 });

for (const solver of ['cholesky', 'cg']) {
  test(`at full rank on a fine grid, a product over six columns is the exact GP: ${solver}`, async () => {
    const gp = await GridGP.fit(X, y, { ...fixed, kernel, grid: 512, rank: 30, solver });
    const [A, cross] = [dense.add(dense.gram(k, X), dense.times(dense.identity(30), 0.01)), dense.gram(k, Xs, X)];
    const found = await gp.predict(Xs, { covariance: true });
    close(found.mean, dense.matmul(cross, dense.solve(A, dense.column(y))), 1e-5);
    close(
      found.covariance,
      dense.subtract(dense.gram(k, Xs), dense.matmul(cross, dense.solve(A, dense.transpose(cross)))),
      1e-5,
    );
    assert.equal([gp.grid, gp.report.warnings], [[512], []]);
  });
}

test('a rank that is too low is reported, and survives saving', async () => {
  const gp = await GridGP.fit(X, y, { ...fixed, kernel, rank: 2 });
  assert.match(gp.report.warnings[0], /options\.rank/);
  const loaded = await loadModel(await gp.toBytes());
  close((await loaded.predict(Xs)).variance, (await gp.predict(Xs)).variance, 1e-9);
});

test('training finds fine detail along the grid, nearly as well as the exact GP', async () => {
  const random = generator(5);
  const f = (x) => Math.sin(25 * x[0]) * (1 + x[1]);
  const [points, tests] = [random.uniforms([250, 5]), random.uniforms([50, 5])];
  const targets = points.map((x) => f(x) + 0.1 * random.normal());
  const product = kernels.rbf({ columns: [0] }).times(kernels.rbf({ columns: [1, 2, 3, 4] }));
  const options = { kernel: product, optimize: { restarts: 0 } };
  const error = async (gp) => dense.rmse((await gp.predict(tests, { variance: false })).mean, tests.map(f));
  const exact = await error(await GaussianProcess.fit(points, targets, options));
  const found = await error(await GridGP.fit(points, targets, { ...options, grid: 64, rank: 8 }));
  assert.ok(found < 1.5 * exact, `${found} against ${exact}`);
});

test('a rank without a product, or a first factor that is too wide, is refused', async () => {
  await fails(() => GridGP.fit([1, 2], [1, 2], { rank: 4 }), 'INVALID_OPTION', /options\.rank is for a product/);
  await fails(
    () => GridGP.fit(X, y, { kernel: kernels.rbf().times(kernel) }),
    'INVALID_OPTION',
    /can span 4 columns, not 6/,
  );
});

test.run();
