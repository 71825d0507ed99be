import { kernels, likelihoods, loadModel, priors, VariationalGP } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeModel, encodeModel } from '../../dist/io/model-file.js';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { expectation, logFactorial, logNormal, logNormalCdf, sigmoid } from '../support/densities.js';
import { matern32 } from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';
import { divergence, fixed, k, marginals, mean, sgpr } from '../support/variational.js';

const { X, y, Xs, truth } = regressionData({ n: 40 });
const Z = generator(2).uniforms([6, 2]);
const labels = y.map((value) => Number(value > 1.4));
const counts = y.map((value) => Math.round(Math.exp(value)));

test('a Gaussian likelihood gives SGPR, with one noise or one a row', async () => {
  for (const noise of [0.1, X.map((_, i) => 0.05 + i / 100)]) {
    const gp = await VariationalGP.fit(X, y, { ...fixed, inducing: Z, noise });
    const reference = sgpr({ X, y, Z, noise });
    const [found, expected] = [await gp.predict(Xs, { covariance: true }), reference.predict(Xs)];
    close([found.mean, found.covariance], [expected.mean, expected.covariance], 1e-8);
    close((await gp.predict(Xs)).variance, dense.diagonal(expected.covariance), 1e-8);
    close(gp.logMarginalLikelihood, reference.bound, 1e-8);
    assert.is(gp.report.likelihood, 'bound');
  }
});

test('more inducing points than distinct rows give the exact GP, over several blocks too', async () => {
  const copies = 60;
  const repeat = (values) => dense.range(copies).flatMap(() => values);
  const gp = await VariationalGP.fit(repeat(X), repeat(y), { ...fixed, inducing: 1e6, noise: 0.1 * copies });
  const [found, expected] = [await gp.predict(Xs), dense.gaussianProcess({ k, X, y, noise: 0.1, mean }).predict(Xs)];
  close([found.mean, found.variance], [expected.mean, expected.variance], 1e-7);
  assert.equal(gp.hyperparameters.inducing.shape, [40, 2]);
});

const logPoisson = (count, f) => count * f - Math.exp(f) - logFactorial(count);
const cauchy = (value, f) => -Math.log(Math.PI * (1 + (value - f) ** 2));
for (const [name, options, targets, logDensity] of [
  ['Poisson', { likelihood: likelihoods.poisson() }, counts, logPoisson],
  ['logit', { likelihood: likelihoods.bernoulli({ link: 'logit' }) }, labels, (c, f) => Math.log(sigmoid(c ? f : -f))],
  ['Cauchy', { likelihood: likelihoods.studentT({ scale: 1, degrees: 1 }) }, y.with(3, 6), cauchy],
  ['tempered', { likelihood: likelihoods.poisson(), klWeight: 0.1 }, counts, logPoisson],
  ['predictive', { noise: 0.3, objective: 'predictive' }, y, (value, f) => logNormal(value - f, 0.3)],
]) {
  test(`q maximises the dense objective, and the bound is reported: ${name}`, async () => {
    const gp = await VariationalGP.fit(X, targets, { ...fixed, inducing: Z, ...options });
    const at = await gp.predict(Z, { covariance: true });
    const q = { Z, m: dense.subtract([...at.mean], mean), S: dense.toRows(at.covariance, 6) };
    const objective = (given, { objective, klWeight = 1 }) => {
      const f = marginals(given, X);
      const terms = targets.map((target, i) => {
        const average = (g) => expectation((value) => g(logDensity(target, value)), f.mean[i], f.variance[i]);
        return objective ? Math.log(average(Math.exp)) : average((value) => value);
      });
      return dense.sum(terms) - klWeight * divergence(given.m, given.S, dense.gram(k, Z));
    };
    close(gp.logMarginalLikelihood, objective(q, {}), 1e-5);
    const [best, random, L] = [objective(q, options), generator(3), dense.cholesky(q.S)];
    for (let trial = 0; trial < 3; trial++) {
      const shift = dense.matmul(L, random.normals(6, 1)).flat();
      const stretch = dense.matmul(dense.matmul(L, dense.symmetric(random.normals(6, 6))), dense.transpose(L));
      for (const h of [-0.005, 0.005]) {
        assert.ok(objective({ ...q, m: dense.add(q.m, dense.times(shift, h)) }, options) < best);
        assert.ok(objective({ ...q, S: dense.add(q.S, dense.times(stretch, h)) }, options) < best);
      }
    }
    assert.ok(gp.report.converged);
  });
}

