// Classes of model that are named in the options, and so fitted as they are.
import { GaussianProcess, kernels, TableModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inputsOf } from '../../dist/table/inputs.js';
import { readKernel } from '../../dist/table/learn/kernel-formula.js';
import { chooseModel } from '../../dist/table/learn/named.js';
import { close, fails } from '../support/assert.js';
import { range } from '../support/dense.js';
import { regressionData } from '../support/random.js';
import { average } from './support.js';

const xs = range(24).map((i) => i / 8);
const wave = (x, i) => Math.sin(x) + 0.02 * Math.sin(i * i);

test('a class follows from the target and the size, and must suit the options', async () => {
  const sized = (n, d, schema = {}, gap = 0) => {
    const width = schema.targets?.length ?? 1;
    const Y = { data: new Float64Array(n * width).fill(gap, 0, 1), shape: [n, width] };
    return [
      { X: { shape: [n, d] }, Y },
      { inputs: [], target: 'y', ...schema },
    ];
  };
  const [classes, several] = [{ classes: ['a', 'b'] }, { targets: ['y', 'z', 'w'] }];
  for (const [name, data, exactly = false] of [
    ['exact', sized(10_000, 5)],
    ['sparse', sized(10_001, 5)],
    ['exact', sized(10_001, 5), true],
    ['grid', sized(10_001, 2)],
    ['variational', sized(150_001, 5)],
    ['classifier', sized(20_000, 5, classes)],
    ['variational', sized(20_001, 5, classes)],
    ['multi-task', sized(4000, 5, several)],
    ['collaborative', sized(4000, 5, several, Number.NaN)],
    ['high-order', sized(10, 5, { field: [4, 4] })],
  ]) {
    assert.is(chooseModel(...data, exactly)[0], name);
  }
  const fit = (y, options) => TableModel.fit({ x: [1, 2, 3], y }, { target: 'y', ...options });
  await fails(() => fit(['a', 'b', 'a'], { model: 'grid' }), 'INVALID_OPTION', /variational or classifier/);
  await fails(() => fit([1, 2, 3], { model: 'sparse', solver: 'cg' }), 'INVALID_OPTION', /options.solver/);
});

for (const model of ['sparse', 'grid', 'variational', 'collaborative']) {
  test(`the ${model} model learns a wave, and its file is of format 1`, async () => {
    const rows = xs.map((x, i) => ({ x, y: wave(x, i), z: -wave(x, i + 1) }));
    const fitted = await TableModel.fit(rows, {
      target: model === 'collaborative' ? ['y', 'z'] : ['y'],
      inputs: ['x'],
      model,
    });
    const [{ y }] = await fitted.predict([{ x: 1.3 }]);
    close(y.mean, Math.sin(1.3), 0.05);
    assert.ok(y.sd > 0.003 && y.sd < 0.1, `${y.sd}`);
    assert.ok(Buffer.from(await fitted.toBytes()).includes('"version":"1"'));
  });
}

test("a variational classifier's probabilities follow the order of the classes", async () => {
  for (const labels of [
    ['b', 'a'],
    ['c', 'a', 'b'],
  ]) {
    const rows = xs.map((x, i) => ({ x, y: labels[Math.floor((i * labels.length) / 24)] }));
    const ends = await (await TableModel.fit(rows, { target: 'y', model: 'variational' })).predict({ x: [0.2, 2.7] });
    assert.equal(
      ends.map(({ label }) => label),
      [labels[0], labels.at(-1)],
    );
    close(average(Object.values(ends[0].probabilities)) * labels.length, 1, 1e-9);
  }
});

test('a formula makes the kernel that the library would', async () => {
  const encodings = [{ kind: 'category', categories: ['a', 'b'] }, { kind: 'date' }];
  const inputs = inputsOf({ inputs: ['kind', 'day (UTC)'], encodings });
  const season = kernels.periodic({ period: 100, columns: [2] }).times(kernels.rbf({ columns: [0, 1] }));
  assert.equal(
    readKernel('Matern32 + periodic(day (utc), period=1e+2) * rbf(kind)', inputs).toJSON(),
    kernels.matern32().plus(season).toJSON(),
  );
  await fails(() => readKernel('rbf + wobbly', inputs), 'INVALID_OPTION', /"wobbly".*matern52/);
  await fails(() => readKernel('rbf(depth)', inputs), 'INVALID_INPUT', /no column "depth"/);
});

test('cross-validation gives the scores of fitting each fold by hand', async () => {
  const { X, y: around } = regressionData({ n: 20 });
  const y = around.map((value) => value - 5);
  const rows = X.map(([a, b], i) => ({ a, b, y: y[i] }));
  const scores = await TableModel.crossValidate(rows, { target: 'y', model: 'exact', folds: 2, shuffle: false });
  const [own, blind] = [[], []];
  for (const [held, kept] of [
    [0, 10],
    [10, 0],
  ]) {
    const seen = y.slice(kept, kept + 10);
    const gp = await GaussianProcess.fit(X.slice(kept, kept + 10), seen);
    const { mean, variance } = await gp.predict(X.slice(held, held + 10), { noise: true });
    const spread = average(seen.map((value) => (value - average(seen)) ** 2));
    own.push(...range(10).map((i) => [y[held + i] - mean[i], variance[i]]));
    blind.push(...range(10).map((i) => [y[held + i] - average(seen), spread]));
  }
  for (const [{ rmse, mae, logDensity, coverage }, pairs] of [
    [scores, own],
    [scores.baseline, blind],
  ]) {
    const over = (f) => average(pairs.map((pair) => f(...pair)));
    const expected = [
      Math.sqrt(over((e) => e * e)),
      over(Math.abs),
      over((e, v) => Math.log(Math.exp((-e * e) / (2 * v)) / Math.sqrt(2 * Math.PI * v))),
      over((e, v) => Number(Math.abs(e) <= 1.96 * Math.sqrt(v))),
    ];
    close([rmse, mae, logDensity, coverage], expected, 1e-9);
  }
});

test.run();
