// The iterative primitives, against the oracles of Gardner et al.'s method.
import { logDeterminant, operators, preconditioners } from 'matheron/linalg';
import { arange, evaluate, eye, lanczos, map, pcg, pivotedCholesky, random, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

const { matmul, transpose, toRows, range } = dense;
const { normals, uniforms } = generator(6);
const [n, noise] = [60, 0.1];
const K = dense.gram(formulas.matern32({ lengthscale: 0.5 }), uniforms([n, 2]));
const A = dense.add(K, dense.times(dense.identity(n), noise));
const B = normals(n, 3);

/** Lanczos with full reorthogonalisation: T's diagonal and off-diagonal. */
function tridiagonal(matrix, start, steps) {
  const [basis, diagonal, offDiagonal] = [[], [], []];
  let w = start;
  for (let j = 0; j < steps; j++) {
    basis.push(dense.times(w, 1 / Math.hypot(...w)));
    w = matrix.map((row) => dense.dot(row, basis[j]));
    diagonal.push(dense.dot(w, basis[j]));
    for (const q of [...basis, ...basis]) w = dense.subtract(w, dense.times(q, dense.dot(w, q)));
    offDiagonal.push(Math.hypot(...w));
  }
  return { diagonal, offDiagonal };
}

for (const [dtype, accuracy, tolerance] of [
  ['float64', 1e-9, 1e-12],
  ['float32', 2e-3, 1e-4],
]) {
  const of = (values) => tensor(values, dtype);
  const product = (matrix) => (x) => of(matrix).matmul(x);
  const system = () => operators.sum(operators.dense(of(K)), operators.diagonal(of(new Array(n).fill(noise))));
  const factorOf = (matrix, rank, options) =>
    evaluate(() => pivotedCholesky(of(matrix).diagonal(), (rows) => of(matrix).take(rows), rank, options?.()));

  test(`CG matches a dense solve, batched or a column at a time, and takes a zero column, ${dtype}`, async () => {
    const withZero = B.map((row) => [...row, 0]);
    const [all, one] = await evaluate(() =>
      [of(withZero), of(B).slice(1, 2, 1)].map((b) => pcg(product(A), b, { tolerance })),
    );
    const expected = dense.solve(A, withZero);
    close(all.solution, expected, accuracy);
    close(one.solution, transpose(expected)[1], accuracy);
    assert.ok(all.residuals.data.every((residual) => residual <= tolerance));
    assert.is(all.iterations.data[3], 0);
  });

  test(`CG that stops short reports its true residual, ${dtype}`, async () => {
    const { solution, residuals, iterations } = await evaluate(() => pcg(product(A), of(B), { maxIterations: 3 }));
    const errors = transpose(dense.subtract(B, matmul(A, toRows(solution.data, 3))));
    close(
      residuals,
      errors.map((error, j) => Math.hypot(...error) / Math.hypot(...transpose(B)[j])),
      accuracy,
    );
    assert.equal([...iterations.data], [3, 3, 3]);
  });

  test(`CG from the solution takes no step, and from elsewhere still arrives, ${dtype}`, async () => {
    const exact = dense.solve(A, B);
    const [warm, far] = await evaluate(() =>
      [exact, B].map((start) => pcg(product(A), of(B), { start: of(start), tolerance })),
    );
    assert.equal([...warm.iterations.data], [0, 0, 0]);
    close(far.solution, exact, accuracy);
  });

  test(`CG stops, finite, on a matrix that is not positive definite, ${dtype}`, async () => {
    const { solution, residuals } = await evaluate(() => pcg((x) => x.neg(), of(B)));
    assert.ok(solution.data.every(Number.isFinite));
    assert.ok(residuals.data.every((residual) => residual > 0.5));
  });

  test(`CG's coefficients are the Lanczos matrix of the preconditioned system, ${dtype}`, async () => {
    const steps = dtype === 'float32' ? 4 : 8;
    const d = uniforms([n], 0.5, 2);
    const result = await evaluate(() =>
      pcg(product(A), of(B), { precondition: (x) => x.div(of(d).expand(1)), maxIterations: steps + 1 }),
    );
    const [a, b] = [result.alphas, result.betas].map(({ data }) => [...data.subarray(0, steps)]);
    const scaled = A.map((row, i) => row.map((value, j) => value / Math.sqrt(d[i] * d[j])));
    const expected = tridiagonal(
      scaled,
      B.map(([value], i) => value / Math.sqrt(d[i])),
      steps,
    );
    close(
      a.map((alpha, j) => 1 / alpha + (j > 0 ? b[j - 1] / a[j - 1] : 0)),
      expected.diagonal,
      Math.max(accuracy, 1e-6),
    );
    close(
      a.map((alpha, j) => Math.sqrt(b[j]) / alpha),
      expected.offDiagonal,
      Math.max(accuracy, 1e-6),
    );
  });

  test(`CG on a linear regression takes about d + 1 steps, ${dtype}`, async () => {
    const regression = dense.add(dense.gram(dense.dot, normals(n, 4)), dense.identity(n));
    const { iterations } = await evaluate(() => pcg(product(regression), of(B)));
    assert.ok(
      iterations.data.every((count) => count >= 5 && count <= 7),
      `${iterations.data}`,
    );
  });

  test(`Lanczos gives an orthonormal basis and its tridiagonal matrix, ${dtype}`, async () => {
    const start = transpose(B)[0];
    const result = await evaluate(() => lanczos(product(A), of(dense.column(start)), 20));
    const Q = toRows(result.basis.data, n);
    const expected = tridiagonal(A, start, 20);
    close(matmul(Q, transpose(Q)), dense.identity(20), accuracy / 100);
    close(result.diagonal, expected.diagonal, accuracy);
    close(result.offDiagonal, expected.offDiagonal, accuracy);
  });

  test(`Lanczos stops when the Krylov space runs out, ${dtype}`, async () => {
    const twoValues = dense.diag(range(n).map((i) => 1 + (i % 2)));
    const { steps, basis } = await evaluate(() => lanczos(product(twoValues), of(B).slice(0, 1, 1), 6));
    assert.is(steps.data[0], 2);
    assert.ok(basis.data.subarray(2 * n).every((value) => value === 0));
  });

  const strategies = {
    greedy: undefined,
    random: () => ({ key: random.key(3) }),
    given: () => ({
      pivots: tensor(
        range(55).map((i) => (7 * i) % n),
        'int32',
      ),
    }),
  };
  for (const [name, options] of Object.entries(strategies)) {
    test(`${name} pivoted Cholesky is the Nyström approximation at its pivots, ${dtype}`, async () => {
      const { factor, pivots, residual } = await factorOf(K, 55, options);
      const S = [...pivots.data];
      assert.ok(new Set(S).size === 55 && S.every((pivot) => pivot >= 0));
      const rows = S.map((i) => K[i]);
      const nystrom = matmul(
        transpose(rows),
        dense.solve(
          rows.map((row) => S.map((j) => row[j])),
          rows,
        ),
      );
      const F = toRows(factor.data, n);
      close(matmul(transpose(F), F), nystrom, accuracy);
      close(residual, dense.diagonal(dense.subtract(K, nystrom)), accuracy, { scale: 1 });
    });

    test(`${name} pivoted Cholesky stops at the matrix's rank, ${dtype}`, async () => {
      const low = dense.gram(
        dense.dot,
        range(n).map((i) => [1, Math.cos(i), Math.sin(i)]),
      );
      const { factor, pivots } = await factorOf(low, 55, options);
      assert.is(pivots.data.filter((pivot) => pivot >= 0).length, 3);
      const F = toRows(factor.data, n);
      close(matmul(transpose(F), F), low, accuracy);
    });
  }

  test(`greedy pivots follow the largest residual, the first of equals, down to a tolerance, ${dtype}`, async () => {
    const matrix = dense.diag([2, 5, 5, 0.01, 3]);
    assert.equal([...(await factorOf(matrix, 5)).pivots.data], [1, 2, 4, 0, 3]);
    assert.equal([...(await factorOf(matrix, 5, () => ({ tolerance: 0.01 }))).pivots.data], [1, 2, 4, 0, -1]);
  });

  test(`the eigenvalues of P⁻¹A lie in [1, 1 + trace(K - FᵀF) / noise], ${dtype}`, async () => {
    const { inverse, logDet } = await evaluate(() => {
      const P = preconditioners.pivotedCholesky(system(), { rank: 10 });
      return { inverse: P.solve(eye(n, dtype)), logDet: P.logDeterminant() };
    });
    const L = dense.cholesky(dense.symmetric(toRows(inverse.data, n)));
    const spectrum = dense.eigenvalues(matmul(transpose(L), matmul(A, L)));
    const trace = dense.sum(flat((await factorOf(K, 10)).residual));
    assert.ok(spectrum[0] > 1 - accuracy && spectrum.at(-1) < 1 + trace / noise, `${spectrum}`);
    close(logDet, -2 * dense.sum(dense.diagonal(L).map(Math.log)), accuracy);
  });

  test(`at full rank CG takes one step and the log-determinant has no variance, ${dtype}`, async () => {
    const { value, iterations, standardError } = await evaluate(() =>
      logDeterminant(system(), {
        method: 'cg',
        preconditioner: preconditioners.pivotedCholesky(system(), { rank: n }),
      }),
    );
    assert.is(iterations.data[0], 1);
    close(value, dense.logDeterminant(A), accuracy);
    close(standardError, 0, accuracy, { scale: 1 });
  });

  for (const rank of [0, 8]) {
    test(`random probes find the log-determinant within four standard errors at rank ${rank}, ${dtype}`, async () => {
      const { value, standardError } = await evaluate(() => {
        const preconditioner =
          rank > 0 ? preconditioners.pivotedCholesky(system(), { rank }) : preconditioners.none(system());
        return logDeterminant(system(), { method: 'cg', probes: 1000, preconditioner });
      });
      assert.ok(standardError.data[0] > 0 && standardError.data[0] < 0.5);
      close(value, dense.logDeterminant(A), 4, { scale: standardError.data[0] });
    });
  }

  test(`a higher rank leaves a smaller residual after the same steps, ${dtype}`, async () => {
    const results = await evaluate(() =>
      [2, 9, 25].map((rank) => {
        const P = preconditioners.pivotedCholesky(system(), { rank });
        return pcg(product(A), of(B), { precondition: (x) => P.solve(x), maxIterations: 4, tolerance }).residuals.max();
      }),
    );
    const [low, middle, high] = results.map(({ data }) => data[0]);
    assert.ok(low > middle && middle > high, `${[low, middle, high]}`);
  });
}

test('random pivots are drawn in proportion to the residual diagonal', async () => {
  const matrix = [
    [4, 3, 0],
    [3, 3, 0],
    [0, 0, 1],
  ];
  const draws = 4000;
  const { data } = await evaluate(() => {
    const M = tensor(matrix);
    const pivotsFor = (i) =>
      pivotedCholesky(M.diagonal(), (rows) => M.take(rows), 2, { key: random.fold(random.key(0), i) }).pivots;
    return map(pivotsFor, arange(draws));
  });
  const pairs = toRows(data, 2).map(String);
  // The first pivot has odds 4 : 3 : 1, and the second those of what the first leaves.
  const law = {
    '0,1': (4 / 8) * (0.75 / 1.75),
    '0,2': (4 / 8) * (1 / 1.75),
    '1,0': 3 / 16,
    '1,2': 3 / 16,
    '2,0': 1 / 14,
    '2,1': 3 / 56,
  };
  for (const [pair, p] of Object.entries(law)) {
    close(pairs.filter((drawn) => drawn === pair).length / draws, p, 4, {
      scale: Math.sqrt((p * (1 - p)) / draws),
      label: pair,
    });
  }
});

test.run();