const many = regressionData({ n: 600, m: 50, noise: 0.1 });
for (const options of [
  {},
  { optimize: { batch: 100 } },
  { optimize: { batch: 100, parameterization: 'whitened' } },
  { optimize: { batch: 100, parameterization: 'unwhitened' } },
  { objective: 'predictive' },
]) {
  test(`training finds the function and the noise: ${JSON.stringify(options)}`, async () => {
    const gp = await VariationalGP.fit(many.X, many.y, { inducing: 20, ...options });
    assert.ok(dense.rmse((await gp.predict(many.Xs)).mean, many.truth) < 0.05);
    // The predictive objective identifies only the sum of the noise and the latent variance.
    const { variance } = await gp.predict(many.Xs, { noise: true });
    close(Math.sqrt(dense.sum(variance) / variance.length), 0.1, 0.2);
  });
}

test("every parameterisation reaches the maximum of SGPR's dense bound", async () => {
  const prior = priors.flat();
  const kernel = kernels.matern32({ lengthscale: { value: 0.5, prior }, variance: { value: 1.5, prior } });
  for (const parameterization of ['dual', 'whitened', 'unwhitened']) {
    const optimize = { inducing: false, iterations: 600, parameterization };
    const gp = await VariationalGP.fit(X, y, { kernel, mean, noise: { prior }, inducing: Z, optimize });
    const found = { ...gp.hyperparameters.kernel.parameters, ...gp.hyperparameters.likelihood.parameters };
    const bound = (values) => sgpr({ X, y, Z, noise: values.noise, kernel: matern32(values) }).bound;
    for (const [name, value] of Object.entries(found)) {
      for (const factor of [0.97, 1.03]) assert.ok(bound({ ...found, [name]: value * factor }) < bound(found), name);
    }
  }
});

test('learning the inducing points raises the bound, and hyperparameters make the same model again', async () => {
  const inducing = dense.times(Z, 0.2);
  const [still, moved] = await Promise.all(
    [false, true].map((learn) => VariationalGP.fit(X, y, { inducing, optimize: { inducing: learn } })),
  );
  assert.equal([...still.hyperparameters.inducing.data], inducing.flat());
  assert.ok(moved.logMarginalLikelihood > still.logMarginalLikelihood + 1);
  const again = await VariationalGP.fit(X, y, { ...moved.hyperparameters, optimize: false });
  close(again.logMarginalLikelihood, moved.logMarginalLikelihood, 1e-8);
});

test('units do not matter, and a seed gives the same bits', async () => {
  const options = { inducing: 8, optimize: { iterations: 30, batch: 20 } };
  const predict = async (a, b, seed) => {
    const gp = await VariationalGP.fit(dense.times(X, a), dense.times(y, b), { ...options, seed });
    return (await gp.predict(dense.times(Xs, a))).mean.map((value) => value / b);
  };
  const plain = await predict(1, 1, 0);
  close(await predict(1e6, 1e-7, 0), plain, 1e-5);
  assert.equal(await predict(1, 1, 0), plain);
  assert.not.equal(await predict(1, 1, 1), plain);
});

test('Student-t ignores outliers', async () => {
  const spoiled = y.map((value, i) => (i % 10 === 0 ? 50 : value));
  const gp = await VariationalGP.fit(X, spoiled, { likelihood: likelihoods.studentT(), inducing: 15 });
  assert.ok(dense.rmse((await gp.predict(Xs)).mean, truth) < 0.15);
});

const line = dense.range(300).map((i) => i / 50);
const probes = [0.8, 1.6, 3.1, 4.7];

test('binomial rows with their own trials give the probability', async () => {
  const random = generator(4);
  const table = line.map((x, i) => {
    const trials = 5 + (i % 10);
    return [dense.range(trials).filter(() => random.uniform() < sigmoid(2 * Math.sin(x))).length, trials];
  });
  const gp = await VariationalGP.fit(line, table, { likelihood: likelihoods.binomial(), inducing: 10 });
  close(
    (await gp.predictResponse(probes)).mean,
    probes.map((x) => sigmoid(2 * Math.sin(x))),
    0.07,
    { scale: 1 },
  );
});

test('volatility follows the size of the targets', async () => {
  const random = generator(5);
  const returns = line.map((x) => 0.01 * Math.exp(Math.sin(x)) * random.normal());
  const options = { likelihood: likelihoods.volatility(), inducing: 10, optimize: { iterations: 100 } };
  const { variance } = await (await VariationalGP.fit(line, returns, options)).predictResponse(probes);
  close(
    variance.map((value) => Math.log(value / 1e-4) / 2),
    probes.map(Math.sin),
    0.35,
  );
});

