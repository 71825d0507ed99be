import fc from 'fast-check';
import { KrylovGP, kernels, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { grid, medianErrors, toy } from '../../bench/reproduce/krylov.js';
import { decodeModel, encodeModel } from '../../dist/io/model-file.js';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { conditional, projected } from '../support/low-rank.js';
import { generator, regressionData } from '../support/random.js';

const { add, diag, diagonal, dot, gram, matmul, range, subtract, toRows, transpose } = dense;
const n = 24;
const { X, y, Xs } = regressionData({ n, m: 5, noise: 0.3 });
const values = { lengthscale: [0.25, 0.35], variance: 1.5 };
const k = formulas.matern52(values);
const fixed = { kernel: kernels.matern52(values), noise: 0.05, mean: 0, optimize: false, tolerance: 0 };
const fit = (options) => KrylovGP.fit(X, y, { ...fixed, ...options });
const subset = [3, 20, 7, 11, 0, 15, 9, 22];

/** The columns y, Ky, K²y, …: a basis of the Krylov space that is neither orthogonal nor conjugate. */
function powers(steps, rows = range(n), kernel = k) {
  const K = gram(
    kernel,
    rows.map((row) => X[row]),
  );
  const columns = [rows.map((row) => y[row])];
  while (columns.length < steps) columns.push(K.map((row) => dot(row, columns.at(-1))));
  return transpose(columns);
}

/** The dense GP with kernel k_P, whose covariance has k - k_P added. */
async function matchesDense(gp, kP, { noise = y.map(() => 0.05), kernel = k, tolerance = 1e-8 } = {}) {
  const wanted = conditional({ C: add(kP(X), diag(noise)), cross: kP(X, Xs), prior: gram(kernel, Xs), y });
  const { mean, covariance } = await gp.predict(Xs, { covariance: true });
  close(mean, wanted.mean, tolerance);
  close(covariance, wanted.covariance, tolerance);
  close((await gp.predict(Xs)).variance, diagonal(wanted.covariance), tolerance);
  close(gp.logMarginalLikelihood, wanted.logMarginalLikelihood, tolerance);
}

for (const basis of ['lanczos', 'cg']) {
  test(`${basis}: the model is the dense GP with the projected kernel, whatever the basis of the span`, async () => {
    await matchesDense(await fit({ basis, steps: 4 }), projected(k, X, { S: powers(4) }));
    const noise = y.map((_, i) => 0.02 + i / 100);
    const kP = projected(
      k,
      subset.map((row) => X[row]),
      { S: powers(3, subset) },
    );
    await matchesDense(await fit({ basis, steps: 3, subset, noise }), kP, { noise });
    const kernel = formulas.rbf(values);
    const smooth = await fit({ basis, steps: 3, kernel: kernels.rbf(values) });
    await matchesDense(smooth, projected(kernel, X, { S: powers(3, range(n), kernel) }), { kernel });
  });
}

for (const basis of ['lanczos', 'points', 'eigen']) {
  test(`${basis}: P = M is DTC, and P = M = N is the exact GP`, async () => {
    await matchesDense(
      await fit({ basis, subset }),
      projected(
        k,
        subset.map((row) => X[row]),
      ),
    );
    const gp = await fit({ basis, subset: 1000, steps: 1000 });
    await matchesDense(gp, (A, B) => gram(k, A, B));
    assert.equal([gp.report.iterations, gp.report.converged], [n, true]);
  });
}

test('conditioning is the dense GP along the directions of all the rows, and new rows join a subset', async () => {
  const conditioned = async (options, more) =>
    (await KrylovGP.fit(X.slice(0, 21), y.slice(0, 21), { ...fixed, ...options })).condition(X.slice(21), y.slice(21), {
      tolerance: 0,
      ...more,
    });
  await matchesDense(await conditioned({ steps: 3 }), projected(k, X, { S: powers(3) }));
  const rows = [3, 20, 7, 11, 21, 22, 23];
  const inducing = rows.map((row) => X[row]);
  const gp = await conditioned({ steps: 2, subset: rows.slice(0, 4) }, { steps: 4 });
  await matchesDense(gp, projected(k, inducing, { S: powers(4, rows) }));
});

test('one step has a closed form', async () => {
  const Ky = gram(k, X).map((row) => dot(row, y));
  const alpha = dot(y, Ky) / (0.05 * dot(y, Ky) + dot(Ky, Ky));
  close(
    (await (await fit({ steps: 1 })).predict(Xs)).mean,
    gram(k, Xs, X).map((row) => alpha * dot(row, y)),
    1e-12,
  );
});

test('leading eigenvectors give the projected Bayes regressor', async () => {
  const K = gram(k, X);
  const lambdas = dense.eigenvalues(K).slice(-3);
  // Inverse iteration on (K - λI)², which is positive semidefinite.
  const vectors = lambdas.map((lambda) => {
    const shifted = subtract(K, diag(y.map(() => lambda)));
    const A = add(matmul(shifted, shifted), diag(y.map(() => 1e-7)));
    const u = range(4)
      .reduce((v) => dense.solve(A, v), dense.column(y))
      .flat();
    return dense.times(u, 1 / Math.sqrt(dot(u, u)));
  });
  const phi = (A) => matmul(vectors, gram(k, X, A)).map((row, i) => dense.times(row, 1 / lambdas[i]));
  const precision = add(matmul(phi(X), transpose(phi(X))), diag(lambdas.map((lambda) => 0.05 / lambda)));
  const wanted = matmul(transpose(phi(Xs)), dense.solve(precision, matmul(phi(X), dense.column(y))));
  close((await (await fit({ basis: 'eigen', steps: 3 })).predict(Xs)).mean, wanted, 1e-6);
});

test("the residuals are CG's, it stops at the first within the tolerance, and one run has every shorter one", async () => {
  const run = await fit({ steps: 20 });
  const [K, S] = [gram(k, X), powers(3)];
  const x = matmul(S, dense.solve(matmul(transpose(S), matmul(K, S)), matmul(transpose(S), dense.column(y))));
  const left = subtract(y, matmul(K, x).flat());
  close(run.report.residuals[3], Math.sqrt(dot(left, left) / dot(y, y)), 1e-8);
  assert.equal([run.report.stop, run.report.converged, run.report.warnings.length], ['steps', false, 1]);

  const early = await fit({ tolerance: 0.1 });
  assert.is(
    early.report.iterations,
    run.report.residuals.findIndex((residual) => residual <= 0.1),
  );
  assert.equal([early.report.stop, early.report.warnings], ['tolerance', []]);
  const shorter = await run.truncate(4);
  close(
    (await (await run.truncate(0)).predict(Xs)).variance,
    Xs.map(() => 1.5),
    1e-12,
  );
  run.dispose();
  await matchesDense(shorter, projected(k, X, { S: powers(4) }));
  await fails(() => shorter.truncate(5), 'INVALID_OPTION', /steps must be an integer from 0 to 4/);
  await fails(() => run.truncate(1), 'DISPOSED');
});

test('targets at the prior mean take no steps and leave the prior', async () => {
  for (const basis of ['lanczos', 'cg']) {
    const gp = await loadModel(
      await (
        await KrylovGP.fit(
          X,
          y.map(() => 0),
          { ...fixed, basis },
        )
      ).toBytes(),
    );
    const { mean, variance } = await gp.predict([Xs[0]]);
    close([gp.report.iterations, mean, variance], [0, 0, 1.5], 1e-12);
    close(gp.logMarginalLikelihood, (-n / 2) * Math.log(2 * Math.PI * 0.05), 1e-12);
    close((await gp.kernelPosterior([Xs[0]], { prior: { factor: kernels.rbf() } })).variance, 1, 1e-12);
  }
});

test('on a singular matrix reorthogonalised CG reaches the exact GP, and textbook CG breaks down sooner', async () => {
  const problem = await toy(0);
  const options = { ...problem.hyperparameters, optimize: false, tolerance: 0 };
  const [full, textbook] = await Promise.all(
    ['lanczos', 'cg'].map((basis) => KrylovGP.fit(problem.X, problem.y, { ...options, basis })),
  );
  assert.equal([full.report.stop, textbook.report.stop], ['breakdown', 'breakdown']);
  assert.ok(textbook.report.iterations < full.report.iterations);
  const exact = dense.gaussianProcess({ ...problem, k: formulas.rbf({ lengthscale: 0.5, variance: 2 }), noise: 0.1 });
  for (const name of ['mean', 'variance'])
    close((await full.predict(problem.Xs))[name], exact.predict(problem.Xs)[name], 1e-5);
});

test('KMCG is ahead of plain CG on the toy problem and the grid', async () => {
  for (const [problemOf, steps] of [
    [toy, 7],
    [grid, 20],
  ]) {
    const { kmcg, cg } = await medianErrors(problemOf, steps, 9);
    assert.ok(kmcg < cg, `${kmcg} against ${cg}`);
  }
});

test('k - k_P is positive semidefinite, shrinks with P, and is within its bound and its deviation', async () => {
  const property = fc.asyncProperty(fc.nat(), fc.integer({ min: 2, max: 12 }), async (seed, steps) => {
    const data = regressionData({ n: 20, m: 4, seed });
    const points = [...data.Xs, ...data.X.slice(0, 3)];
    const gp = await KrylovGP.fit(data.X, data.y, { ...fixed, steps });
    const { mean, variance, errorBound } = await gp.kernelPosterior(points);
    const error = subtract(gram(k, points), toRows(mean, 7));
    assert.ok(dense.eigenvalues(error)[0] > -1e-10);
    assert.ok(error.flat().every((e, i) => Math.abs(e) <= errorBound[i] + 1e-10 && e * e <= variance[i] + 1e-10));
    const before = await (await gp.truncate(steps - 1)).kernelPosterior(points);
    assert.ok(range(7).every((i) => before.mean[8 * i] <= mean[8 * i] + 1e-12));
  });
  await fc.assert(property, { seed: 1, numRuns: 15 });
});

const other = { lengthscale: 0.5, variance: 0.7 };
const prior = { mean: kernels.rbf(other), factor: kernels.matern32(other), scale: 3 };

test('the posterior over the kernel is the Gaussian conditional of its entries', async () => {
  const [rows, points] = [subset.slice(0, 4), Xs.slice(0, 3)];
  const [k0, w, raw] = [formulas.rbf(other), formulas.matern32(other), powers(2, rows)];
  // The reference raises the basis's condition number to the fourth power, so it needs an orthonormal one.
  const S = transpose(dense.substitute(dense.cholesky(matmul(transpose(raw), raw)), transpose(raw)));
  const all = [...rows.map((row) => X[row]), ...points];
  const pairs = all.flatMap((a) => all.map((b) => [a, b]));
  const C = pairs.map(([a, b]) => pairs.map(([c, d]) => (3 * (w(a, c) * w(b, d) + w(a, d) * w(b, c))) / 2));
  const H = [
    [0, 0],
    [0, 1],
    [1, 1],
  ].map(([p, q]) => range(49).map((i) => (S[Math.floor(i / 7)]?.[p] ?? 0) * (S[i % 7]?.[q] ?? 0)));
  const asked = range(49).filter((i) => i >= 28 && i % 7 >= 4);
  const cross = matmul(H, C).map((row) => asked.map((i) => row[i]));
  const wanted = conditional({
    C: matmul(H, matmul(C, transpose(H))),
    cross,
    prior: asked.map((i) => asked.map((j) => C[i][j])),
    y: H.map((row) =>
      dot(
        row,
        pairs.map(([a, b]) => k(a, b) - k0(a, b)),
      ),
    ),
  });
  const found = await (await fit({ subset: rows, steps: 2 })).kernelPosterior(points, { prior, covariance: true });
  close(found.mean, add(wanted.mean, gram(k0, points).flat()), 1e-8);
  close(found.covariance, wanted.covariance, 1e-8);
  close(found.variance, diagonal(wanted.covariance), 1e-8);
  assert.ok(
    gram(k, points)
      .flat()
      .every((value, i) => Math.abs(value - found.mean[i]) <= found.errorBound[i] + 1e-12),
  );
});

test('sampled kernels reproduce what was observed, and have the moments of the posterior', async () => {
  const [gp, S, K] = [await fit({ steps: 3 }), powers(3), gram(k, X)];
  close(matmul(toRows((await gp.kernelPosterior(X)).mean, n), S), matmul(K, S), 1e-9);
  const observed = (A) => matmul(transpose(S), matmul(A, S));
  close(observed(toRows((await gp.sampleKernel(X, { prior, seed: 1 })).data, n)), observed(K), 1e-6);

  const [points, count] = [Xs.slice(0, 2), 20_000];
  const { mean, covariance } = await gp.kernelPosterior(points, { prior, covariance: true });
  const samples = await gp.sampleKernel(points, { prior, count, seed: 2 });
  assert.equal(samples.shape, [count, 2, 2]);
  const deviations = transpose(toRows(samples.data, 4).map((row) => row.map((value, i) => value - mean[i])));
  const largest = Math.max(...covariance);
  // Five standard errors.
  close(
    deviations.map((row) => dense.sum(row) / count),
    [0, 0, 0, 0],
    5,
    { scale: Math.sqrt(largest / count) },
  );
  close(dense.times(matmul(deviations, transpose(deviations)), 1 / count), covariance, 5 * Math.sqrt(2 / count));
});

const cube = (...axes) => axes.reduce((rows, axis) => rows.flatMap((row) => axis.map((x) => [...row, x])), [[]]);
const evenly = (count) => range(count).map((i) => 3 + i / 10);
const along = (type, column) => kernels[type]({ lengthscale: 0.4, variance: 2, columns: [column] });
const smooth = kernels.rbf({ lengthscale: 0.3, variance: 2 });
for (const [name, structure, rows, kernel] of [
  ['a series', 'toeplitz', cube(evenly(150)), along('matern52', 0).plus(kernels.periodic())],
  ['uneven axes', 'kronecker', cube([0, 0.1, 0.5, 0.6], evenly(5), [1, 1.7, 2]), smooth.plus(kernels.white())],
  ['a long axis', 'kronecker', cube([0, 1], evenly(400)), along('matern32', 0).times(along('matern12', 1))],
  ['a kernel that does not factorise', 'none', cube(evenly(6), evenly(6)), kernels.matern52()],
  ['a sum over two columns', 'none', cube(evenly(6), evenly(6)), along('rbf', 0).plus(along('rbf', 1))],
  ['a kernel that is not stationary', 'none', cube(evenly(40)), smooth.times(kernels.linear())],
  ['uneven times', 'none', cube(evenly(40).map((x) => x + 1e-7 * Math.sin(50 * x))), smooth],
]) {
  test(`${name}, shuffled, with gaps and a repeat: the structure is ${structure}, and changes nothing`, async () => {
    const random = generator(4);
    const kept = [...rows.filter(() => random.uniform() < 0.8), rows[1], rows[1]];
    const points = kept
      .map((row) => [random.uniform(), row])
      .sort(([a], [b]) => a - b)
      .map(([, row]) => row);
    const targets = random.normals(points.length);
    const options = { ...fixed, kernel, steps: 5 };
    const gp = await loadModel(await (await KrylovGP.fit(points, targets, options)).toBytes());
    const plain = await KrylovGP.fit(points, targets, { ...options, structure: 'none' });
    assert.equal([gp.report.structure, plain.report.structure], [structure, 'none']);
    close(gp.logMarginalLikelihood, plain.logMarginalLikelihood, 1e-10);
    const [found, wanted] = [await gp.predict(rows), await plain.predict(rows)];
    for (const part of ['mean', 'variance']) close(found[part], wanted[part], 1e-10);
  });
}

test('with no options it learns the function in its own units, and reloads to the same bits', async () => {
  const data = regressionData({ n: 150, m: 20 });
  const [inputs, targets, points] = [dense.times(data.X, 1e-4), dense.times(data.y, 1e6), dense.times(data.Xs, 1e-4)];
  for (const options of [undefined, { subset: 40 }]) {
    const gp = await KrylovGP.fit(inputs, targets, options);
    const prediction = await gp.predict(points);
    assert.ok(dense.rmse(prediction.mean, dense.times(data.truth, 1e6)) < 0.05e6);
    const loaded = await loadModel(await gp.toBytes());
    assert.equal([await loaded.predict(points), loaded.report], [prediction, gp.report]);
    assert.equal((await gp.sample(points, { count: 3 })).shape, [3, 20]);
  }
});

test('bad options are refused by name', async () => {
  for (const [options, pattern] of [
    [{ steps: 0 }, /options.steps/],
    [{ tolerance: 1 }, /options.tolerance/],
    [{ subset: [0, n] }, /options.subset\[1\]/],
    [{ subset: [1, 1] }, /repeats a row/],
    [{ subset: [] }, /options.subset/],
    [{ noise: 0 }, /options.noise is 0/],
  ]) {
    await fails(() => fit(options), 'INVALID_OPTION', pattern);
  }
  const many = range(3000).map((i) => [i, i]);
  await fails(async () => (await fit()).kernelPosterior(many, { covariance: true }), 'OUT_OF_MEMORY');
});

test('a file of format 1 opens, and one whose parts disagree is refused', async () => {
  const gp = await loadModel(new URL('../fixtures/format-1/krylov-gp.safetensors', import.meta.url));
  await matchesDense(
    gp,
    projected(
      k,
      subset.map((row) => X[row]),
      { S: powers(3, subset) },
    ),
  );
  const record = decodeModel(Buffer.from(await gp.toBytes()));
  record.description.report.iterations = 2;
  await fails(() => loadModel(Buffer.concat(encodeModel(record))), 'BAD_MODEL_FILE', /directions .* shape \[2, 8\]/);
});

test.run();
