import { GaussianProcess } from 'matheron';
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

test.run();
