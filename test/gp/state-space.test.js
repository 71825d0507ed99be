// What the state-space solver adds to the arithmetic that test/suite checks.
import { GaussianProcess, kernels, loadModel, means, minimize, noises, transforms } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { harmonicsFor } from '../../dist/kernels/harmonics.js';
import { close, fails, flat } from '../support/assert.js';
import { range, rmse, sum } from '../support/dense.js';
import { byCholesky, samplesMatch } from '../support/linear-time.js';
import { generator } from '../support/random.js';

const random = generator(3);
const truth = (t) => Math.sin(t / 7) + 0.5 * Math.exp(Math.sin((2 * Math.PI * t) / 5));
const t = random.uniforms([600], 0, 100);
const y = t.map((time) => truth(time) + 0.1 * random.normal());
const ts = [-5, 33.3, 33.4, 33.4, 99, 104];
const solver = 'state-space';
const season = kernels.periodic({ period: 5, lengthscale: 1.5, variance: 0.3 });
const kernel = kernels
  .matern52({ lengthscale: 10, variance: 1 })
  .plus(season)
  .plus(kernels.white({ variance: 0.004 }));
const fixed = { kernel, noise: 0.01, optimize: false, solver };

async function same(a, b, points, tolerance = 1e-8) {
  for (const ask of [
    (gp) => gp.logMarginalLikelihood,
    async (gp) => (await gp.predict(points)).mean,
    async (gp) => (await gp.predict(points, { noise: true })).variance,
    (gp) => gp.quantiles(points, [0.1]),
  ]) {
    close(await ask(a), await ask(b), tolerance);
  }
}

test('covariances, samples, gradients and components are those of Cholesky', async () => {
  const gp = await GaussianProcess.fit(t, y, fixed);
  const dense = await byCholesky(gp, t, y);
  await same(gp, dense, ts);
  const joint = async (model) => (await model.predict(ts, { covariance: true })).covariance;
  close(await joint(gp), await joint(dense), 1e-8);
  close(await gp.gradient(ts), await dense.gradient(ts), 1e-7);
  await samplesMatch(gp, ts);
  const [found, expected] = [await gp.components(ts), await dense.components(ts)];
  assert.equal(found.shape, [6, 3]);
  for (const name of ['mean', 'variance']) close(found[name], expected[name], 1e-8);
  const totals = ts.map((_, i) => sum(found.mean.subarray(3 * i, 3 * i + 3)) + gp.hyperparameters.mean);
  close(totals, (await gp.predict(ts)).mean, 1e-10);
});

test('`auto` takes it where it is exact and quicker, and passes other kernels by', async () => {
  const solverOf = async (x, options) =>
    (await GaussianProcess.fit(x, y.slice(0, x.length), { optimize: false, ...options })).report.solver;
  assert.is(await solverOf(t), 'state-space');
  assert.is(await solverOf(t.slice(0, 50)), 'cholesky');
  assert.is(await solverOf(t, { kernel: kernels.rbf() }), 'cholesky');
  assert.is(await solverOf(t, { kernel: kernels.periodic({ period: 5, lengthscale: 0.02 }) }), 'cholesky');
  assert.is(await solverOf(t.map((time) => [time, 1])), 'cholesky');
});

test('what it cannot take is refused by name', async () => {
  for (const [x, options, pattern] of [
    [t, { kernel: kernels.matern12().plus(kernels.rbf()) }, /rbf kernel has no state-space form/],
    [t.map((time) => [time, 1]), {}, /one column, but X has 2/],
    [t, { kernel: kernels.periodic({ period: 5, lengthscale: 1e-3 }) }, /limit is 1024/],
    [t, { solver: { method: solver, neighbors: 3 } }, /neighbors/],
  ]) {
    await fails(() => GaussianProcess.fit(x, y, { solver, ...options }), 'INVALID_OPTION', pattern);
  }
});

test('the harmonics leave out no more than the tolerance, and no fewer would do', () => {
  for (const lengthscale of [0.1, 0.5, 3]) {
    const angles = range(512).map((j) => (2 * Math.PI * j) / 512);
    const share = (k) => sum(angles.map((a) => Math.exp((Math.cos(a) - 1) / lengthscale ** 2) * Math.cos(k * a))) / 512;
    const rest = (count) => 1 - share(0) - 2 * sum(range(count).map((k) => share(k + 1)));
    const count = harmonicsFor(lengthscale, 1e-8);
    assert.ok(rest(count) <= 1e-8 && rest(count - 1) > 1e-8, `${count} at ${lengthscale}`);
  }
});

