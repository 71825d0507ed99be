import { GaussianProcess, kernels, MultiTaskGP } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { kronecker } from '../support/kronecker.js';
import * as small from '../support/multi-task.js';
import { generator } from '../support/random.js';

const { add, cholesky, column, diag, gram, identity, matmul, range, solve, subtract, times, toRows, transpose } = dense;

// Four tasks drawn from the model. The third opposes the first two.
const random = generator(2);
const loadings = [
  [1, 0.1],
  [0.9, 0.3],
  [-1, 0.2],
  [0.2, 1],
];
const truth = {
  kernel: kernels.matern52({ lengthscale: 0.1 }),
  taskCovariance: add(matmul(loadings, transpose(loadings)), times(identity(4), 0.01)),
  noise: [0.01, 0.04, 0.02, 0.09],
  mean: 0,
};
const X = range(60).map((i) => [i / 60]);
const root = cholesky(add(gram(formulas.matern52({ lengthscale: 0.1, variance: 1 }), X), times(identity(60), 1e-9)));
const F = matmul(matmul(root, random.normals(60, 4)), transpose(cholesky(truth.taskCovariance)));
const Y = F.map((row) => row.map((value, j) => value + Math.sqrt(truth.noise[j]) * random.normal()));
const hidden = range(60).filter((i) => i >= 20 && i < 40);
const withGap = Y.map((row, i) => (hidden.includes(i) ? row.with(0, null) : row));

const atTruth = async (y) => (await MultiTaskGP.fit(X, y, { ...truth, optimize: false })).logMarginalLikelihood;

for (const [name, options] of [
  ['the defaults', {}],
  ['rank 2', { taskCovariance: { rank: 2 } }],
  ['a Cholesky factor', { taskCovariance: { form: 'cholesky' } }],
  ['two kernels', { kernel: [kernels.matern52(), kernels.matern52()], optimize: { restarts: 0 } }],
  ['Adam', { optimize: { method: 'adam', iterations: 250 } }],
  ['exact EM', { optimize: { method: 'em' } }],
  ['Monte Carlo EM', { optimize: { method: 'monteCarloEm', iterations: 100 } }],
]) {
  test(`learning with ${name} reaches the likelihood of the true parameters`, async () => {
    const gp = await MultiTaskGP.fit(X, Y, { mean: 0, ...options });
    assert.ok(
      gp.logMarginalLikelihood >= (await atTruth(Y)),
      `${gp.logMarginalLikelihood} against ${await atTruth(Y)}`,
    );
    const [, similar, opposed] = gp.correlations.data;
    assert.ok(similar > 0.8 && opposed < -0.8, `${similar}, ${opposed}`);
    const again = await MultiTaskGP.fit(X, Y, { ...gp.hyperparameters, optimize: false });
    close(again.logMarginalLikelihood, gp.logMarginalLikelihood, 1e-12);
  });
}

for (const [name, options] of [
  ['the defaults', {}],
  ['Cholesky', { solver: 'cholesky' }],
  ['CG', { solver: 'cg' }],
  ['Nyström', { approximation: { method: 'nystrom', rank: 30 } }],
  ['PPCA', { approximation: { method: 'ppca', rank: 25 } }],
  ['an embedding', { taskCovariance: { form: 'embedding', contexts: [0, 1, 2, 3] } }],
  ['a subset of rows', { optimize: { rows: 40, restarts: 0 } }],
]) {
  test(`with ${name}, the other tasks fill a gap better than an independent GP`, async () => {
    const seen = range(60).filter((i) => !hidden.includes(i));
    const [points, expected] = [hidden.map((i) => X[i]), hidden.map((i) => F[i][0])];
    const single = await GaussianProcess.fit(
      seen.map((i) => X[i]),
      seen.map((i) => Y[i][0]),
    );
    const gp = await MultiTaskGP.fit(X, withGap, { optimize: { iterations: 40, restarts: 0 }, ...options });
    const error = dense.rmse(
      (await gp.predict(points)).mean.filter((_, i) => i % 4 === 0),
      expected,
    );
    const independent = dense.rmse((await single.predict(points)).mean, expected);
    assert.ok(error < independent / 2, `${error} against ${independent}`);
  });
}

test('the positive form has no negative correlation, and an LKJ prior weakens them all', async () => {
  const correlations = async (taskCovariance) => (await MultiTaskGP.fit(X, Y, { taskCovariance })).correlations.data;
  const positive = await correlations({ form: 'positive' });
  assert.ok(positive.every((value) => value > 0) && positive[1] > 0.8);
  const [free, shrunk] = [await correlations({ lkj: 1 }), await correlations({ lkj: 30 })];
  assert.ok(Math.abs(shrunk[1]) < Math.abs(free[1]) - 0.1 && Math.abs(shrunk[2]) < Math.abs(free[2]) - 0.1);
});

