import { GaussianProcess, kernels, priors } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';

const { X, y, Xs, truth } = regressionData({ n: 80, m: 200 });
const flat = { prior: priors.flat() };
const errorOf = async (gp, points = Xs, values = truth) =>
  dense.rmse((await gp.predict(points, { variance: false })).mean, values);

/** The dense log marginal likelihood of an RBF model at [lengthscale, variance, noise]. */
const denseLikelihood = ([lengthscale, variance, noise]) =>
  dense.gaussianProcess({ k: formulas.rbf({ lengthscale, variance }), X, y, noise }).logMarginalLikelihood;

async function fitRbf(lengthscale, variance, noise, options) {
  const kernel = kernels.rbf({ lengthscale: { value: 1, ...lengthscale }, variance });
  const gp = await GaussianProcess.fit(X, y, { kernel, noise, mean: 0, ...options });
  const { parameters } = gp.hyperparameters.kernel;
  return { gp, found: [parameters.lengthscale, parameters.variance, gp.hyperparameters.noise] };
}

/** No 5% change of one value raises `objective`. */
function assertMaximum(objective, found) {
  for (const [i, value] of found.entries()) {
    for (const factor of [0.95, 1.05])
      assert.ok(objective(found.with(i, value * factor)) < objective(found), `value ${i} × ${factor}`);
  }
}

test('with flat priors, the fit is a maximum of the dense likelihood', async () => {
  const { gp, found } = await fitRbf(flat, flat, flat);
  assertMaximum(denseLikelihood, found);
  close(gp.logMarginalLikelihood, denseLikelihood(found), 1e-9);
  assert.ok(gp.report.training.converged);
});

test('with priors, it is a maximum of the likelihood times their densities', async () => {
  const { gp, found } = await fitRbf(
    { prior: priors.gamma(30, 100) },
    { prior: priors.logNormal(1, 0.3) },
    { prior: priors.normal(0.02, 0.002) },
  );
  const logPrior = ([l, v, s]) =>
    29 * Math.log(l) - 100 * l - ((Math.log(v) - 1) / 0.3) ** 2 / 2 - Math.log(v) - ((s - 0.02) / 0.002) ** 2 / 2;
  assertMaximum((values) => denseLikelihood(values) + logPrior(values), found);
  close(gp.logMarginalLikelihood, denseLikelihood(found), 1e-9);
});

test('a search that starts in float32 ends at the optimum of float64, however far apart or quiet the rows', async () => {
  const random = generator(3);
  const near = Array.from({ length: 220 }, () => [random.uniform(0, 8), random.uniform()]);
  const errors = Array.from({ length: 440 }, () => random.normal());
  const fitOf = ({ gap, noise }, options) => {
    const points = [...near, ...near.map(([a, b]) => [a + gap, b])];
    const targets = [...near, ...near].map(([a, b], i) => Math.sin(2 * a + (i < 220 ? b : -2 * b)) + noise * errors[i]);
    const kernel = kernels.matern52({ lengthscale: { value: 1, min: 0.01, max: 100, ...flat }, variance: flat });
    return GaussianProcess.fit(points, targets, { kernel, noise: flat, mean: 0, ...options });
  };
  for (const data of [
    { gap: 100, noise: 0.1 },
    { gap: 1e7, noise: 0.1 },
    { gap: 100, noise: 1e-3 },
  ]) {
    const gp = await fitOf(data);
    assert.ok(gp.report.training.converged);
    const { kernel, noise } = gp.hyperparameters;
    const found = [kernel.parameters.lengthscale, kernel.parameters.variance, noise];
    for (const [i, factor] of [0, 1, 2].flatMap((i) => [
      [i, 0.9],
      [i, 1.1],
    ])) {
      const [lengthscale, variance, noise] = found.with(i, found[i] * factor);
      const moved = await fitOf(data, { kernel: kernels.matern52({ lengthscale, variance }), noise, optimize: false });
      assert.ok(
        moved.logMarginalLikelihood < gp.logMarginalLikelihood,
        `${JSON.stringify(data)}: value ${i} × ${factor}`,
      );
    }
  }
});

