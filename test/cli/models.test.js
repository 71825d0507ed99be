import { GaussianProcess, kernels } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inputsOf } from '../../dist/cli/data/encode.js';
import { chooseModel } from '../../dist/cli/models/choose.js';
import { forecast, likeliest } from '../../dist/cli/models/forecast.js';
import { readKernel } from '../../dist/cli/models/kernel-formula.js';
import { relevanceOf } from '../../dist/cli/models/relevance.js';
import { assignFolds, crossValidate, scoresOf } from '../../dist/cli/models/validation.js';
import { close, fails } from '../support/assert.js';
import { range } from '../support/dense.js';
import { generator, regressionData } from '../support/random.js';
import { read } from './support.js';

const average = (values) => values.reduce((sum, value) => sum + value) / values.length;

test('the model follows from the target and the size', async () => {
  const sized = (n, d, schema = {}, gap = 0) => {
    const width = schema.targets?.length ?? 1;
    const Y = { data: new Float64Array(n * width).fill(gap, 0, 1), shape: [n, width] };
    return { X: { shape: [n, d] }, Y, schema: { inputs: [], target: 'y', ...schema } };
  };
  const [classes, several] = [{ classes: ['a', 'b'] }, { targets: ['y', 'z', 'w'] }];
  for (const [name, data, flags = {}] of [
    ['exact', sized(10_000, 5)],
    ['sparse', sized(10_001, 5)],
    ['exact', sized(10_001, 5), { solver: 'cg' }],
    ['grid', sized(10_001, 2)],
    ['variational', sized(150_001, 5)],
    ['classifier', sized(20_000, 5, classes)],
    ['variational', sized(20_001, 5, classes)],
    ['multi-task', sized(4000, 5, several)],
    ['collaborative', sized(4000, 5, several, Number.NaN)],
    ['high-order', sized(10, 5, { field: [4, 4] })],
  ]) {
    assert.is(chooseModel(data, flags).name, name);
  }
  await fails(
    () => chooseModel(sized(9, 1, classes), { model: 'grid' }),
    'INVALID_OPTION',
    /variational or classifier/,
  );
  await fails(() => chooseModel(sized(9, 1), { model: 'sparse', solver: 'cg' }), 'INVALID_OPTION', /--solver/);
});

const xs = range(24).map((i) => i / 8);
const wave = (x, i) => Math.sin(x) + 0.02 * Math.sin(i * i);
for (const model of ['sparse', 'grid', 'variational', 'collaborative']) {
  test(`--model ${model} learns a wave`, async () => {
    const target = [model === 'collaborative' ? 'y,z' : 'y'];
    const data = await read(['x,y,z', ...xs.map((x, i) => [x, wave(x, i), -wave(x, i + 1)])], {
      target,
      inputs: ['x'],
    });
    const fitted = await chooseModel(data, { model }).fit(data);
    const { mean, variance } = await forecast(fitted, { data: Float64Array.of(1.3), shape: [1, 1] }, () => {});
    close(mean[0], Math.sin(1.3), 0.05);
    assert.ok(variance[0] > 1e-5 && variance[0] < 0.01, `${variance[0]}`);
  });
}

test('probabilities follow the order of the classes, in either model, even if a fit lacks one', async () => {
  const labelled = (labels) => read(['x,y', ...xs.map((x, i) => [x, labels[Math.floor((i * labels.length) / 24)]])]);
  const ends = { data: Float64Array.of(0.2, 2.7), shape: [2, 1] };
  const [two, three] = [await labelled(['b', 'a']), await labelled(['c', 'a', 'b'])];
  const lacking = { ...two, Y: { ...two.Y, data: two.Y.data.map((k) => k + 1) }, schema: three.schema };
  for (const [model, data, expected] of [
    ['variational', two, [1, 0]],
    ['variational', three, [2, 1]],
    ['classifier', lacking, [2, 1]],
  ]) {
    const predicted = await forecast(await chooseModel(data, { model }).fit(data), ends);
    assert.equal([likeliest(predicted, 0), likeliest(predicted, 1)], expected);
    close(average(predicted.mean) * data.schema.classes.length, 1, 1e-9);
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

test('the relevance of a sum is the share of its variance, whatever the units', async () => {
  const X = generator(2)
    .uniforms([200, 3])
    .map(([a, b, c]) => [1000 * a, b, c]);
  const gp = await GaussianProcess.fit(
    X,
    X.map(([a, b]) => a / 1000 + 2 * b),
    { kernel: kernels.linear(), mean: 0 },
  );
  const relevance = await relevanceOf(
    gp,
    { inputs: ['a', 'b', 'c'] },
    { data: Float64Array.from(X.flat()), shape: [200, 3] },
  );
  assert.equal(
    relevance.map(({ column }) => column),
    ['b', 'a', 'c'],
  );
  close(
    relevance.map(({ share }) => share),
    [0.8, 0.2, 0],
    0.05,
    { scale: 1 },
  );
});

test('cross-validation gives the scores of fitting each fold by hand', async () => {
  const { X, y } = regressionData({ n: 20 });
  const data = await read(['a,b,y', ...X.map((x, i) => [...x, y[i]])]);
  const forecasts = await crossValidate(data, chooseModel(data, {}), { folds: 2, shuffle: false }, () => {});
  const [scores] = scoresOf(data.Y, data.schema, forecasts);
  const guesses = { model: [], baseline: [] };
  for (const [held, kept] of [
    [0, 10],
    [10, 0],
  ]) {
    const seen = y.slice(kept, kept + 10);
    const gp = await GaussianProcess.fit(X.slice(kept, kept + 10), seen);
    const { mean, variance } = await gp.predict(X.slice(held, held + 10), { noise: true });
    const spread = average(seen.map((value) => (value - average(seen)) ** 2));
    guesses.model.push(...range(10).map((i) => [y[held + i] - mean[i], variance[i]]));
    guesses.baseline.push(...range(10).map((i) => [y[held + i] - average(seen), spread]));
  }
  for (const [who, pairs] of Object.entries(guesses)) {
    const { rmse, mae, logDensity, coverage } = scores[who];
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

test('shuffled folds share each class evenly, and depend on the seed', async () => {
  const data = await read(['x,y', ...range(30).map((i) => [i, i < 5 ? 'rare' : 'usual'])]);
  const folds = assignFolds(data, {});
  assert.equal([...folds.subarray(0, 5)].sort(), range(5));
  assert.equal(
    [...folds].sort(),
    range(30).map((i) => Math.floor(i / 6)),
  );
  assert.not.equal(folds, assignFolds(data, { seed: 1 }));
  await fails(() => assignFolds(data, { folds: 31 }), 'INVALID_INPUT', /--folds/);
});

test.run();
