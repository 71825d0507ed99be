// The quantiles and densities of new observations, and conditioning on them, in every class.
import { GaussianProcess, likelihoods, VariationalGP } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails, flat } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { expectation, integrate, logFactorial, logNormal } from '../support/densities.js';
import { families } from '../support/families.js';
import { regressionData } from '../support/random.js';

const { X, y, Xs } = regressionData({ n: 20, m: 3 });
const Z_95 = 1.6448536269514722;
const NOT_GAUSSIAN = ['GroupedGP', 'GraphicalGP, with flows', 'RegressionNetwork'];
const NOT_CONTINUOUS = [
  'GPClassifier',
  'GPClassifier, by Laplace',
  'GPClassifier, by Vecchia',
  'LatentGP, Poisson',
  'VariationalGP, Poisson',
];

/** The quantiles at one of the levels, in the shape that targets have. */
function atLevel({ data, shape }, k) {
  return { data: data.filter((_, i) => i % shape.at(-1) === k), shape: shape.slice(0, -1) };
}

const processes = [];
for (const family of families.filter(({ precision, type }) => type && precision === 'float64')) {
  const model = await family.fit();
  if (model.quantiles) processes.push({ ...family, model });
}

for (const { name, model, points: Xs } of processes.filter(({ name }) => !NOT_CONTINUOUS.includes(name))) {
  if (NOT_GAUSSIAN.includes(name)) {
    test(`the density between two quantiles adds up to the difference of their levels: ${name}`, async () => {
      const found = await model.quantiles(Xs, [0.1, 0.8]);
      const [low, high] = [atLevel(found, 0), atLevel(found, 1)];
      const mass = low.data.map(() => 0);
      for (const k of range(40)) {
        const data = low.data.map((value, i) => value + ((k + 0.5) / 40) * (high.data[i] - value));
        const densities = flat(await model.logPredictiveDensity(Xs, { data, shape: low.shape }));
        for (const [i, value] of densities.entries()) mass[i] += (Math.exp(value) * (high.data[i] - low.data[i])) / 40;
      }
      // These quantiles come from draws, of which a thousand give a share to about 0.015.
      close(mass, [...mass].fill(0.7), 0.03, { scale: 1 });
    });
    continue;
  }
  test(`quantiles and densities are those of the predicted Gaussian: ${name}`, async () => {
    const { mean, variance, shape } = await model.predict(Xs, { noise: true });
    const found = await model.quantiles(Xs, [0.05, 0.5, 0.95]);
    assert.equal(found.shape, [...shape, 3]);
    const expected = [...mean].map((centre, i) => [-1, 0, 1].map((z) => centre + z * Z_95 * Math.sqrt(variance[i])));
    close(found, expected, 1e-9);
    const densities = [...variance].map((own) => logNormal(Z_95 * Math.sqrt(own), own));
    close(await model.logPredictiveDensity(Xs, atLevel(found, 2)), densities, 1e-8);
  });
}

test('the quantiles of a count are the least whose probabilities reach each level', async () => {
  const { model } = processes.find(({ name }) => name === 'VariationalGP, Poisson');
  const [{ mean, variance }, levels] = [await model.predict(Xs), [0.05, 0.5, 0.95]];
  const expected = range(3).map((i) => {
    const each = range(60).map((k) =>
      expectation((f) => Math.exp(k * f - Math.exp(f) - logFactorial(k)), mean[i], variance[i]),
    );
    return levels.map((level) => range(60).find((k) => sum(each.slice(0, k + 1)) >= level));
  });
  assert.equal(flat(await model.quantiles(Xs, levels)), expected.flat());
});

test('the quantiles of heavy-tailed noise enclose their share of its density', async () => {
  const likelihood = likelihoods.studentT();
  const gp = await VariationalGP.fit(X, y, { likelihood, inducing: 5, optimize: { iterations: 5 } });
  const [low, high] = (await gp.quantiles([Xs[0]], [0.1, 0.8])).data;
  const nodes = [];
  integrate((value) => nodes.push(value), low, high, 200);
  const densities = await gp.logPredictiveDensity(
    nodes.map(() => Xs[0]),
    nodes,
  );
  close(
    integrate((value) => Math.exp(densities[nodes.indexOf(value)]), low, high, 200),
    0.7,
    1e-3,
  );
});

