// The algebra of each method, against dense calculations.
import fc from 'fast-check';
import { GaussianProcess, kernels, SparseGP } from 'matheron';
import { compile, grad, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { neighbourhoods } from '../../dist/data/neighbourhoods.js';
import { Regression } from '../../dist/gp/regression.js';
import { approximate, evidence } from '../../dist/models/single/sparse/evidence.js';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { conditional, projected, quadratic } from '../support/low-rank.js';
import { generator, regressionData } from '../support/random.js';

const { add, diag, diagonal, gram, logDeterminant, range, subtract, sum } = dense;
const METHODS = ['cglb', 'sgpr', 'fitc', 'pitc', 'sor'];
const GAPS = ['trace', 'logTrace', 'waterFilling', 'relativeTrace', 'logRelativeTrace'];

const n = 41;
const { X, y, Xs } = regressionData({ n });
const Z = generator(2).uniforms([7, 2]);
const values = { lengthscale: 0.5, variance: 1.5 };
const k = formulas.matern32(values);
const fixed = { kernel: kernels.matern32(values), noise: 0.05, mean: 0.3, optimize: false };
const fit = (options) => SparseGP.fit(X, y, { ...fixed, inducing: Z, jitter: 0, ...options });
const shaped = (rows) => ({ data: Float64Array.from(rows.flat()), shape: [rows.length, rows[0].length] });
const q = projected(k, Z);
const exact = dense.gaussianProcess({ k, X, y, ...fixed });
const noises = { shared: y.map(() => 0.05), 'per-row': y.map((_, i) => 0.02 + i / 300) };

for (const [name, noise] of Object.entries(noises)) {
  const blocks = dense.toRows(neighbourhoods(shaped(X), 6).data, 6);
  const blockOf = (i) => blocks.findIndex((block) => block.includes(i));
  const exactWhere = { fitc: (i, j) => i === j, pitc: (i, j) => blockOf(i) === blockOf(j) };
  const option = name === 'shared' ? noise[0] : noise;

  for (const method of METHODS.slice(1)) {
    test(`${method} matches its dense definition, with ${name} noise`, async () => {
      const prior = q(X).map((row, i) => row.map((value, j) => (exactWhere[method]?.(i, j) ? k(X[i], X[j]) : value)));
      const C = add(prior, diag(noise));
      const wanted = conditional({ C, cross: q(X, Xs), prior: method === 'sor' ? q(Xs) : gram(k, Xs), y, mean: 0.3 });
      const penalty = method === 'sgpr' ? sum(diagonal(q(X)).map((value, i) => (1.5 - value) / noise[i])) / 2 : 0;
      const gp = await fit({ method, noise: option, ...(method === 'pitc' && { blockSize: 6 }) });
      close(gp.logMarginalLikelihood, wanted.logMarginalLikelihood - penalty, 1e-9);
      const joint = await gp.predict(Xs, { covariance: true });
      close(joint.mean, wanted.mean, 1e-9);
      close(joint.covariance, wanted.covariance, 1e-9);
      close((await gp.predict(Xs)).variance, diagonal(wanted.covariance), 1e-9);
      assert.is(gp.report.likelihood, method === 'sgpr' ? 'bound' : 'approximation');
    });
  }

  test(`each log-determinant bound matches its formula, with ${name} noise`, async () => {
    const [K, Q] = [gram(k, X), q(X)].map((A) => add(A, diag(noise)));
    const tau = sum(diagonal(subtract(K, Q)).map((value, i) => value / noise[i]));
    const ratio = sum(diagonal(dense.solve(Q, K)));
    const spectrum = dense.eigenvalues(Q.map((row, i) => row.map((x, j) => x / Math.sqrt(noise[i] * noise[j]))));
    let [level, above] = [1, 1 + tau + spectrum.at(-1)];
    for (let halvings = 0; halvings < 80; halvings++) {
      const middle = (level + above) / 2;
      if (sum(spectrum.map((e) => Math.max(middle - e, 0))) > tau) above = middle;
      else level = middle;
    }
    const gaps = {
      trace: tau,
      logTrace: n * Math.log1p(tau / n),
      relativeTrace: ratio - n,
      logRelativeTrace: n * Math.log(ratio / n),
      waterFilling: sum(spectrum.map((e) => Math.log(Math.max(e, level) / e))),
    };
    for (const [bound, gap] of Object.entries(gaps)) {
      const gp = await fit({ noise: option, cglb: { logDeterminant: bound, slack: 1e-12 } });
      const { lower, upper } = gp.report.bounds.logDeterminant;
      close([lower, upper], [logDeterminant(Q), logDeterminant(Q) + gap], 1e-9, { label: bound });
      const fitTerm = quadratic(K, subtract(y, 0.3));
      close(gp.logMarginalLikelihood, -(fitTerm + upper + n * Math.log(2 * Math.PI)) / 2, 1e-9);
    }
  });
}

test('the bounds hold and are ordered, for any data, points, parameters and number of CG steps', async () => {
  const positive = (min, max) => fc.double({ min, max, noNaN: true });
  const sizes = [fc.integer({ min: 1, max: 25 }), fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 4 })];
  const cases = [fc.nat(), ...sizes, positive(0.05, 3), positive(1e-3, 2)];
  const property = fc.asyncProperty(...cases, async (seed, rows, m, maxIterations, lengthscale, noise) => {
    const { X, y } = regressionData({ n: rows, seed });
    const K = add(gram(formulas.matern52({ lengthscale }), X), diag(y.map(() => noise)));
    const truth = {
      quadratic: quadratic(K, y),
      logDeterminant: logDeterminant(K),
      logMarginalLikelihood: dense.logDensity(K, dense.column(y)),
    };
    const ordered = (a, b) => assert.ok(a <= b + 1e-8 * (1 + Math.abs(b)), `${a} > ${b}`);
    const options = { kernel: kernels.matern52({ lengthscale, variance: 1 }), noise, mean: 0, optimize: false };
    const inducing = generator(seed + 1).uniforms([m, 2]);
    const top = {};
    for (const bound of GAPS) {
      const cglb = { logDeterminant: bound, maxIterations };
      const { bounds } = (await SparseGP.fit(X, y, { ...options, inducing, cglb })).report;
      for (const [name, value] of Object.entries(truth)) {
        ordered(bounds[name].lower, value);
        ordered(value, bounds[name].upper);
      }
      top[bound] = bounds.logDeterminant.upper;
    }
    ordered(top.logRelativeTrace, top.logTrace);
    ordered(top.logTrace, top.trace);
    ordered(top.logRelativeTrace, top.relativeTrace);
    ordered(top.relativeTrace, top.trace);
    ordered(top.waterFilling, top.logTrace);
  });
  await fc.assert(property, { seed: 1, numRuns: 15 });
});

