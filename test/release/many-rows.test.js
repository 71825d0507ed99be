import { GaussianProcess, kernels } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { regressionData } from '../support/random.js';

test('refining by warm-started CG reaches the likelihood that Cholesky does', async () => {
  const { X, y } = regressionData({ n: 3100, d: 1, noise: 0.1 });
  const learned = await GaussianProcess.fit(X, y, { solver: { method: 'cg', preconditioner: { rank: 50 } } });
  const again = (optimize) => GaussianProcess.fit(X, y, { ...learned.hyperparameters, solver: 'cholesky', optimize });
  const [here, best] = [await again(false), await again(true)];
  assert.ok(here.logMarginalLikelihood > best.logMarginalLikelihood - 1);
});

test('a short-ranged kernel on over 20,000 rows takes few iterations, and agrees with a solve of the nearby rows', async () => {
  const { X, y } = regressionData({ n: 20_100, d: 2, noise: 0.1 });
  const options = {
    kernel: kernels.matern32({ lengthscale: 0.01, variance: 1 }),
    noise: 0.01,
    mean: 0,
    optimize: false,
  };
  const gp = await GaussianProcess.fit(X, y, { ...options, solver: { preconditioner: { rank: 100 }, probes: 2 } });
  assert.ok(gp.report.converged && gp.report.iterations < 10, JSON.stringify(gp.report));
  const near = [...X.keys()].filter((i) => Math.hypot(X[i][0] - 0.5, X[i][1] - 0.5) < 0.15);
  const local = await GaussianProcess.fit(
    near.map((i) => X[i]),
    near.map((i) => y[i]),
    options,
  );
  const [found, expected] = await Promise.all(
    [gp, local].map((model) => model.predict([[0.5, 0.5]], { variance: false })),
  );
  assert.ok(Math.abs(found.mean[0] - expected.mean[0]) < 2e-3);
});

test.run();