test('exact EM never lowers the likelihood', async () => {
  const losses = [];
  const onProgress = ({ stage, loss }) => stage === 'optimize' && losses.push(loss);
  await MultiTaskGP.fit(X, Y, { optimize: { method: 'em', iterations: 30 }, onProgress });
  assert.is(losses.length, 30);
  assert.ok(losses.slice(1).every((loss, i) => loss <= losses[i] + 1e-8));
});

test('a step of EM equals the dense expectations, and Monte Carlo EM approaches them', async () => {
  const { k, tasks } = small.TERMS[0];
  const K = add(gram(k, small.X), times(identity(9), 1e-6));
  const prior = kronecker(K, tasks);
  const gain = transpose(solve(add(prior, kronecker(identity(9), diag(small.NOISE))), prior));
  const y = column(flat(small.Y.map((row) => subtract(row, small.MEAN))));
  const [f, covariance] = [matmul(gain, y), subtract(prior, matmul(gain, prior))];
  const moment = add(covariance, matmul(f, transpose(f)));
  const inverse = solve(K, identity(9));
  const scatter = range(3).map((a) =>
    range(3).map((b) =>
      dense.sum(range(9).flatMap((i) => range(9).map((j) => inverse[i][j] * moment[3 * i + a][3 * j + b]))),
    ),
  );
  const residuals = toRows(
    range(27).map((p) => (y[p][0] - f[p][0]) ** 2 + covariance[p][p]),
    3,
  ).reduce(add);

  const kernel = kernels.matern52({ lengthscale: { value: [0.5, 0.8], fixed: true } });
  const start = { kernel, taskCovariance: { form: 'cholesky', value: tasks }, noise: small.NOISE, mean: small.MEAN };
  // Each statistic averages 9 × 20,000 squares, so four standard errors are 4√(2/180,000) of it.
  for (const [optimize, tolerance] of [
    [{ method: 'em' }, 1e-9],
    [{ method: 'monteCarloEm', samples: 20_000 }, 0.014],
  ]) {
    const gp = await MultiTaskGP.fit(small.X, small.Y, { ...start, optimize: { ...optimize, iterations: 1 } });
    close(gp.hyperparameters.taskCovariance, times(scatter, 1 / 9), tolerance);
    close(gp.hyperparameters.noise, times(residuals, 1 / 9), tolerance);
  }
});

test('the maximum found by gradients is a fixed point of EM', async () => {
  const kernel = kernels.matern12({ lengthscale: { value: 0.3, fixed: true } });
  const y = Y.map((row) => [row[1], row[3]]);
  const { hyperparameters: found } = await MultiTaskGP.fit(X, y, { kernel });
  const taskCovariance = { form: 'cholesky', value: found.taskCovariance };
  const step = await MultiTaskGP.fit(X, y, { ...found, taskCovariance, optimize: { method: 'em', iterations: 1 } });
  // The weak priors, which EM lacks, move the maximum by about one observation's worth in 60.
  close(step.hyperparameters.taskCovariance, found.taskCovariance, 1 / 60);
  close(step.hyperparameters.noise, found.noise, 1 / 60);
});

test('each task may be in any units, constant, or seen once', async () => {
  const optimize = { iterations: 10, restarts: 0 };
  const convert = (value, i) => (i % 4 === 1 ? 1e6 * value + 1e9 : value);
  const plain = await (await MultiTaskGP.fit(X, Y, { optimize })).predict([[0.31]]);
  const converted = await (
    await MultiTaskGP.fit(
      X,
      Y.map((row) => row.map(convert)),
      { optimize },
    )
  ).predict([[0.31]]);
  close(
    converted.mean.map((value, j) => (j === 1 ? (value - 1e9) / 1e6 : value)),
    plain.mean,
    1e-6,
  );

  const awkward = await MultiTaskGP.fit(
    X,
    Y.map(([value], i) => [value, 7, i === 3 ? 2 : null]),
  );
  const { mean, variance } = await awkward.predict([[0.31]]);
  close(mean[1], 7, 1e-4);
  assert.ok(variance.every(Number.isFinite));
  close((await (await MultiTaskGP.fit([[1]], [[2, 3]])).predict([[1]])).mean, [2, 3], 1e-9);
});

test('a fit reports progress, and stops with the reason of its signal', async () => {
  for (const method of ['lbfgs', 'em']) {
    const controller = new AbortController();
    const options = { optimize: { method }, signal: controller.signal, onProgress: () => controller.abort('enough') };
    assert.is(await MultiTaskGP.fit(X, Y, options).catch((reason) => reason), 'enough');
  }
});

test.run();
