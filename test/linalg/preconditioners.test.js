import fc from 'fast-check';
import { GaussianProcess, kernels, loadModel } from 'matheron';
import { gaussianLogDensity, logDeterminant, operators, preconditioners, solve } from 'matheron/linalg';
import { compile, evaluate, eye, full, grad, pcg, random, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { withReference } from '../support/models.js';
import { generator, regressionData } from '../support/random.js';

const n = 30;
const NOISE = 0.05;
const values = { lengthscale: [0.3, 0.5], variance: 1.7 };
const { X, y } = regressionData({ n });
const k = formulas.rbf(values);
const K = dense.gram(k, X);
const withNoise = (matrix) => dense.add(matrix, dense.times(dense.identity(matrix.length), NOISE));
const B = generator(2).normals(n, 3);

function system(kernel = kernels.rbf(values), points = X, precision = 'float64') {
  const noise = operators.diagonal(full([points.length], NOISE, precision));
  return operators.sum(kernel.operator(tensor(points), { precision }), noise);
}
const cg = (A, preconditioner, more) =>
  solve(A, tensor(B, A.dtype), { method: 'cg', tolerance: 1e-10, preconditioner, ...more });
const matrixOf = async (build) =>
  dense.solve(dense.toRows((await evaluate(() => build().solve(eye(n)))).data, n), dense.identity(n));

const ROWS = [3, 11, 17, 24, 8];
const pivots = () => tensor(ROWS, 'int32');
const U = ROWS.map((row) => X[row]);
const Q = dense.matmul(dense.gram(k, X, U), dense.solve(dense.gram(k, U), dense.gram(k, U, X)));
/** K within blocks of this size, and `outside` elsewhere. */
const inBlocks = (size, outside) =>
  K.map((row, i) => row.map((value, j) => (Math.floor(i / size) === Math.floor(j / size) ? value : outside[i][j])));

const DIRECT = {
  nystrom: [(A) => preconditioners.nystrom(A, { pivots: pivots() }), Q],
  fitc: [(A) => preconditioners.fitc(A, { pivots: pivots() }), inBlocks(1, Q)],
  pitc: [(A) => preconditioners.pitc(A, { pivots: pivots(), blockSize: 7 }), inBlocks(7, Q)],
  'pitc with unit blocks': [(A) => preconditioners.pitc(A, { pivots: pivots(), blockSize: 1 }), inBlocks(1, Q)],
  blockJacobi: [(A) => preconditioners.blockJacobi(A, { blockSize: 8 }), inBlocks(8, dense.times(K, 0))],
};

for (const [name, [build, approximation]] of Object.entries(DIRECT)) {
  test(`${name} has the solve, determinant and samples of its dense matrix`, async () => {
    const P = withNoise(approximation);
    const count = 40_000;
    const [solved, determinant, covariance] = await evaluate(() => {
      const preconditioner = build(system());
      const z = preconditioner.sample(random.key(3), count);
      return [preconditioner.solve(tensor(B)), preconditioner.logDeterminant(), z.matmul(z.transpose()).div(count)];
    });
    close(solved, dense.solve(P, B), 1e-9);
    close(determinant, dense.logDeterminant(P), 1e-9);
    // Five standard errors of a sample covariance.
    close(covariance, P, 5 * Math.sqrt(2 / count));
  });
}

test('the partial SVD keeps the leading eigenvalues', async () => {
  const P = await matrixOf(() => preconditioners.partialSvd(system(), { rank: 20 }));
  const expected = dense.eigenvalues(K).map((value, i) => (i < n - 20 ? 0 : value) + NOISE);
  close(dense.eigenvalues(P), expected, 1e-9);
});

test('spectral features average to the kernel', async () => {
  const scales = { lengthscale: 0.5, variance: 0.8 };
  const cases = ['rbf', 'matern12', 'matern32', 'matern52'].map((type) => [
    kernels[type](scales),
    formulas[type](scales),
  ]);
  const rough = formulas.matern32(scales);
  cases.push([
    kernels
      .rbf(values)
      .times(kernels.matern32(scales))
      .plus(kernels.constant({ variance: 0.3 })),
    (a, b) => k(a, b) * rough(a, b) + 0.3,
  ]);
  const draws = 300;
  for (const [kernel, formula] of cases) {
    const draw = compile((key) => preconditioners.spectral(system(kernel), { rank: n, key }).solve(eye(n)));
    let total = 0;
    for (let seed = 0; seed < draws; seed++) {
      total = dense.add(
        total,
        dense.solve(dense.toRows((await draw(Int32Array.of(seed, 0))).data, n), dense.identity(n)),
      );
    }
    close(dense.times(total, 1 / draws), withNoise(dense.gram(formula, X)), 5 / Math.sqrt(draws * n), {
      label: `${kernel}`,
    });
  }
});

test('SKI and regularisation invert their dense matrices', async () => {
  const snap = (x) =>
    x.map((value, j) => {
      const column = X.map((row) => row[j]);
      const [low, step] = [Math.min(...column), (Math.max(...column) - Math.min(...column)) / 3];
      return low + step * Math.round((value - low) / step);
    });
  const tight = { tolerance: 1e-12, maxIterations: 500 };
  const [onGrid, shifted] = await evaluate(() =>
    [preconditioners.ski(system(), { nodes: 4, ...tight }), preconditioners.regularised(system(), tight)].map((P) =>
      P.solve(tensor(B)),
    ),
  );
  close(onGrid, dense.solve(withNoise(dense.gram(k, X.map(snap))), B), 1e-9);
  close(shifted, dense.solve(dense.add(K, dense.times(dense.identity(n), 101 * NOISE)), B), 1e-9);
});

for (const name of Object.keys(preconditioners)) {
  test(`CG with ${name} matches Cholesky, with repeated points and in float32`, async () => {
    const seeds = fc.record({ seed: fc.nat(), repeats: fc.integer({ min: 0, max: n - 1 }) });
    const property = fc.asyncProperty(seeds, async ({ seed, repeats }) => {
      const drawn = generator(seed).uniforms([n, 2]);
      const points = drawn.map((x, i) => (i <= repeats ? drawn[0] : x));
      const expected = dense.solve(withNoise(dense.gram(k, points)), B);
      for (const [precision, tolerance, accuracy] of [
        ['float64', 1e-10, 1e-7],
        ['float32', 1e-4, 1e-2],
      ]) {
        const { value } = await evaluate(() => {
          const A = system(undefined, points, precision);
          return cg(A, preconditioners[name](A), { tolerance });
        });
        close(value, expected, accuracy);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 6 });
  });
}

test('one step suffices when a preconditioner is the whole matrix', async () => {
  const outcomes = await evaluate(() => {
    const A = system(kernels.matern32(values));
    return [
      preconditioners.nystrom(A, { rank: n }),
      preconditioners.partialSvd(A, { rank: n }),
      preconditioners.blockJacobi(A, { blockSize: n }),
      preconditioners.pitc(A, { rank: 4, blockSize: n }),
    ].map((P) => cg(A, P));
  });
  for (const { iterations, products } of outcomes) assert.equal([iterations.data[0], products.data[0]], [1, 2]);
});

test('with an exact preconditioner, flexible CG follows CG, whatever it keeps', async () => {
  for (const maxIterations of [1, 3, 6]) {
    const [plain, ...others] = await evaluate(() =>
      [false, true, 1, 2].map((flexible) => cg(system(), DIRECT.fitc[0](system()), { maxIterations, flexible }).value),
    );
    for (const other of others) close(other, plain, 1e-8);
  }
});

test('flexible CG ends within n steps under a preconditioner that is not even linear', async () => {
  const { solution, iterations } = await evaluate(() => {
    const precondition = (r) => r.mul(r.mul(1e4).sin().add(1.5));
    return pcg((x) => system().matmul(x), tensor(B), { precondition, flexible: n, tolerance: 1e-9 });
  });
  close(solution, dense.solve(withNoise(K), B), 1e-7);
  assert.ok(Math.max(...iterations.data) <= n);
});

test('products include those of an inner solve with the operator', async () => {
  const inner = { maxIterations: 2, tolerance: 1e-14 };
  const counts = await evaluate(() =>
    [
      preconditioners.none(system()),
      preconditioners.regularised(system(), inner),
      preconditioners.ski(system(), inner),
    ].map((P) => cg(system(), P, { maxIterations: 4 }).products),
  );
  // Each solve takes one more product to check its residual.
  close(counts, [4 + 1, 4 * (2 + 1) + 4 + 1, 4 + 1], 0);
});

test('an absolute tolerance bounds the squared residual', async () => {
  const { value, residual } = await evaluate(() =>
    cg(system(), DIRECT.nystrom[0](system()), { absolute: n, tolerance: 1e-4 }),
  );
  const errors = dense.transpose(dense.subtract(B, dense.matmul(withNoise(K), dense.toRows(value.data, 3))));
  close(residual, Math.max(...errors.map((r) => dense.dot(r, r) / n)), 1e-6);
  assert.ok(residual.data[0] <= 1e-4);
});

test('a basis of probes makes the stochastic gradient exact, and a nested solve differentiates', async () => {
  const at = (variance) => withNoise(dense.times(K, variance / values.variance));
  const slope = (f) => (f(at(values.variance + 1e-5)) - f(at(values.variance - 1e-5))) / 2e-5;
  const traced = (variance) =>
    operators.sum(
      kernels.rbf(values).operator(tensor(X), { parameters: { variance } }),
      operators.diagonal(full([n], NOISE)),
    );
  const density = (variance) => {
    const A = traced(variance);
    const options = {
      method: 'cg',
      tolerance: 1e-11,
      preconditioner: preconditioners.none(A),
      probes: eye(n).mul(Math.sqrt(n)),
    };
    return gaussianLogDensity(A, tensor(dense.column(y)), options).value;
  };
  const solved = (variance) => cg(traced(variance), preconditioners.ski(traced(variance))).value.sum();
  close(
    await compile(grad(density))(values.variance),
    slope((A) => dense.logDensity(A, dense.column(y))),
    1e-6,
  );
  // d(A⁻¹B) = -A⁻¹ dK A⁻¹B.
  const moved = dense.solve(withNoise(K), dense.matmul(K, dense.solve(withNoise(K), B)));
  close(await compile(grad(solved))(values.variance), -dense.sum(moved.flat()) / values.variance, 1e-6);
});

test('what a preconditioner cannot do is a clear error', async () => {
  const traced = (f) => () => evaluate(f);
  for (const name of ['ski', 'regularised']) {
    const estimate = () => logDeterminant(system(), { method: 'cg', preconditioner: preconditioners[name](system()) });
    await fails(traced(estimate), 'INVALID_OPTION', new RegExp(`'${name}'.*no log-determinant`));
    await fails(
      traced(() => preconditioners[name](kernels.rbf().operator(tensor(X)))),
      'INVALID_INPUT',
      /needs noise/,
    );
  }
  const wide = generator(1).uniforms([n, 40]);
  for (const [build, code, pattern] of [
    [() => logDeterminant(system(), { method: 'cg', flexible: true }), 'INVALID_OPTION', /flexible/],
    [() => preconditioners.spectral(operators.dense(tensor(K))), 'INVALID_INPUT', /kernel\.operator/],
    [() => preconditioners.spectral(system(kernels.linear())), 'INVALID_OPTION', /RBF, Matérn/],
    [() => preconditioners.ski(system(kernels.rbf(), wide)), 'INVALID_OPTION', /40 axes/],
    [() => preconditioners.nystrom(system(), { rank: n + 1 }), 'INVALID_OPTION', /options\.rank/],
    [() => preconditioners.fitc(system(), { rank: 5, pivots: pivots() }), 'INVALID_OPTION', /not both/],
    [() => preconditioners.pitc(system(), { blockSize: 0 }), 'INVALID_OPTION', /options\.blockSize/],
    [() => preconditioners.blockJacobi(operators.dense(tensor(B))), 'INVALID_INPUT', /square/],
  ]) {
    await fails(traced(build), code, pattern);
  }
});

for (const method of Object.keys(preconditioners)) {
  test(`a GaussianProcess preconditioned by ${method} matches the dense one, also once saved`, async () => {
    const data = regressionData({ n: 70 });
    const solver = { method: 'cg', tolerance: 1e-9, probes: 64, preconditioner: { method, rank: 12 } };
    const { gp, reference } = await withReference(data, { solver });
    const expected = reference.predict(data.Xs);
    for (const model of [gp, await loadModel(await gp.toBytes())]) {
      const { mean, variance, report } = await model.predict(data.Xs);
      close(mean, expected.mean, 1e-6);
      close(variance, expected.variance, 1e-6);
      assert.ok(report.converged && model.report.converged);
    }
    close(gp.logMarginalLikelihood, reference.logMarginalLikelihood, 4, { scale: gp.report.standardError });
  });
}

test('AdaGrad on stochastic gradients gets within a nat of the optimum, isotropic or not', async () => {
  const data = regressionData({ n: 100, noise: 0.1 });
  for (const [kernel, preconditioner] of [
    [kernels.rbf(), 'nystrom'],
    [kernels.rbf({ lengthscale: 1 }), 'pitc'],
    [kernels.rbf(), 'ski'],
  ]) {
    const best = await GaussianProcess.fit(data.X, data.y, { kernel });
    const solver = { method: 'cg', probes: 4, preconditioner };
    const gp = await GaussianProcess.fit(data.X, data.y, { kernel, solver, optimize: { method: 'adagrad' } });
    const exact = await GaussianProcess.fit(data.X, data.y, { ...gp.hyperparameters, optimize: false });
    close(exact.logMarginalLikelihood, best.logMarginalLikelihood, 1, { scale: 1, label: preconditioner });
  }
});

test("AdaGrad's first step moves every log hyperparameter by the rate", async () => {
  const options = { kernel: kernels.rbf({ lengthscale: 1, variance: 1 }), noise: 1 };
  const gp = await GaussianProcess.fit(X, y, { ...options, optimize: { method: 'adagrad', iterations: 1, rate: 0.3 } });
  const { kernel, noise } = gp.hyperparameters;
  close(
    [...Object.values(kernel.parameters), noise].map((value) => Math.abs(Math.log(value))),
    [0.3, 0.3, 0.3],
    1e-4,
  );
});

test.run();
