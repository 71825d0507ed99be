// Noise that resists outliers, against a fit to the rows that are none.
import { GaussianProcess, kernels, loadModel, noises, transforms } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

const X = dense.range(80).map((i) => [i / 10]);
const clean = generator(3)
  .normals(80)
  .map((error, i) => 5 + Math.sin(i / 10) + 0.05 * error);
const spoiled = { 7: 40, 30: 3.5, 31: 7, 62: 1e4 };
const y = clean.map((value, i) => spoiled[i] ?? value);
const rows = Object.keys(spoiled).map(Number);
const Xs = rows.map((i) => X[i]);
const others = (values) => values.filter((_, i) => !(i in spoiled));

for (const solver of ['cholesky', 'cg', 'vecchia', 'state-space']) {
  test(`outliers are found, and leave the fit as it is without them: ${solver}`, async () => {
    const gp = await GaussianProcess.fit(X, y, { noise: noises.robust(), solver });
    assert.equal(gp.outliers, rows);
    const [found, expected] = [gp, await GaussianProcess.fit(others(X), others(y))].map((model) =>
      model.predict(Xs, { noise: true }),
    );
    close((await found).mean, (await expected).mean, 1e-3);
    close((await found).variance, (await expected).variance, 0.05);
  });
}

test("an outlier's noise is its squared error, which a file keeps, and new rows are screened too", async () => {
  const values = { lengthscale: 2, variance: 1 };
  const options = { kernel: kernels.matern52(values), noise: 0.0025, mean: 5, optimize: false };
  const one = clean.with(30, 8);
  const gp = await loadModel(
    await (await GaussianProcess.fit(X, one, { ...options, parts: { noise: noises.robust() } })).toBytes(),
  );
  const reference = (keep, noise) =>
    dense.gaussianProcess({ k: formulas.matern52(values), X: keep(X), y: keep(one), noise, mean: 5 });
  const error = 8 - reference((all) => all.toSpliced(30, 1), new Array(79).fill(0.0025)).predict([X[30]]).mean[0];
  const noise = X.map((_, i) => 0.0025 + (i === 30 ? error ** 2 : 0));
  close((await gp.predict(Xs)).mean, reference((all) => all, noise).predict(Xs).mean, 1e-8);
  assert.ok((await gp.leaveOneOut()).variance[30] < 0.01);
  assert.equal((await gp.condition([[1.05], [2.05]], [5.87, -3])).outliers, [30, 81]);
});

test('clean rows are left alone, and varying noise and a transform may be robust too', async () => {
  assert.equal((await GaussianProcess.fit(X, clean, { noise: noises.robust() })).outliers, []);
  const gp = await GaussianProcess.fit(X, y, { noise: noises.varying({ robust: true }), transform: transforms.log() });
  close(
    (await gp.predict(Xs)).mean,
    Xs.map(([x]) => 5 + Math.sin(x)),
    0.01,
  );
});

test.run();