test('fixed values stay, and bounds hold', async () => {
  const { found } = await fitRbf({ value: 0.1, max: 0.2 }, { value: 0.77, fixed: true }, { min: 0.3 });
  close(found, [0.2, 0.77, 0.3], 1e-12);
  assert.ok(found[0] <= 0.2 && found[1] === 0.77 && found[2] >= 0.3);
});

test('optimize: false keeps every starting value, and a noise of 0 stays 0', async () => {
  const { gp, found } = await fitRbf({ value: 0.3 }, 1.25, 0.1, { optimize: false });
  assert.equal(found, [0.3, 1.25, 0.1]);
  assert.is(gp.report.training, undefined);
  assert.is((await GaussianProcess.fit(X, y, { noise: 0 })).hyperparameters.noise, 0);
});

test('a lengthscale number stays shared; otherwise an irrelevant column gets a long one', async () => {
  const random = generator(2);
  const wide = X.map((x) => [...x, random.uniform()]);
  const shared = await GaussianProcess.fit(wide, y, { kernel: kernels.rbf({ lengthscale: 1 }) });
  assert.type(shared.hyperparameters.kernel.parameters.lengthscale, 'number');
  const [a, b, irrelevant] = (await GaussianProcess.fit(wide, y)).hyperparameters.kernel.parameters.lengthscale;
  assert.ok(irrelevant > 10 * Math.max(a, b));
});

test('the defaults find the noise, and their intervals are calibrated', async () => {
  const data = regressionData({ n: 500, m: 2000, d: 3, noise: 0.2 });
  const gp = await GaussianProcess.fit(data.X, data.y);
  close(gp.hyperparameters.noise, 0.04, 0.2);
  const { mean, variance } = await gp.predict(data.Xs, { noise: true });
  const { normal } = generator(3);
  const inside = data.truth.filter(
    (value, i) => Math.abs(value + 0.2 * normal() - mean[i]) < 1.96 * Math.sqrt(variance[i]),
  );
  close(inside.length / 2000, 0.95, 0.025);
});

test('the defaults find a function that varies far faster than the inputs spread', async () => {
  const random = generator(4);
  const t = random.uniforms([600], 0, 100);
  const gp = await GaussianProcess.fit(
    t,
    t.map((value) => Math.sin(3 * value) + 0.05 * random.normal()),
  );
  const grid = dense.range(200).map((i) => 1 + i / 2.1);
  assert.ok(
    (await errorOf(
      gp,
      grid,
      grid.map((value) => Math.sin(3 * value)),
    )) < 0.1,
  );
});

test('the defaults resolve a small wiggle on a large trend, with or without restarts', async () => {
  const random = generator(7);
  const f = (x) => (x * x) / 100 + Math.sin(2 * x);
  for (const n of [300, 700]) {
    const t = random.uniforms([n], 0, 100);
    const gp = await GaussianProcess.fit(
      t,
      t.map((x) => f(x) + 0.1 * random.normal()),
    );
    assert.ok((await errorOf(gp, t, t.map(f))) < 0.15, `n = ${n}`);
  }
});

for (const kernel of [kernels.periodic(), kernels.spectralMixture({ components: 3 })]) {
  test(`${kernel} finds a period that it was not given, and extrapolates`, async () => {
    const random = generator(5);
    const f = (t) => 3 * Math.sin((2 * Math.PI * t) / 7.3) + Math.cos((4 * Math.PI * t) / 7.3);
    const t = random.uniforms([200], 0, 100);
    const gp = await GaussianProcess.fit(
      t,
      t.map((value) => f(value) + 0.1 * random.normal()),
      { kernel },
    );
    const future = dense.range(30).map((i) => 100 + i);
    assert.ok((await errorOf(gp, future, future.map(f))) < 0.2);
  });
}

test('a period is found under a curved trend that dwarfs it', async () => {
  const t = dense.range(400).map((i) => i / 12);
  const y = t.map((x) => (x * x) / 4 + 2 * Math.sin(2 * Math.PI * x));
  const gp = await GaussianProcess.fit(t, y, { kernel: kernels.rbf().plus(kernels.periodic()) });
  close(gp.hyperparameters.kernel.parameters['1.period'], 1, 0.005);
});