test("a label's density is its predicted probability", async () => {
  const { model } = processes.find(({ name }) => name === 'GPClassifier');
  const { probabilities } = await model.predict(Xs);
  const expected = range(3).map((i) => Math.log(probabilities[4 * i]));
  close(await model.logPredictiveDensity(Xs, model.classes.slice(0, 3)), expected, 1e-12);
});

test('levels must be probabilities', async () => {
  await fails(() => processes[0].model.quantiles(Xs, [0.5, 1]), 'INVALID_INPUT', /levels\[1\] is 1/);
});

const EXACT = ['GaussianProcess, by Cholesky', 'MultiTaskGP, complete', 'MultiTaskGP, with gaps', 'HighOrderGP'];

for (const { name, model } of processes.filter(({ name }) =>
  [...EXACT, 'CollaborativeGP', 'GraphicalGP, exact', 'GPPCA'].includes(name),
)) {
  test(`conditioning draws the prediction to the new rows, and keeps the table: ${name}`, async () => {
    const before = await model.predict(Xs);
    const targets = atLevel(await model.quantiles(Xs, [0.99]), 0);
    model.table = { inputs: ['a', 'b'], target: 'c' };
    const next = await model.condition(Xs, targets);
    const after = await next.predict(Xs);
    const error = ({ mean }) => sum([...mean].map((value, i) => (value - targets.data[i]) ** 2));
    assert.ok(error(after) < error(before));
    assert.ok(sum(after.variance) < sum(before.variance));
    assert.is(next.table, model.table);
    assert.equal(await model.predict(Xs), before);
  });
}

for (const [name, targets] of [
  ['KrylovGP', y],
  ['GPClassifier', X.map(([a, b]) => Number(a > b))],
  ['MultiTaskGP, complete', X.map(([a], i) => [y[i], a - y[i]])],
]) {
  test(`conditioning equals a fit of all the rows with the same hyperparameters: ${name}`, async () => {
    const Class = processes.find((each) => each.name === name).model.constructor;
    const first = await Class.fit(X.slice(0, 14), targets.slice(0, 14), { optimize: { iterations: 3 } });
    const { taskCovariance, ...options } = first.hyperparameters;
    const whole = await Class.fit(X, targets, {
      ...options,
      ...(taskCovariance && { taskCovariance }),
      optimize: false,
    });
    const [found, expected] = [await first.condition(X.slice(14), targets.slice(14)), whole];
    for (const part of ['mean', 'variance'])
      close((await found.predict(Xs))[part], (await expected.predict(Xs))[part], 1e-5);
  });
}

test('a truncated model keeps the table', async () => {
  const { model } = processes.find(({ name }) => name === 'KrylovGP');
  model.table = { inputs: ['a', 'b'], target: 'c' };
  assert.is((await model.truncate(2)).table, model.table);
});

test('every class takes float32, and says so if it computes in float64', async () => {
  for (const { name, fit, model } of processes) {
    const { report } = await fit({ precision: 'float32' });
    assert.is(
      report.warnings.some((warning) => /float64/.test(warning)),
      !model.constructor.family.float32 || ['state-space', 'vecchia'].includes(report.solver),
      name,
    );
  }
});

for (const solver of ['cholesky', { method: 'cg', tolerance: 1e-10 }]) {
  test(`leaving one row out equals a fit without it: ${JSON.stringify(solver)}`, async () => {
    const gp = await GaussianProcess.fit(X, y, { solver, optimize: false });
    const { mean, variance } = await gp.leaveOneOut();
    for (const i of [0, 7, 19]) {
      const rest = await GaussianProcess.fit(X.toSpliced(i, 1), y.toSpliced(i, 1), {
        ...gp.hyperparameters,
        optimize: false,
      });
      const expected = await rest.predict([X[i]], { noise: true });
      close([mean[i], variance[i]], [expected.mean, expected.variance], 1e-7);
    }
  });
}

test.run();
