// Inference at given hyperparameters. multi-task-learning.test.js covers how they are found.
import fc from 'fast-check';
import { GaussianProcess, kernels, loadModel, MultiTaskGP } from 'matheron';
import { compile, eigh, grad, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fittedCovariance } from '../../dist/gp/kronecker/input-prior.js';
import { PpcaPrior } from '../../dist/models/multi-output/multi-task/approximations.js';
import { close, fails, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { checkDraws, checkGradient, checkPosterior } from '../support/kronecker.js';
import { densePosterior, fixedAt, MEAN, NOISE, TERMS, withGaps, X, Xs, Y } from '../support/multi-task.js';
import { generator } from '../support/random.js';

const one = TERMS.slice(0, 1);
const fewGaps = Y.with(2, Y[2].with(1, null));
const cg = { method: 'cg', tolerance: 1e-12, preconditioner: { rank: 4 } };
const nystrom = (rank) => ({ approximation: { method: 'nystrom', rank } });
const ppca = (rank) => ({ approximation: { method: 'ppca', rank } });

for (const [name, path, terms, y, options, tolerance = 1e-10] of [
  ['a complete table', 'eigen', one, Y, { sampler: 'eigenbasis' }],
  ["a complete table, by Matheron's rule", 'eigen', one, Y, { sampler: 'matheron' }],
  ['a Lanczos root of full rank', 'eigen', one, Y, { sampler: { rank: 9 } }, 1e-6],
  ['a singular task covariance', 'eigen', TERMS.slice(1), Y, { sampler: 'eigenbasis' }],
  ['a complete table, by Cholesky', 'dense', one, Y, { solver: 'cholesky' }],
  ['few gaps', 'eigen', one, fewGaps, {}],
  ['gaps', 'dense', one, withGaps, {}],
  ['gaps, by CG', 'cg', one, withGaps, { solver: cg }, 1e-8],
  ['two terms', 'dense', TERMS, Y, {}],
  ['two terms and gaps, by plain CG', 'cg', TERMS, withGaps, { solver: { ...cg, preconditioner: 'none' } }, 1e-8],
  ['Nyström with every point', 'dense', one, withGaps, nystrom(9), 1e-6],
  ['PPCA with all but one value', 'eigen', one, Y, ppca(8), 1e-9],
]) {
  test(`${name}: the dense posterior`, async () => {
    const gp = await MultiTaskGP.fit(X, y, { ...fixedAt(terms), ...options });
    const expected = densePosterior({ terms, y });
    assert.is(gp.report.path, path);
    const error = path === 'cg' ? 4 * gp.report.standardError : tolerance * 100;
    close(gp.logMarginalLikelihood, expected.logDensity, error, { scale: 1 });
    await checkPosterior(gp, Xs, expected, tolerance);
    assert.equal(await checkDraws(gp, [Xs.slice(0, 2), Xs.slice(2)]), [2, 4, 2, 3]);
  });
}

test('Nyström: Woodbury equals the dense posterior of the projected kernel', async () => {
  // The kernel has rank 2, so any three inputs span it.
  const random = generator(4);
  const [x, y] = [random.normals(12, 2), random.normals(12, 3).map((row, i) => row.with(i % 3, null))];
  const terms = [{ kernel: kernels.linear({ variance: 1 }), k: dense.dot, tasks: TERMS[0].tasks }];
  const gp = await MultiTaskGP.fit(x, y, { ...fixedAt(terms), ...nystrom(3) });
  const expected = densePosterior({ terms, x, y });
  assert.equal([gp.report.path, gp.report.likelihood], ['woodbury', 'approximation']);
  close(gp.logMarginalLikelihood, expected.logDensity, 1e-7);
  await checkPosterior(gp, Xs, expected, 1e-6);
});

test('an approximation of low rank is the same model on every path', async () => {
  for (const options of [nystrom(3), ppca(3)]) {
    const fit = (solver) => MultiTaskGP.fit(X, withGaps, { ...fixedAt(one), ...options, solver });
    const expected = await (await fit('cholesky')).predict(Xs, { covariance: true });
    assert.ok(Math.min(...dense.eigenvalues(dense.toRows(expected.covariance, 12))) > 0);
    for (const solver of ['auto', cg]) await checkPosterior(await fit(solver), Xs, expected, 1e-8);
  }
});

test('every exact path takes the same steps in training', async () => {
  const random = generator(6);
  const x = random.uniforms([12, 2]);
  const y = x.map(([a, b], i) => dense.range(5).map((j) => ((i + j) % 7 ? Math.sin(3 * a + j * b) : null)));
  const complete = y.map((row) => row.map((value) => value ?? 0));
  for (const [path, targets, options] of [
    ['eigen', y, {}],
    ['eigen', complete, {}],
    ['woodbury', y, nystrom(2)],
  ]) {
    const fit = (solver) =>
      MultiTaskGP.fit(x, targets, { ...options, solver, optimize: { method: 'adam', iterations: 5 } });
    const [gp, expected] = [await fit('auto'), await fit('cholesky')];
    assert.is(gp.report.path, path);
    close(gp.logMarginalLikelihood, expected.logMarginalLikelihood, 1e-8);
    await checkPosterior(gp, Xs, await expected.predict(Xs, { covariance: true }), 1e-7);
  }
});

test('variances keep their digits when the noise is tiny', async () => {
  const x = dense.range(60).map((i) => i / 60);
  const y = x.map((t, i) => [Math.sin(5 * t), i % 6 ? Math.cos(4 * t) : null, t]);
  const terms = [{ ...TERMS[0], kernel: kernels.matern52({ lengthscale: 2 }) }];
  for (const [path, options] of [
    ['eigen', {}],
    ['woodbury', nystrom(12)],
  ]) {
    const fit = (solver) => MultiTaskGP.fit(x, y, { ...fixedAt(terms, 1e-8), ...options, solver });
    const [gp, expected] = [await fit('auto'), await fit('cholesky')];
    assert.is(gp.report.path, path);
    close((await gp.predict([0.1, 0.51])).variance, (await expected.predict([0.1, 0.51])).variance, 1e-4);
  }
});

test('PPCA levels the small eigenvalues, and its derivative follows the eigenvectors', async () => {
  const matrix = (x) => new PpcaPrior(fittedCovariance(TERMS[0].kernel, x), x, 3).matrix();
  const exact = dense.eigenvalues(dense.gram(TERMS[0].k, X)).sort((a, b) => a - b);
  const level = dense.sum(exact.slice(0, 6)) / 6;
  close(await compile((x) => eigh(matrix(x)).values)(X), exact.fill(level, 0, 6), 1e-10);

  const random = generator(8);
  const [weights, direction] = [random.normals(9, 9), random.normals(9, 2)];
  const score = (x) => matrix(x).mul(tensor(weights)).sum();
  const at = async (step) => (await compile(score)(dense.add(X, dense.times(direction, step)))).data[0];
  const slope = dense.dot(flat(await compile(grad(score))(X)), flat(direction));
  close(slope, ((await at(1e-6)) - (await at(-1e-6))) / 2e-6, 1e-6);
});

test('a second output missing on alternate rows is neither zero nor a dropped row', async () => {
  const x = dense.range(20).map((i) => [i / 20, (i % 7) / 7]);
  const y = x.map(([a, b], i) => [Math.sin(5 * a) + b, i % 2 ? Number.NaN : 2 * Math.sin(5 * a)]);
  const gp = await MultiTaskGP.fit(x, y);
  const { kernel, taskCovariance, noise, mean } = gp.hyperparameters;
  const all = dense.toRows((await kernel.matrix([...x, ...Xs])).data, 24);
  const terms = [{ k: (i, j) => all[i][j], tasks: dense.toRows(taskCovariance.data, 2) }];
  const expected = densePosterior({ terms, x: dense.range(20), y, points: [20, 21, 22, 23], noise: [...noise], mean });
  const found = await gp.predict(Xs);
  assert.equal(found.shape, [4, 2]);
  close([found.mean, found.variance], [expected.mean, expected.variance], 1e-7);
});

test('any pattern of gaps gives the dense posterior, as a table or as separate tasks', async () => {
  const patterns = fc.array(fc.boolean(), { minLength: 24, maxLength: 24 });
  const property = fc.asyncProperty(patterns, async (hidden) => {
    const y = Y.map((row, i) => row.map((value, j) => (hidden[3 * i + j] ? null : value)));
    const separate = dense.range(3).map((j) => ({ X, y: y.map((row) => row[j]) }));
    const expected = densePosterior({ terms: one, y });
    for (const gp of [await MultiTaskGP.fit(X, y, fixedAt(one)), await MultiTaskGP.fit(separate, fixedAt(one))]) {
      const { mean, variance } = await gp.predict(Xs, { noise: true });
      const noisy = expected.variance.map((value, i) => value + NOISE[i % 3]);
      close([gp.logMarginalLikelihood, mean, variance], [expected.logDensity, expected.mean, noisy], 1e-10);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 10 });
});

test('a diagonal task covariance gives independent GPs, even for one task', async () => {
  const variances = [1, 4, 0.5];
  for (const count of [1, 3]) {
    const first = (list) => list.slice(0, count);
    const terms = [{ ...TERMS[0], tasks: dense.diag(first(variances)) }];
    const gp = await MultiTaskGP.fit(X, Y.map(first), fixedAt(terms, first(NOISE), first(MEAN)));
    const { mean } = await gp.predict(Xs);
    let logDensity = 0;
    for (const j of dense.range(count)) {
      const kernel = kernels.matern52({ lengthscale: [0.5, 0.8], variance: variances[j] });
      const options = { kernel, noise: NOISE[j], mean: MEAN[j], optimize: false };
      const single = await GaussianProcess.fit(X, dense.transpose(Y)[j], options);
      logDensity += single.logMarginalLikelihood;
      close(
        mean.filter((_, i) => i % count === j),
        (await single.predict(Xs)).mean,
        1e-10,
      );
    }
    close(gp.logMarginalLikelihood, logDensity, 1e-10);
  }
});

test('without noise, a complete table transfers nothing between tasks', async () => {
  const { k } = TERMS[0];
  const expected = dense.matmul(dense.gram(k, Xs, X), dense.solve(dense.gram(k, X), Y));
  for (const noise of [1e-10, 0]) {
    const gp = await MultiTaskGP.fit(X, Y, fixedAt(one, noise, 0));
    close((await gp.predict(Xs)).mean, expected, 1e-5);
    assert.is(gp.report.jitter > 0, noise === 0);
  }
});

test('gradients, correlations, and samples at repeated points', async () => {
  for (const y of [Y, withGaps]) {
    const gp = await MultiTaskGP.fit(X, y, fixedAt(one));
    await checkGradient(gp, Xs.slice(0, 2));
    close(gp.correlations.data.slice(0, 3), [1, 0.45, -0.2 / Math.sqrt(0.5)], 1e-12);
    const { data, shape } = await gp.sample([X[0], X[0]], { count: 5, seed: 1 });
    assert.equal(shape, [5, 2, 3]);
    close(data.slice(0, 3), data.slice(3, 6), 1e-4);
  }
});

test('a saved model predicts the same bits, by Nyström and by CG too', async () => {
  for (const [y, options] of [
    [withGaps, nystrom(3)],
    [withGaps, { solver: cg }],
  ]) {
    const gp = await MultiTaskGP.fit(X, y, { ...options, optimize: { iterations: 2, restarts: 0 } });
    const loaded = await loadModel(await gp.toBytes());
    assert.instance(loaded, MultiTaskGP);
    assert.equal([await loaded.predict(Xs), loaded.report], [await gp.predict(Xs), gp.report]);
  }
});

test('a file of format 1 still opens', async () => {
  const gp = await loadModel(new URL('../fixtures/format-1/multi-task-gp.safetensors', import.meta.url));
  await checkPosterior(gp, Xs, densePosterior({ terms: TERMS, y: withGaps }));
});

test('bad input is refused, naming the cause', async () => {
  await fails(() => MultiTaskGP.fit(X, Y.slice(1)), 'INVALID_INPUT', /9 rows/);
  await fails(
    () =>
      MultiTaskGP.fit(
        X,
        Y.map((row) => row.with(1, null)),
      ),
    'INVALID_INPUT',
    /Column 1/,
  );
  for (const [options, pattern] of [
    [{ noise: [1, 2] }, /noise has 2 values/],
    [{ mean: [1, 2] }, /mean has 2 values/],
    [{ kernel: [] }, /empty/],
    [{ taskCovariance: dense.identity(2) }, /3 × 3/],
    [{ taskCovariance: dense.diag([1, -1, 1]) }, /semidefinite/],
    [{ taskCovariance: { rank: 4 } }, /rank/],
    [{ taskCovariance: { contexts: [1, 2, 3] } }, /embedding/],
    [{ approximation: { method: 'nystrom' } }, /rank/],
    [{ optimize: { method: 'em' } }, /no gaps/],
    [{ optimize: { method: 'newton' } }, /monteCarloEm/],
    [{ sampler: 'eigenbasis' }, /complete table/],
  ]) {
    await fails(() => MultiTaskGP.fit(X, withGaps, options), 'INVALID_OPTION', pattern);
  }
});

test.run();
