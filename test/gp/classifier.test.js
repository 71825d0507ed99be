import fc from 'fast-check';
import { GPClassifier, kernels, loadModel } from 'matheron';
import { preconditioners } from 'matheron/linalg';
import { compile, evaluate, eye, random, tensor, valueAndGrad } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { expansionAt, latentMode, logEvidence } from '../../dist/models/single/classifier/laplace.js';
import { classProbabilities } from '../../dist/models/single/classifier/probabilities.js';
import { LOG_2PI, logNormalCdf, softplus } from '../../dist/tensor/special.js';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { laplace, probability } from '../support/laplace.js';
import { generator, regressionData } from '../support/random.js';

const values = { lengthscale: [0.4, 0.7], variance: 3 };
const k = formulas.rbf(values);
const fixed = { kernel: kernels.rbf(values), optimize: false, approximation: 'laplace' };
const { X, y: scores, Xs } = regressionData({ n: 40, noise: 0.3 });
const signs = scores.map((score) => (score > 1.2 ? 1 : -1));
const grades = scores.map((score) => (score < 0.8 ? 'low' : score < 1.4 ? 'middle' : 'high'));
const tight = { method: 'cg', tolerance: 1e-10, probes: 64, preconditioner: { rank: 5 } };

const LOG_LINKS = { probit: logNormalCdf, logit: (z) => softplus(z.neg()).neg() };
const SOLVERS = {
  cholesky: () => ({ method: 'cholesky' }),
  'CG with a basis of probes': (B) => ({
    method: 'cg',
    tolerance: 1e-11,
    preconditioner: preconditioners.none(B),
    probes: eye(X.length).mul(Math.sqrt(X.length)),
  }),
};

/** θ is the lengthscales and the variance. */
function problemAt(theta, logLikelihood, solver) {
  const parameters = { lengthscale: theta.slice(0, 2), variance: theta.slice(2).reshape([]) };
  return { K: fixed.kernel.operator(tensor(X), { parameters }), logLikelihood, solver };
}
const THETA = [...values.lengthscale, values.variance];
const kernelAt = (theta) => formulas.rbf({ lengthscale: theta.slice(0, 2), variance: theta[2] });
const labelled = (link) => (f) => LOG_LINKS[link](f.mul(tensor(dense.column(signs))));

function slopes(f) {
  const moved = (i, step) => f(THETA.with(i, THETA[i] + step));
  return THETA.map((_, i) => (moved(i, 1e-5) - moved(i, -1e-5)) / 2e-5);
}

function evidenceAt(theta, logLikelihood, solver) {
  const problem = problemAt(theta, logLikelihood, solver);
  return logEvidence(problem, latentMode(problem, 1e-9)).value;
}

for (const link of ['probit', 'logit']) {
  const expected = (theta) => laplace({ k: kernelAt(theta), X, signs, link }).evidence;
  for (const [name, solver] of Object.entries(SOLVERS)) {
    test(`${link} by ${name}: the evidence, and its gradient with the implicit term`, async () => {
      const { value, gradient } = await compile(valueAndGrad((theta) => evidenceAt(theta, labelled(link), solver)))(
        THETA,
      );
      close(value, expected(THETA), 1e-8);
      close(gradient, slopes(expected), 1e-6);
    });

    test(`${link} by ${name}: at the mode f = Kh and a = h, from any guess and at any scale`, async () => {
      const search = compile((theta, guess) => {
        const problem = problemAt(theta, labelled(link), solver);
        const { f, a } = latentMode(problem, 1e-9, guess);
        return { f, a, h: expansionAt(problem, f).h };
      });
      const cases = [fc.nat(), fc.constantFrom(0.01, 3, 1000), fc.constantFrom(0, 1, 100)];
      const property = fc.asyncProperty(...cases, async (seed, variance, spread) => {
        const theta = THETA.with(2, variance);
        const { f, a, h } = await search(theta, dense.times(generator(seed).normals(X.length, 1), spread));
        close(a, h, 1e-8);
        close(f, dense.matmul(dense.gram(kernelAt(theta), X), dense.toRows(h.data, 1)), 1e-8);
      });
      await fc.assert(property, { seed: 1, numRuns: 15 });
    });
  }

  for (const solver of ['cholesky', tight]) {
    test(`${link} by ${solver.method ?? solver}: a classifier matches the dense one`, async () => {
      const model = await GPClassifier.fit(X, signs, { ...fixed, link, solver, mean: 0.3 });
      const reference = laplace({ k, X, signs, link, mean: 0.3 });
      const { mean, variance, covariance } = reference.predict(Xs);
      const found = await model.predict(Xs, { covariance: true });
      close([found.mean, found.covariance], [mean, covariance], 1e-8);
      const p = mean.map((value, i) => probability(link, value, variance[i]));
      close(
        found.probabilities,
        p.map((value) => [1 - value, value]),
        1e-8,
      );
      assert.equal([found.labels, found.shape], [p.map((value) => Math.sign(value - 0.5)), [Xs.length]]);
      assert.equal((await model.predict(Xs, { variance: false })).labels, found.labels);
      const { standardError, converged, likelihood, warnings } = model.report;
      close(model.logMarginalLikelihood, reference.evidence, 1e-8 + 4 * standardError, { scale: 1 });
      assert.equal([converged, likelihood, warnings], [true, 'approximation', []]);
    });
  }
}