test('v = 0 with the trace bound is SGPR', async () => {
  const [a, b] = [await fit({ cglb: { auxiliary: 'zero', logDeterminant: 'trace' } }), await fit({ method: 'sgpr' })];
  close(a.logMarginalLikelihood, b.logMarginalLikelihood, 1e-9);
  close((await a.predict(Xs)).mean, (await b.predict(Xs)).mean, 1e-9);
});

test("an exact v makes the mean exact for any inducing points, and leaves SGPR's variance", async () => {
  const gp = await fit({ inducing: Z.slice(0, 2), cglb: { slack: 1e-20 } });
  const { mean, variance } = await gp.predict(Xs);
  close(mean, exact.predict(Xs).mean, 1e-9);
  close(gp.report.bounds.quadratic.lower, gp.report.bounds.quadratic.upper, 1e-12);
  close(variance, (await (await fit({ inducing: Z.slice(0, 2), method: 'sgpr' })).predict(Xs)).variance, 1e-12);
});

test('one CG step gives the corrected mean of that v, and a warning', async () => {
  const [K, Q] = [gram(k, X), q(X)].map((A) => add(A, diag(noises.shared)));
  const targets = subtract(y, 0.3);
  const direction = dense.solve(Q, dense.column(targets)).flat();
  const image = K.map((row) => dense.dot(row, direction));
  const step = dense.dot(targets, direction) / dense.dot(direction, image);
  const residual = subtract(targets, dense.times(image, step));
  const sparse = conditional({ C: Q, cross: q(X, Xs), prior: q(Xs), y: residual }).mean;
  const wanted = gram(k, Xs, X).map((row, i) => 0.3 + step * dense.dot(row, direction) + sparse[i]);
  const gp = await fit({ cglb: { maxIterations: 1 } });
  close((await gp.predict(Xs)).mean, wanted, 1e-9);
  assert.equal([gp.report.iterations, gp.report.converged], [1, false]);
  assert.match(gp.report.warnings[0], /slack/);
});