test('dot-product kernels fit raw polynomials, and equal terms of a sum learn different scales', async () => {
  const random = generator(6);
  const t = random.uniforms([150], 100, 300);
  const fitError = async (kernel, f, noise) => {
    const gp = await GaussianProcess.fit(
      t,
      t.map((value) => f(value) + noise * random.normal()),
      { kernel },
    );
    return (await errorOf(gp, t, t.map(f))) / noise;
  };
  assert.ok((await fitError(kernels.linear().plus(kernels.constant()), (x) => 40 * x - 900, 10)) < 0.4);
  assert.ok((await fitError(kernels.polynomial({ degree: 3 }), (x) => x ** 3 / 1e4 - (x * x) / 20, 5)) < 0.4);
  assert.ok(
    (await fitError(kernels.rbf().plus(kernels.rbf()), (x) => 30 * Math.sin(x / 50) + Math.sin(x / 3), 0.1)) < 0.7,
  );
});

test('a custom kernel learns what the built-in one does', async () => {
  const kernel = kernels.custom({
    name: 'mine',
    parameters: { length: { value: 1, ...flat }, height: { value: 1, ...flat } },
    covariance: (a, b, { length, height }) =>
      a.expand(1).sub(b).div(length).square().sum(-1).mul(-0.5).exp().mul(height),
  });
  const gp = await GaussianProcess.fit(X, y, { kernel, noise: flat, mean: 0 });
  close(gp.logMarginalLikelihood, (await fitRbf(flat, flat, flat)).gp.logMarginalLikelihood, 1e-4);
});

test('Adam reaches the optimum that L-BFGS-B does, by either solver', async () => {
  const best = denseLikelihood((await fitRbf(flat, flat, flat)).found);
  for (const solver of ['cholesky', 'cg']) {
    const { gp, found } = await fitRbf(flat, flat, flat, { solver, optimize: { method: 'adam', iterations: 205 } });
    close(denseLikelihood(found), best, 0.1, { scale: 1 });
    assert.is(gp.report.training.iterations, 205);
  }
});

test('training by CG, with a weak preconditioner or none, predicts as well as by Cholesky', async () => {
  const data = regressionData({ n: 500, m: 300, d: 4, noise: 0.2 });
  const error = async (solver) => errorOf(await GaussianProcess.fit(data.X, data.y, { solver }), data.Xs, data.truth);
  const exact = await error('cholesky');
  for (const preconditioner of [{ rank: 20 }, 'none'])
    assert.ok((await error({ method: 'cg', preconditioner })) < 1.05 * exact);
});

test('auto turns to CG when the matrix does not fit in the memory given', async () => {
  const data = regressionData({ n: 400 });
  const [roomy, tight] = await Promise.all([1e7, 1e6].map((memory) => GaussianProcess.fit(data.X, data.y, { memory })));
  assert.equal([roomy.report.solver, tight.report.solver], ['cholesky', 'cg']);
  close((await tight.predict(data.Xs)).mean, (await roomy.predict(data.Xs)).mean, 0.005);
});

test('a large fit starts on a subset, reports its progress, and says what it trained on', async () => {
  const data = regressionData({ n: 3300, noise: 0.3 });
  const events = [];
  const gp = await GaussianProcess.fit(data.X, data.y, {
    optimize: { rows: 3100 },
    // On a busy machine a long step is announced again.
    onProgress: (event) => event.waited ?? events.push(event),
  });
  assert.equal(
    [...new Set(events.map(({ stage, rows }) => `${stage} ${rows}`))],
    ['optimize 2000', 'optimize 3100', 'solve 3300'],
  );
  assert.equal(gp.report.training, { rows: 3100, iterations: events.length - 1, converged: true });
  assert.ok(events[1].loss < events[0].loss);
  close(gp.hyperparameters.noise, 0.09, 0.1);
});

test('an optimiser that runs out of iterations says so', async () => {
  const { report } = await GaussianProcess.fit(X, y, { optimize: { iterations: 1 } });
  assert.not.ok(report.training.converged);
  assert.match(report.warnings[0], /optimize\.iterations/);
});

test.run();
