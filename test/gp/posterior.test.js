import { GaussianProcess, kernels } from 'matheron';
import { compile, grad, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { configurations, withReference } from '../support/models.js';
import { generator, regressionData } from '../support/random.js';

const data = regressionData({ n: 180 });
const { X, y, Xs } = data;
const perRow = X.map((_, i) => 0.01 + (i % 5) / 50);
const prior = { scale: 1.5 };

for (const { name, options, accuracy } of configurations) {
  test(`means, variances and covariances match dense: ${name}`, async () => {
    const { gp, reference } = await withReference(data, options);
    const expected = reference.predict(Xs);
    const [marginals, joint, means] = await Promise.all(
      [{}, { covariance: true }, { variance: false }].map((asked) => gp.predict(Xs, asked)),
    );
    for (const { mean, shape } of [marginals, joint, means]) {
      close(mean, expected.mean, accuracy);
      assert.equal(shape, [Xs.length]);
    }
    for (const { variance } of [marginals, joint]) close(variance, expected.variance, accuracy);
    close(joint.covariance, expected.covariance, accuracy);
    assert.is(means.variance, undefined);
    assert.is(gp.report.solver, options.solver);
    assert.ok(gp.report.converged && gp.report.residual < 1e-3 && gp.report.warnings.length === 0);
  });

  test(`the likelihood is exact, or within four of its standard errors: ${name}`, async () => {
    const { gp, reference } = await withReference(data, options);
    const { likelihood, standardError } = gp.report;
    assert.is(likelihood, options.solver === 'cg' ? 'estimate' : 'exact');
    close(gp.logMarginalLikelihood, reference.logMarginalLikelihood, 1, { scale: 4 * standardError + 100 * accuracy });
  });

  test(`the gradient of the mean matches finite differences: ${name}`, async () => {
    const { gp, reference } = await withReference(data, options);
    const at = (j, h) => reference.predict(Xs.map((x) => x.with(j, x[j] + h))).mean;
    const expected = dense.transpose([0, 1].map((j) => dense.times(dense.subtract(at(j, 1e-5), at(j, -1e-5)), 5e4)));
    const gradient = await gp.gradient(Xs);
    assert.equal(gradient.shape, [Xs.length, 2]);
    close(gradient, expected, Math.max(1e-7, 4 * accuracy));
  });

  test(`samples have the posterior's mean and covariance: ${name}`, async () => {
    const { gp, reference } = await withReference(data, options);
    const [points, count] = [
      [
        [1.2, 1.1],
        [1.25, 1.1],
        [0.5, 0.5],
        [1.2, 1.1],
      ],
      20_000,
    ];
    const { data: values, shape } = await gp.sample(points, { count, seed: 1 });
    assert.equal(shape, [count, 4]);
    const { mean, covariance, variance } = reference.predict(points);
    const errors = dense.transpose(dense.subtract(dense.toRows(values, 4), mean));
    const scale = Math.max(...variance);
    close(
      errors.map((row) => dense.sum(row) / count),
      [0, 0, 0, 0],
      4,
      { scale: Math.sqrt(scale / count) },
    );
    close(dense.times(dense.gram(dense.dot, errors), 1 / count), covariance, 4, {
      scale: scale * Math.sqrt(2 / count),
    });
  });

  test(`conditioning equals fitting all the rows, and leaves the parent alone: ${name}`, async () => {
    const { gp } = await withReference({ X: X.slice(0, 150), y: y.slice(0, 150) }, options);
    const before = await gp.predict(Xs);
    const child = await gp.condition(X.slice(150), y.slice(150));
    assert.equal(await gp.predict(Xs), before);
    gp.dispose();
    const expected = (await withReference(data)).reference.predict(Xs);
    const { mean, variance } = await child.predict(Xs);
    close(mean, expected.mean, accuracy);
    close(variance, expected.variance, accuracy);
  });

  test(`noise for each row is honoured by fit, condition and predict: ${name}`, async () => {
    const { gp } = await withReference(
      { X: X.slice(0, 99), y: y.slice(0, 99) },
      { ...options, noise: perRow.slice(0, 99) },
    );
    await fails(() => gp.condition(X.slice(99), y.slice(99)), 'INVALID_OPTION', /noise is required/);
    await fails(() => gp.predict(Xs, { noise: true }), 'INVALID_OPTION', /its own noise/);
    const child = await gp.condition(X.slice(99), y.slice(99), { noise: perRow.slice(99) });
    const expected = (await withReference(data, { noise: perRow })).reference.predict(Xs);
    const added = perRow.slice(0, Xs.length);
    const { mean, variance } = await child.predict(Xs, { noise: added });
    close(mean, expected.mean, accuracy);
    close(variance, dense.add(expected.variance, added), accuracy);
    assert.equal([...child.hyperparameters.noise], perRow);
  });
}

test('cached variances are upper bounds, within their reported error, and tighten with memory', async () => {
  const large = regressionData({ n: 400 });
  const errors = [];
  for (const memory of [1e5, 6e5, 1e9]) {
    const { gp, reference } = await withReference(large, { solver: 'cg', memory });
    const expected = reference.predict(Xs);
    await gp.predict(Xs, { variance: 'cached', signal: AbortSignal.abort() }).catch(() => {});
    const { mean, variance, report } = await gp.predict(Xs, { variance: 'cached' });
    const excess = dense.subtract([...variance], expected.variance);
    close(mean, expected.mean, 1e-4);
    assert.ok(
      excess.every((error) => error > -1e-12 && error <= 0.01 * report.residual),
      `${excess} against ${report.residual}`,
    );
    assert.is(report.iterations, 0);
    close(
      dense.diagonal(
        dense.toRows((await gp.predict(Xs, { variance: 'cached', covariance: true })).covariance, Xs.length),
      ),
      variance,
      1e-9,
    );
    errors.push(Math.max(...excess));
  }
  assert.ok(errors[0] > errors[1] && errors[1] > errors[2] && errors[2] < 1e-4, `${errors}`);
  const { gp } = await withReference(data);
  assert.equal(await gp.predict(Xs, { variance: 'cached' }), await gp.predict(Xs));
});

test('noise is added to the variances and to the diagonal alone', async () => {
  const { gp, reference } = await withReference(data);
  const { variance, covariance } = reference.predict(Xs);
  close((await gp.predict(Xs, { noise: true })).variance, dense.add(variance, 0.01), 1e-9);
  const expected = dense.add(covariance, dense.times(dense.identity(Xs.length), 0.01));
  close((await gp.predict(Xs, { noise: true, covariance: true })).covariance, expected, 1e-9);
});

test('a white kernel is in the prior variance of every row, and in no cross-covariance', async () => {
  const kernel = kernels.rbf({ lengthscale: 0.5, variance: 1 }).plus(kernels.white({ variance: 0.2 }));
  const k = (a, b) => formulas.rbf({ lengthscale: 0.5 })(a, b) + formulas.white({ variance: 0.2 })(a, b);
  const points = [...Xs, [...X[0]]];
  const expected = dense.gaussianProcess({ k, X, y, noise: 0.01 }).predict(points);
  const gp = await GaussianProcess.fit(X, y, { kernel, noise: 0.01, mean: 0, optimize: false });
  close((await gp.predict(points)).variance, expected.variance, 1e-9);
  close((await gp.predict(points, { covariance: true })).covariance, expected.covariance, 1e-9);
});

test('many points are predicted in blocks, with the same answers', async () => {
  const { gp } = await withReference(data);
  const many = generator(2).uniforms([70_000, 2]);
  const picks = [0, 11_649, 11_650, 65_535, 65_536, 69_999];
  const [all, gradient] = [await gp.predict(many), await gp.gradient(many)];
  const few = picks.map((i) => many[i]);
  const expected = await gp.predict(few);
  close(
    picks.map((i) => all.mean[i]),
    expected.mean,
    1e-10,
  );
  close(
    picks.map((i) => all.variance[i]),
    expected.variance,
    1e-10,
    prior,
  );
  close(
    picks.map((i) => gradient.data.subarray(2 * i, 2 * i + 2)),
    await gp.gradient(few),
    1e-10,
  );
});

test('samples repeat with a seed, and differ without one', async () => {
  const { gp } = await withReference(data);
  assert.equal(await gp.sample(Xs, { seed: 5 }), await gp.sample(Xs, { seed: 5 }));
  assert.not.equal(await gp.sample(Xs, { seed: 5 }), await gp.sample(Xs, { seed: 6 }));
  assert.not.equal(await gp.sample(Xs), await gp.sample(Xs));
});

for (const solver of ['cholesky', { method: 'cg', tolerance: 1e-12 }]) {
  const name = solver.method ?? solver;
  const small = { X: X.slice(0, 30), y: y.slice(0, 30) };
  const batches = [Xs.slice(0, 3), Xs.slice(3, 6)];

  test(`the traced posterior conditions on batches of fantasies: ${name}`, async () => {
    const { gp } = await withReference(small, { solver });
    const fantasies = generator(3).normals(4, 2, 3);
    const probe = Xs.slice(6);
    const { mean, variance } = await compile((x, values) => {
      const belief = gp.posterior().condition(x, values, tensor(0.01));
      return { mean: belief.mean(tensor(probe)), variance: belief.variance(tensor(probe)) };
    })(batches, fantasies);
    assert.equal(mean.shape, [4, 2, probe.length]);
    const exact = async (values, b) =>
      (await withReference({ X: [...small.X, ...batches[b]], y: [...small.y, ...values] })).reference.predict(probe);
    const expected = await Promise.all(fantasies.flatMap((fantasy) => fantasy.map(exact)));
    close(
      mean,
      expected.map((one) => one.mean),
      1e-8,
    );
    close(
      variance,
      expected.slice(0, 2).map((one) => one.variance),
      1e-8,
    );
  });

  test(`traced samples are differentiable in a batch of points: ${name}`, async () => {
    const { gp, reference } = await withReference(small, { solver });
    const [base, direction] = [generator(4).normals(5, 3), generator(5).normals(2, 3, 2)];
    const gradient = await compile(grad((x) => gp.posterior().sample(x, tensor(base)).square().sum()))(batches);
    const total = (h) =>
      dense.sum(
        dense.add(batches, dense.times(direction, h)).flatMap((points) => {
          const { mean, covariance } = reference.predict(points);
          return dense
            .add(dense.matmul(base, dense.transpose(dense.cholesky(covariance))), mean)
            .map((row) => dense.dot(row, row));
        }),
      );
    close(dense.dot([...gradient.data], direction.flat(2)), (total(1e-6) - total(-1e-6)) / 2e-6, 1e-6);
  });
}

test.run();