test("a fit finds Cholesky's optimum, with the parts and a season sharper than it started", async () => {
  const sharp = y
    .slice(0, 320)
    .map((value, i) => Math.exp((value + Math.exp(8 * (Math.cos((2 * Math.PI * t[i]) / 5) - 1))) / 3));
  const options = {
    kernel: kernels.matern32().plus(kernels.periodic({ period: { value: 5, fixed: true } })),
    mean: means.linear(),
    noise: noises.varying({ knots: [[0, 100]] }),
    transform: transforms.log(),
    optimize: { restarts: 0 },
  };
  const gp = await GaussianProcess.fit(t.slice(0, 320), sharp, { ...options, solver });
  const dense = await GaussianProcess.fit(t.slice(0, 320), sharp, { ...options, solver: 'cholesky' });
  close(gp.logMarginalLikelihood, dense.logMarginalLikelihood, 0.5, { scale: 1 });
  await same(gp, await byCholesky(gp, t.slice(0, 320), sharp), ts, 1e-7);
});

test('timestamps fit as their offsets do', async () => {
  const [seconds, points] = [t, ts].map((times) => times.map((time) => Math.round(time * 60)));
  const gp = await GaussianProcess.fit(seconds, y);
  const late = await GaussianProcess.fit(
    seconds.map((time) => time + 1.7e9),
    y,
  );
  close((await late.predict(points.map((time) => time + 1.7e9))).mean, (await gp.predict(points)).mean, 1e-5);
  assert.ok(rmse((await gp.predict(seconds)).mean, t.map(truth)) < 0.07);
});

test('repeated times without noise get jitter, and one row has its closed form', async () => {
  const gp = await GaussianProcess.fit([1, 1, 2, 2 + 1e-9], [3, 3, 5, 5], { solver, noise: 0 });
  assert.ok(gp.report.jitter > 0);
  close((await gp.predict([1, 2])).mean, [3, 5], 1e-6);
  const one = await GaussianProcess.fit([0], [2], {
    ...fixed,
    kernel: kernels.matern12({ lengthscale: 1, variance: 1 }),
    mean: 0,
  });
  const { mean, variance } = await one.predict([1]);
  close([mean, variance], [2 / Math.E / 1.01, 1 - Math.exp(-2) / 1.01], 1e-12);
});

for (const method of ['state-space', 'cholesky']) {
  test(`a stream of later rows equals one fit, ahead and behind, after its parents are gone: ${method}`, async () => {
    const options = { ...fixed, mean: 0.5, transform: transforms.log({ offset: 3 }), solver: method };
    let gp = await GaussianProcess.fit(t, y, options);
    const [times, values] = [[...t], [...y]];
    for (const batch of [[101], [103, 102], [103], [50]]) {
      const next = await gp.condition(batch, batch.map(truth));
      gp.dispose();
      gp = next;
      times.push(...batch);
      values.push(...batch.map(truth));
      const whole = await GaussianProcess.fit(times, values, options);
      await same(gp, whole, [103, 110]);
      if (batch.length === 1) continue;
      await same(await loadModel(await gp.toBytes()), whole, ts);
      close((await gp.leaveOneOut()).mean, (await whole.leaveOneOut()).mean, 1e-8);
      await same(gp, whole, ts);
    }
  });
}

test('many points are drawn at once, with their own variances', async () => {
  const gp = await GaussianProcess.fit(t, y);
  const points = range(30_000).map((i) => 10 * i);
  const [{ mean, variance }, draw] = [await gp.predict(points), flat(await gp.sample(points, { seed: 2 }))];
  close(sum(draw.map((value, i) => (value - mean[i]) ** 2 / variance[i])) / points.length, 1, 0.05);
});

test('it serves as the surrogate of a search', async () => {
  const surrogate = (X, values) => GaussianProcess.fit(X, values, { solver });
  const { value } = await minimize(({ x }) => (x - 0.3) ** 2, {
    space: { x: { min: 0, max: 1 } },
    budget: 8,
    initial: 5,
    surrogate,
  });
  assert.ok(value < 1e-3, `${value}`);
});

test.run();
