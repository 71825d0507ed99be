// Classes and counts in linear time, against dense expectation propagation and the fields that made the data.
import { GaussianProcess, GPClassifier, kernels, LatentGP, likelihoods, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { range, rmse, sum } from '../support/dense.js';
import { generator, regressionData } from '../support/random.js';

const { X, y, Xs } = regressionData({ n: 30, m: 5 });
const fixed = { kernel: kernels.matern32({ lengthscale: 0.5, variance: 2 }), mean: 0.3, optimize: false };
const solver = { method: 'vecchia', neighbors: 29 };

async function agree(found, expected, tolerance) {
  close(found.logMarginalLikelihood, expected.logMarginalLikelihood, tolerance);
  const [a, b] = [await found.predict(Xs), await expected.predict(Xs)];
  for (const name of ['mean', 'variance']) close(a[name], b[name], tolerance, { label: name });
}

test('with every row as a neighbour, a classifier is the dense one, also when saved or conditioned', async () => {
  const labels = X.map(([a, b]) => Math.floor(1.5 * (a + b)));
  const [local, dense] = [
    await GPClassifier.fit(X, labels, { ...fixed, solver }),
    await GPClassifier.fit(X, labels, fixed),
  ];
  const first = await loadModel(
    await (await GPClassifier.fit(X.slice(0, 20), labels.slice(0, 20), { ...fixed, solver })).toBytes(),
  );
  for (const model of [local, await first.condition(X.slice(20), labels.slice(20))]) await agree(model, dense, 1e-5);
});

test('a Gaussian likelihood gives the exact regression', async () => {
  const gp = await LatentGP.fit(X, y, { ...fixed, solver, likelihood: likelihoods.gaussian({ noise: 0.05 }) });
  await agree(gp, await GaussianProcess.fit(X, y, { ...fixed, noise: 0.05 }), 1e-7);
});

const { uniform, uniforms } = generator(6);
const field = ([a, b]) => 1.5 * Math.sin(14 * a) * Math.cos(11 * b);
const [map, fresh] = [uniforms([2000, 2]), uniforms([300, 2])];

test('a map of counts is learned, with intervals that cover new ones', async () => {
  const poisson = (rate, left = rate + Math.log(uniform())) => (left < 0 ? 0 : 1 + poisson(left));
  const draw = (point) => poisson(Math.exp(1 + field(point)));
  const gp = await LatentGP.fit(map, map.map(draw), { likelihood: likelihoods.poisson() });
  assert.equal([gp.report.solver, gp.report.warnings], ['vecchia', []]);
  assert.ok(
    rmse(
      (await gp.predict(fresh)).mean,
      fresh.map((point) => 1 + field(point)),
    ) < 0.25,
  );
  const { data } = await gp.quantiles(fresh, [0.05, 0.95]);
  assert.ok(
    sum(fresh.map(draw).map((count, i) => Number(data[2 * i] <= count && count <= data[2 * i + 1]))) > 0.9 * 300,
  );
});

test('a map of classes is learned, with the probabilities that made it', async () => {
  const chance = (point) => 1 / (1 + Math.exp(-2 * field(point)));
  const gp = await GPClassifier.fit(
    map,
    map.map((point) => uniform() < chance(point)),
    { solver: 'vecchia' },
  );
  const { probabilities } = await gp.predict(fresh);
  assert.ok(
    rmse(
      fresh.map((_, i) => probabilities[2 * i + 1]),
      fresh.map(chance),
    ) < 0.12,
  );
});

test('what it cannot take is refused by name', async () => {
  await fails(() => LatentGP.fit(X, y), 'INVALID_OPTION', /options.likelihood/);
  await fails(
    () =>
      LatentGP.fit(
        X,
        y.map(() => 1.5),
        { likelihood: likelihoods.poisson() },
      ),
    'INVALID_INPUT',
    /y\[0\] is 1.5/,
  );
  await fails(
    () =>
      LatentGP.fit(
        X,
        range(30).map((i) => i % 3),
        { likelihood: likelihoods.softmax() },
      ),
    'INVALID_OPTION',
    /VariationalGP/,
  );
  await fails(
    () =>
      GPClassifier.fit(
        X,
        y.map((v) => v > 1),
        { solver, approximation: 'laplace' },
      ),
    'INVALID_OPTION',
    /approximation/,
  );
});

test.run();