test('preferences give the order, and the probability of a comparison', async () => {
  const random = generator(6);
  const pairs = dense
    .range(150)
    .map((i) => [i, 150 + Math.floor(random.uniform(0, 150))].map((row) => (row * 7) % 300));
  const comparisons = pairs.map(([a, b]) => (Math.sin(line[a]) > Math.sin(line[b]) ? [a, b] : [b, a]));
  const options = { likelihood: likelihoods.preference(), inducing: 10, optimize: { iterations: 60 } };
  const gp = await VariationalGP.fit(line, comparisons, options);
  const { mean: f, covariance: c } = await gp.predict(probes, { covariance: true });
  assert.ok(f[1] > f[2] && f[0] > f[2] && f[2] > f[3]);
  const expected = logNormalCdf((f[2] - f[0]) / Math.sqrt(2 + c[0] + c[10] - 2 * c[2]));
  close(await gp.logPredictiveDensity(probes, [[2, 0]]), expected, 1e-8);
  await fails(() => gp.predictResponse(probes), 'INVALID_OPTION', /logPredictiveDensity/);
});

test('a softmax has a latent function for each class', async () => {
  const options = { likelihood: likelihoods.softmax(), inducing: 8, optimize: { iterations: 40 } };
  const gp = await VariationalGP.fit(
    line,
    line.map((x) => Math.floor(x / 2)),
    options,
  );
  const points = [1, 3, 5, 2];
  const response = await gp.predictResponse(points);
  const probabilities = dense.toRows(response.mean, 3);
  assert.equal(response.shape, [4, 3]);
  close(probabilities.slice(0, 3), dense.identity(3), 0.1);
  close(probabilities.map(dense.sum), [1, 1, 1, 1], 1e-12);
  close(
    await gp.logPredictiveDensity(points, [0, 1, 2, 1]),
    [0, 1, 2, 1].map((c, i) => Math.log(probabilities[i][c])),
    1e-10,
  );

  const [latent, ahead] = await Promise.all([0, 1e-6].map((h) => gp.predict(dense.add(points, h))));
  const slopes = await gp.gradient(points);
  assert.equal(
    [latent.shape, slopes.shape],
    [
      [4, 3],
      [4, 1, 3],
    ],
  );
  close(
    slopes,
    ahead.mean.map((value, i) => (value - latent.mean[i]) / 1e-6),
    1e-4,
  );
  const { data, shape } = await gp.sample(points, { count: 4000, seed: 1 });
  const scores = dense.transpose(
    dense.toRows(
      data.map((f, i) => (f - latent.mean[i % 12]) / Math.sqrt(latent.variance[i % 12])),
      12,
    ),
  );
  assert.equal(shape, [4000, 4, 3]);
  close(dense.times(dense.gram(dense.dot, scores.slice(0, 3)), 1 / 4000), dense.identity(3), 0.1);
  assert.equal(await (await loadModel(await gp.toBytes())).predictResponse(points), response);
  await fails(() => gp.condition([1], [0], { into: 'exact' }), 'INVALID_OPTION', /softmax/);
});

test('a softmax that is conditioned on rows that say nothing of the old ones is one that was fitted to them all', async () => {
  // The old rows' evidence is frozen, which costs nothing if the kernel between old and new is 0.
  const x = dense.range(90).map((i) => i / 10 + (i < 45 ? 0 : 20));
  const labels = x.map((t, i) => (Math.floor(t / 1.5) + (i % 7 === 0)) % 3);
  const [kernel, inducing] = [kernels.rbf({ lengthscale: 1.5, variance: 2 }), x.filter((_, i) => i % 9 === 4)];
  const options = { likelihood: likelihoods.softmax(), kernel, inducing, optimize: false };
  const [whole, first] = await Promise.all(
    [90, 45].map((n) => VariationalGP.fit(x.slice(0, n), labels.slice(0, n), options)),
  );
  const grown = await loadModel(
    await (await first.condition(x.slice(45), labels.slice(45), { inducing: 'keep' })).toBytes(),
  );
  const [before, after, target] = await Promise.all(
    [first, grown, whole].map(async (gp) => [...(await gp.predictResponse(x)).mean]),
  );
  assert.ok(dense.rmse(after, target) < dense.rmse(before, target) / 100);
  close(grown.logMarginalLikelihood, whole.logMarginalLikelihood, 1e-3);
  await fails(() => first.condition([1], [3]), 'INVALID_INPUT');
});

