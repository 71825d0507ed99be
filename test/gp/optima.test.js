// Data on which a fit could end, with no sign of it, at a poor optimum.
import { readFileSync } from 'node:fs';
import { GaussianProcess, kernels, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import { range, rmse, sum } from '../support/dense.js';
import { generator } from '../support/random.js';

const wave = (t, period) => Math.sin((2 * Math.PI * t) / period);
const errorOf = async (model, points, f) => rmse([...(await model.predict(points)).mean], points.map(f));

test('placeholders among the inputs leave the fit of the other rows alone', async () => {
  const { uniform, normal } = generator(1);
  const f = ([a, b]) => Math.sin(a) + b;
  const [X, Xs] = [60, 50].map((n) => range(n).map((i) => [6 * uniform(), i % 2]));
  const y = X.map((x) => f(x) + 0.03 * normal());
  for (const [column, rows, value] of [
    [0, 1, 99_999],
    [0, 20, -999],
    [1, 1, -999],
  ]) {
    const spoiled = X.map((x, i) => (i < rows ? x.with(column, value) : x));
    const targets = y.map((target, i) => (i < rows && rows > 1 ? 0.5 + 0.03 * normal() : target));
    const error = await errorOf(await GaussianProcess.fit(spoiled, targets), Xs, f);
    assert.ok(error < 0.06, `${error} with ${rows} of ${value}`);
  }
});

test('far values that are data are still spanned', async () => {
  const { normal } = generator(2);
  const x = [...range(40).map((i) => i * 1e-6), 1, 2, 3, 4, 5, 6];
  const gp = await GaussianProcess.fit(
    x,
    x.map((t) => t + 0.01 * normal()),
  );
  assert.ok((await errorOf(gp, [1.5, 4.5], (t) => t)) < 0.05);
});

const years = range(30).map((i) => 2000 + i);
const sales = years.map((t) => 100 + 3 * (t - 2000) + 2 * Math.sin(t * t));

function leastSquares(at) {
  const level = sum(sales) / 30;
  const slope = sum(years.map((t, i) => (t - 2014.5) * (sales[i] - level))) / sum(years.map((t) => (t - 2014.5) ** 2));
  return level + slope * (at - 2014.5);
}

test('a line in years or timestamps is the line of least squares', async () => {
  const { linear, constant, polynomial } = kernels;
  for (const [kernel, options] of [
    [linear()],
    [linear().plus(constant())],
    [linear().plus(constant()), { mean: 0 }],
    [polynomial({ degree: 1 })],
  ]) {
    for (const unit of [(t) => t, (t) => 1.7e9 + 60 * t]) {
      const gp = await GaussianProcess.fit(years.map(unit), sales, { kernel, ...options });
      close((await gp.predict([unit(2044)])).mean, [leastSquares(2044)], 0.005, { label: `${kernel}` });
    }
  }
});

test('a line that is given values, or must supply the level, still passes through 0', async () => {
  const doubled = years.map((t) => 2 * t);
  for (const options of [{ kernel: kernels.linear() }, { kernel: kernels.linear({ variance: 4 }), optimize: false }]) {
    const gp = await GaussianProcess.fit(years, doubled, { ...options, mean: 0 });
    close((await gp.predict([0, 1000])).mean, [0, 2000], 0.01);
    assert.equal(Object.keys(gp.hyperparameters.kernel.parameters), ['variance']);
  }
});

test('a file with a centred line opens', async () => {
  const saved = readFileSync(new URL('../fixtures/format-2/centred-line.safetensors', import.meta.url));
  assert.match(saved.toString('latin1'), '"version":"2"');
  close((await (await loadModel(saved)).predict([2044])).mean, [leastSquares(2044)], 0.005);
});

test('two periodic terms take two seasons', async () => {
  const { normal } = generator(3);
  const f = (t) => 4 * [0, 1, 1.2, 1.1, 1.5, -2, -2.8][t % 7] + 10 * wave(t, 45);
  const y = range(150).map((t) => f(t) + normal());
  for (const second of [kernels.periodic(), kernels.periodic({ period: 50 })]) {
    const gp = await GaussianProcess.fit(range(150), y, { kernel: kernels.periodic().plus(second) });
    const { '0.period': a, '1.period': b } = gp.hyperparameters.kernel.parameters;
    close([Math.min(a, b) / 7, Math.max(a, b) / 45], [1, 1], 0.01);
  }
});

test('a rough guess at a period, or bounds, do as well as the truth', async () => {
  const { normal } = generator(4);
  const x = range(100).map((i) => 6 * i);
  const y = x.map((t) => wave(t, 41) + 0.2 * normal());
  for (const period of [45, 33, 100, { min: 30, max: 60 }]) {
    const gp = await GaussianProcess.fit(x, y, { kernel: kernels.periodic({ period }), optimize: { restarts: 0 } });
    close(Number(gp.hyperparameters.kernel.parameters.period) / 41, 1, 0.01);
  }
  const kept = await GaussianProcess.fit(x, y, { kernel: kernels.periodic({ period: 45 }), optimize: false });
  assert.is(kept.hyperparameters.kernel.parameters.period, 45);
});

test.run();