test('random probes and Nyström rows give an unbiased gradient', async () => {
  const estimate = compile(
    valueAndGrad((theta, key) =>
      evidenceAt(theta, labelled('probit'), (B) => ({
        method: 'cg',
        probes: 4,
        key,
        preconditioner: preconditioners.nystrom(B, { rank: 4, key: random.fold(key, 0) }),
      })),
    ),
  );
  const draws = [];
  for (let seed = 0; seed < 400; seed++) draws.push([...(await estimate(THETA, Int32Array.of(seed, 0))).gradient.data]);
  const expected = slopes((theta) => laplace({ k: kernelAt(theta), X, signs }).evidence);
  for (const [i, column] of dense.transpose(draws).entries()) {
    const mean = dense.sum(column) / draws.length;
    close(mean, expected[i], 4, {
      scale:
        dense.rmse(
          column,
          column.map(() => mean),
        ) / Math.sqrt(draws.length),
    });
  }
});

test('with a Gaussian likelihood, Laplace is exact regression', async () => {
  const gaussian = (f) =>
    f
      .sub(tensor(dense.column(scores)))
      .square()
      .div(0.2)
      .add(LOG_2PI + Math.log(0.2))
      .div(-2);
  const exact = (theta) =>
    dense.gaussianProcess({ k: kernelAt(theta), X, y: scores, noise: 0.2 }).logMarginalLikelihood;
  for (const solver of Object.values(SOLVERS)) {
    const { value, gradient } = await compile(valueAndGrad((theta) => evidenceAt(theta, gaussian, solver)))(THETA);
    close(value, exact(THETA), 1e-8);
    close(gradient, slopes(exact), 1e-6);
  }
});

test('logit probabilities hold at any variance', async () => {
  const cases = [-30, -3, 0.2, 8].flatMap((mean) => [0, 0.5, 40, 1e4].map((variance) => [mean, variance]));
  const moments = dense.transpose(cases).map(dense.column);
  const { data } = await evaluate(() => classProbabilities('logit', ...moments.map((column) => tensor(column))));
  for (const [i, moment] of cases.entries()) close(data[2 * i + 1], probability('logit', ...moment), 1e-7);
});