test('CG stops within its slack of the bound at the exact v', async () => {
  const best = await fit({ cglb: { slack: 1e-12 } });
  for (const slack of [10, 1, 1e-3]) {
    const gp = await fit({ cglb: { slack } });
    const lost = best.logMarginalLikelihood - gp.logMarginalLikelihood;
    assert.ok(lost >= 0 && lost <= slack && gp.report.converged, `${lost}`);
    assert.ok(gp.report.iterations < best.report.iterations);
  }
});

for (const method of METHODS) {
  test(`${method} with more inducing points than rows is the exact GP`, async () => {
    const gp = await SparseGP.fit(X, y, { ...fixed, method, inducing: 1e6 });
    assert.equal(gp.inducing.shape, [n, 2]);
    close(gp.logMarginalLikelihood, exact.logMarginalLikelihood, 1e-6);
    const { mean, variance } = await gp.predict(Xs);
    close(mean, exact.predict(Xs).mean, 1e-6);
    if (method !== 'sor') close(variance, exact.predict(Xs).variance, 1e-6);
  });
}

test('that holds for repeated rows, a smooth kernel, white noise and learned hyperparameters', async () => {
  const [rows, targets, kernel] = [
    [...X, ...X.slice(0, 5)],
    [...y, ...y.slice(5, 10)],
    kernels.rbf().plus(kernels.white()),
  ];
  const [sparse, full] = [
    await SparseGP.fit(rows, targets, { kernel }),
    await GaussianProcess.fit(rows, targets, { kernel }),
  ];
  close(sparse.logMarginalLikelihood, full.logMarginalLikelihood, 1e-6);
  for (const covariance of [false, true]) {
    const [found, wanted] = [await sparse.predict(Xs, { covariance }), await full.predict(Xs, { covariance })];
    for (const name of ['mean', 'variance']) close(found[name], wanted[name], 1e-6);
  }
});

test('greedy points each have the greatest variance given those before', async () => {
  const chosen = dense.toRows((await fit({ inducing: 6 })).inducing.data, 2);
  for (const count of [1, 2, 3, 4, 5]) {
    const explained = projected(k, chosen.slice(0, count));
    close(explained([chosen[count]]), Math.min(...diagonal(explained(X))), 1e-9);
  }
});

test('blocks hold every row once, and are runs of neighbours on a line', () => {
  const property = fc.property(fc.integer({ min: 1, max: 200 }), fc.integer({ min: 1, max: 50 }), (rows, limit) => {
    const line = generator(rows).uniforms([rows, 1]);
    const { data, shape } = neighbourhoods(shaped(line), limit);
    const blocks = dense
      .toRows(data, shape[1])
      .map((block) => block.filter((row) => row >= 0).map((row) => line[row][0]));
    assert.ok(shape[1] <= limit);
    assert.equal(
      blocks.flatMap((block) => block.sort((a, b) => a - b)),
      line.flat().sort((a, b) => a - b),
    );
  });
  fc.assert(property, { seed: 1 });
});

const objectives = [...METHODS.slice(1).map((method) => [method]), ...GAPS.map((gap) => ['cglb', gap])];
for (const [method, gap] of objectives) {
  test(`${gap ?? method}: the gradient matches finite differences, with v frozen`, async () => {
    const regression = new Regression({ x: shaped(X), y: Float64Array.from(y) }, 0, 'float64');
    const settings = { method, cglb: { logDeterminant: gap }, jitter: 1e-6 };
    const blocks = method === 'pitc' ? neighbourhoods(shaped(X), 6) : undefined;
    const v = generator(3).normals(n, 1);
    const objective = (theta) => {
      const [lengthscale, variance, noise, mean] = range(4).map((i) => theta.slice(i, i + 1).reshape([]));
      const centred = regression.system(fixed.kernel, { lengthscale, variance, noise });
      const system = { ...centred, targets: centred.targets.sub(mean) };
      const { q } = approximate(system, theta.slice(4).reshape([-1, 2]), settings, blocks);
      return evidence(system, q, settings, gap && tensor(v)).value;
    };
    const theta = [0.5, 1.5, 0.2, 0.3, ...Z.flat()];
    const value = compile(objective);
    const at = async (i, step) => (await value(theta.with(i, theta[i] + step))).data[0];
    const slopes = await Promise.all(theta.map(async (_, i) => ((await at(i, 1e-6)) - (await at(i, -1e-6))) / 2e-6));
    close(await compile(grad(objective))(theta), slopes, 1e-6);
  });
}

test.run();