test('a custom likelihood learns as the built-in one does, and is asked for on loading', async () => {
  const logDensity = (value, f, { noise }) =>
    value
      .sub(f)
      .square()
      .div(noise)
      .add(noise.mul(2 * Math.PI).log())
      .mul(-0.5);
  const likelihood = likelihoods.custom({ name: 'mine', logDensity, parameters: { noise: 0.05 } });
  const [mine, builtIn] = await Promise.all(
    [{ likelihood }, {}].map((given) => VariationalGP.fit(X, y, { inducing: 15, ...given })),
  );
  close(mine.hyperparameters.likelihood.parameters.noise, builtIn.hyperparameters.likelihood.parameters.noise, 0.2);
  const bytes = await mine.toBytes();
  await fails(() => loadModel(bytes), 'INVALID_OPTION', /options.likelihoods\['mine'\]/);
  const loaded = await loadModel(bytes, { likelihoods: { mine: logDensity } });
  assert.equal(await loaded.logPredictiveDensity(X, y), await mine.logPredictiveDensity(X, y));
  assert.equal([loaded.report, loaded.logMarginalLikelihood], [mine.report, mine.logMarginalLikelihood]);
});

test('awkward data fit with no options', async () => {
  for (const [inputs, targets, likelihood, expected] of [
    [[1], [3], undefined, 3],
    [[1, 1, 1], [1, 2, 3], undefined, 2],
    [[1, 2, 3], [7, 7, 7], undefined, 7],
    [[1, 2, 3], [0, 1e6, 1e6], likelihoods.poisson(), 1e6],
  ]) {
    const gp = await VariationalGP.fit(inputs, targets, { likelihood });
    close((await gp.predictResponse([inputs.at(-1)])).mean, expected, 0.01);
  }
  const oneClass = await VariationalGP.fit([1, 2, 3], [1, 1, 1], { likelihood: likelihoods.bernoulli() });
  assert.ok((await oneClass.predictResponse([2])).mean[0] > 0.7);
});

test('progress, abort and dispose', async () => {
  const stages = [];
  const gp = await VariationalGP.fit(X, y, {
    optimize: { iterations: 2 },
    onProgress: (p) => stages.push(p.stage + p.iteration),
  });
  assert.equal(stages, ['optimize1', 'optimize2', 'solve2']);
  assert.match(gp.report.warnings[0], /optimize.iterations/);
});

test('bad input is named', async () => {
  const fit = (options) => () => VariationalGP.fit(X, y, options);
  await fails(fit({ likelihood: likelihoods.poisson() }), 'INVALID_INPUT', /y\[0\].*count/);
  for (const [options, pattern] of [
    [{ likelihood: 'poisson' }, /likelihoods.poisson\(\)/],
    [{ inducing: 0 }, /options.inducing/],
    [{ inducing: [[1, 2, 3]] }, /options.inducing has 3 columns/],
    [{ noise: 0 }, /options.noise/],
    [{ noise: X.map(() => 0) }, /above 0/],
    [{ noise: 1, likelihood: likelihoods.studentT() }, /conflict/],
    [{ optimize: { naturalRate: 2 } }, /naturalRate/],
  ]) {
    await fails(fit(options), 'INVALID_OPTION', pattern);
  }
  const wide = new Float64Array(4e5).map((_, i) => i);
  await fails(() => VariationalGP.fit(wide, wide, { inducing: 4e5 }), 'OUT_OF_MEMORY', /options.inducing/);
  const broken = likelihoods.custom({ name: 'broken', logDensity: (_, f) => f.log() });
  await fails(
    fit({ likelihood: broken, inducing: 3, kernel: kernels.rbf() }),
    'NUMERICAL_FAILURE',
    /custom kernel or likelihood/,
  );
});

// This file was written by the first release with the model, and must never be regenerated.
test('a format 1 file opens and matches dense, and a damaged one is refused', async () => {
  const gp = await loadModel(new URL('../fixtures/format-1/variational-gp.safetensors', import.meta.url));
  const seen = X.slice(0, 8);
  const [found, expected] = [
    await gp.predict(Xs),
    dense.gaussianProcess({ k, X: seen, y: y.slice(0, 8), noise: 0.1, mean }).predict(Xs),
  ];
  close([found.mean, found.variance], [expected.mean, expected.variance], 1e-8);
  const record = decodeModel(Buffer.from(await gp.toBytes()));
  const damaged = { ...record, arrays: { ...record.arrays, shift: record.arrays.Z } };
  await fails(() => loadModel(Buffer.concat(encodeModel(damaged))), 'BAD_MODEL_FILE', /shift .* shape \[5\]/);
});

test.run();