for (const solver of ['cholesky', tight]) {
  test(`three classes by ${solver.method ?? solver} are each set against the rest`, async () => {
    const model = await GPClassifier.fit(X, grades, { ...fixed, solver });
    assert.equal(model.classes, ['high', 'low', 'middle']);
    const references = model.classes.map((name) =>
      laplace({ k, X, signs: grades.map((grade) => (grade === name ? 1 : -1)) }),
    );
    const each = (points, part) => dense.transpose(references.map((one) => one.predict(points)[part].flat()));
    const [mean, variance] = [each(Xs, 'mean'), each(Xs, 'variance')];
    const p = dense
      .each((m, v) => probability('probit', m, v), mean, variance)
      .map((row) => dense.times(row, 1 / dense.sum(row)));
    const found = await model.predict(Xs, { covariance: true });
    close(
      [found.mean, found.variance, found.covariance, found.probabilities],
      [mean, variance, each(Xs, 'covariance'), p],
      1e-8,
    );
    assert.equal(
      [found.shape, found.labels],
      [[Xs.length, 3], p.map((row) => model.classes[row.indexOf(Math.max(...row))])],
    );
    const evidence = dense.sum(references.map((one) => one.evidence));
    close(model.logMarginalLikelihood, evidence, 1e-8 + 4 * model.report.standardError, { scale: 1 });

    const cached = await model.predict(Xs, { variance: 'cached' });
    const excess = dense.subtract([...cached.variance], variance.flat());
    assert.ok(excess.every((value) => value > -1e-8 && value < (cached.report?.residual ?? 0) + 1e-8));

    const gradient = await model.gradient([Xs[0]]);
    const step = (j, by) => each([Xs[0].with(j, Xs[0][j] + by)], 'mean');
    assert.equal(gradient.shape, [1, 2, 3]);
    close(
      gradient,
      [0, 1].map((j) => dense.times(dense.subtract(step(j, 1e-5), step(j, -1e-5)), 5e4)),
      1e-6,
    );

    const count = 10_000;
    const samples = await model.sample([Xs[0]], { count, seed: 1 });
    assert.equal(samples.shape, [count, 1, 3]);
    const z = dense.each((f, m, v) => (f - m) / Math.sqrt(v), dense.toRows(samples.data, 3), mean[0], variance[0]);
    close(dense.times(dense.matmul(dense.transpose(z), z), 1 / count), dense.identity(3), 5 * Math.sqrt(2 / count));
  });
}

test('every preconditioner of B gives the same predictions', async () => {
  const { mean, variance } = laplace({ k, X, signs }).predict(Xs);
  for (const method of ['pivotedCholesky', 'fitc', 'pitc', 'partialSvd', 'blockJacobi', 'none']) {
    const model = await GPClassifier.fit(X, signs, {
      ...fixed,
      solver: { ...tight, preconditioner: { method, rank: 6 } },
    });
    const found = await model.predict(Xs);
    close([found.mean, found.variance], [mean, variance], 1e-8, { label: method });
  }
});

test('every way of training finds the same boundary, in any units', async () => {
  const data = regressionData({ n: 150, m: 200, noise: 0.2 });
  const inUnits = (points) => points.map(([a, b]) => [1.7e9 + a * 1e6, b * 1e-4]);
  const [points, labels] = [inUnits(data.X), data.y.map((score) => score > 1.2)];
  const start = await GPClassifier.fit(points, labels, { optimize: false });
  const best = await GPClassifier.fit(points, labels);
  assert.ok(best.logMarginalLikelihood > start.logMarginalLikelihood + 5);
  close((await GPClassifier.fit(data.X, labels)).logMarginalLikelihood, best.logMarginalLikelihood, 1e-3);
  const predicted = (await best.predict(inUnits(data.Xs))).labels;
  const nearest = dense.gram(dense.rmse, data.Xs, data.X).map((row) => labels[row.indexOf(Math.min(...row))]);
  const mistakes = (guesses) => guesses.filter((label, i) => label !== data.truth[i] > 1.2).length;
  assert.ok(mistakes(predicted) < mistakes(nearest), `${mistakes(predicted)} against ${mistakes(nearest)}`);
  for (const options of [
    { solver: 'cg' },
    { optimize: { method: 'adagrad', iterations: 60 } },
    { approximation: 'laplace', solver: 'cg' },
    { approximation: 'laplace', solver: { method: 'cg', probes: 4 }, optimize: { method: 'adagrad', iterations: 60 } },
  ]) {
    const { approximation } = options;
    const target = approximation ? await GPClassifier.fit(points, labels, { approximation }) : best;
    const { hyperparameters } = await GPClassifier.fit(points, labels, options);
    const exact = await GPClassifier.fit(points, labels, { ...hyperparameters, optimize: false });
    close(exact.logMarginalLikelihood, target.logMarginalLikelihood, 1, { scale: 1 });
  }
});

test('labels keep their type and sort by value; rare classes, repeats and contradictions fit', async () => {
  const line = [0, 1, 2, 10, 11, 12, 20, 21, 22];
  for (const [y, classes] of [
    [Int32Array.of(10, 10, 10, 9, 9, 9, -1, -1, -1), [-1, 9, 10]],
    [
      ['b', 'b', 'b', '__proto__', '__proto__', '__proto__', '', '', ''],
      ['', '__proto__', 'b'],
    ],
  ]) {
    const model = await loadModel(await (await GPClassifier.fit(line, y)).toBytes());
    assert.equal([model.classes, (await model.predict(line)).labels], [classes, [...y]]);
  }
  const torn = await GPClassifier.fit([1, 1], [['a'], ['b']]);
  close((await torn.predict([1])).probabilities, [0.5, 0.5], 1e-9);
  const rare = await GPClassifier.fit(
    X,
    X.map((_, i) => i === 17),
    { optimize: { rows: 10 } },
  );
  assert.equal([rare.report.training.rows, rare.report.converged], [10, true]);
});

test('a solve that stops short is reported', async () => {
  const solver = { method: 'cg', maxIterations: 1, preconditioner: 'none' };
  const { report } = await GPClassifier.fit(X, signs, { ...fixed, solver });
  assert.is(report.converged, false);
  assert.match(report.warnings.join(), /maxIterations/);
});

test('bad input names its cause', async () => {
  const fit = (y, options) => () => GPClassifier.fit(X, y, options);
  const many = dense.range(101);
  for (const [call, code, pattern] of [
    [fit(X.map(() => 'a')), 'INVALID_INPUT', /only one class, "a"/],
    [fit(signs.slice(1)), 'INVALID_INPUT', /39 labels, but X has 40/],
    [fit(signs.with(3, Number.NaN)), 'INVALID_INPUT', /y\[3\] is NaN/],
    [fit(grades.with(4, null)), 'INVALID_INPUT', /y\[4\] is null/],
    [fit(signs.with(5, '1')), 'INVALID_INPUT', /y\[5\].*one type/],
    [fit('ab'), 'INVALID_INPUT', /Pass a list/],
    [() => GPClassifier.fit(many, many), 'INVALID_INPUT', /101 classes.*GaussianProcess/],
    [fit(signs, { link: 'cauchit' }), 'INVALID_OPTION', /options\.link/],
    [fit(signs, { noise: 1 }), 'INVALID_OPTION', /options\.noise/],
    [fit(signs, { solver: { preconditioner: 'ski' } }), 'INVALID_OPTION', /options\.solver\.preconditioner/],
    [async () => (await fit(signs, fixed)()).predict(Xs, { noise: true }), 'INVALID_OPTION', /classifier/],
    [async () => (await fit(grades, fixed)()).predict([[1]]), 'INVALID_INPUT', /1 column/],
  ]) {
    await fails(call, code, pattern);
  }
});

test('a fit reports progress', async () => {
  const stages = [];
  const model = await GPClassifier.fit(X, grades, { onProgress: ({ stage }) => stages.push(stage) });
  assert.equal(stages, [...new Array(model.report.training.iterations).fill('optimize'), 'solve']);
});

test('a loaded model predicts the same bits', async () => {
  for (const solver of ['cholesky', 'cg']) {
    const model = await GPClassifier.fit(X, grades, { ...fixed, link: 'logit', solver });
    const loaded = await loadModel(await model.toBytes());
    assert.equal([await loaded.predict(Xs), loaded.report], [await model.predict(Xs), model.report]);
  }
});

test('a file of format 1 opens', async () => {
  const model = await loadModel(new URL('../fixtures/format-1/gp-classifier.safetensors', import.meta.url));
  const expected = laplace({ k, X, link: 'logit', signs: grades.map((grade) => (grade === 'low' ? 1 : -1)) }).predict(
    Xs,
  );
  const { mean, variance } = await model.predict(Xs);
  assert.equal(model.classes, ['high', 'low', 'middle']);
  close(
    [mean, variance].map((all) => all.filter((_, i) => i % 3 === 1)),
    [expected.mean, expected.variance],
    1e-6,
  );
});

test.run();
