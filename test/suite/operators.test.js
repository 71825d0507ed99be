import { kernels } from 'matheron';
import { gaussianKL, gaussianLogDensity, logDeterminant, operators, preconditioners, solve } from 'matheron/linalg';
import { cholesky, concat, eye, full, random, solveTriangular, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import { conform } from '../support/conformance.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

const { matmul, transpose, add } = dense;
const { normals, uniforms } = generator(5);
const n = 12;
const variances = () => uniforms([n], 1, 2);
const outer = (A, B = A) => matmul(A, transpose(B));

// Each entry builds an operator and its dense equivalent. `order` is that of its product.
const kronecker = (A, B) => A.flatMap((a) => B.map((b) => a.flatMap((x) => b.map((y) => x * y))));
const toeplitz = (column) => column.map((_, i) => column.map((_, j) => column[Math.abs(i - j)]));
const positions = dense.range(n).map((i) => [i % 7, (3 * i) % 7, 6]);
const kept = dense.range(n).map((i) => (5 * i) % 17);
const nystrom = (C, U) => matmul(C, dense.solve(add(outer(U), dense.identity(3)), transpose(C)));
const inducing = (U) => U.matmul(U.transpose()).add(eye(3, U.dtype));

const general = [
  {
    name: 'Kronecker',
    inputs: [normals(2, 3), normals(3, 1), normals(2, 2)],
    build: (...factors) => operators.kronecker(...factors.map(operators.dense)),
    matrix: (...factors) => factors.reduce(kronecker),
  },
  {
    name: 'interpolation',
    inputs: [normals(n, 3)],
    build: (weights) => operators.interpolation(tensor(positions, 'int32'), weights, 7),
    matrix: (weights) =>
      weights.map((row, i) => dense.range(7).map((j) => dense.sum(row.filter((_, k) => positions[i][k] === j)))),
  },
  {
    name: 'masked Toeplitz',
    inputs: [normals(17)],
    build: (column) => operators.masked(operators.toeplitz(column), tensor(kept, 'int32')),
    matrix: (column) => kept.map((i) => kept.map((j) => toeplitz(column)[i][j])),
  },
  {
    name: 'elementwise product',
    inputs: [normals(n, n), normals(n, 2)],
    build: (A, root) => operators.elementwiseProduct(operators.dense(A), root),
    matrix: (A, root) => dense.times(A, outer(root)),
  },
  {
    name: 'subset of regressors',
    inputs: [normals(n, 3), normals(3, 3)],
    build: (C, U) => operators.subsetOfRegressors(C, inducing(U)),
    matrix: nystrom,
  },
  { name: 'dense', inputs: [normals(n, 7)], build: operators.dense, matrix: (A) => A },
  { name: 'low-rank', inputs: [normals(n, 3), normals(n, 3)], build: operators.lowRank, matrix: outer },
  {
    name: 'product',
    inputs: [normals(n, 5), uniforms([5]), normals(5, n)],
    build: (A, d, B) => operators.product(operators.dense(A), operators.diagonal(d), operators.dense(B)),
    matrix: (A, d, B) => matmul(matmul(A, dense.diag(d)), B),
  },
  {
    name: 'rectangular kernel',
    inputs: [normals(n, 2), normals(5, 2)],
    build: (A, other) => kernels.rbf().operator(A, { other }),
    matrix: (A, B) => dense.gram(formulas.rbf(), A, B),
    order: 1,
  },
];

const positiveDefinite = [
  {
    name: 'Kronecker of Toeplitz',
    inputs: [
      [2, 0.5, 0.2],
      [3, 1, 0.4, 0.1],
    ],
    build: (...columns) => operators.kronecker(...columns.map(operators.toeplitz)),
    matrix: (...columns) => columns.map(toeplitz).reduce(kronecker),
  },
  {
    name: 'FITC',
    inputs: [uniforms([n, 3], -1, 1), normals(3, 3), uniforms([n], 4, 5)],
    build: (C, U, d) => operators.fitc(C, inducing(U), d),
    matrix: (C, U, d) => nystrom(C, U).map((row, i) => row.with(i, d[i])),
  },
  { name: 'diagonal', inputs: [variances()], build: operators.diagonal, matrix: dense.diag },
  {
    name: 'low-rank plus diagonal',
    inputs: [normals(n, 3), variances()],
    build: (U, d) => operators.sum(operators.lowRank(U), operators.diagonal(d)),
    matrix: (U, d) => add(outer(U), dense.diag(d)),
  },
  {
    name: 'kernel plus diagonal',
    inputs: [normals(n, 2), variances()],
    build: (X, d) => operators.sum(kernels.matern52().operator(X), operators.diagonal(d)),
    matrix: (X, d) => add(dense.gram(formulas.matern52(), X), dense.diag(d)),
    order: 1,
  },
  {
    name: "a user's product alone",
    inputs: [normals(n, 2), 2],
    build: (U, s) =>
      operators.custom({
        shape: [n, n],
        dtype: U.dtype,
        matmul: (x) => U.matmul(U.transpose().matmul(x)).add(x.mul(s)),
      }),
    matrix: (U, s) => add(outer(U), dense.times(dense.identity(n), s)),
  },
  {
    name: "a user's product, rows and diagonal",
    inputs: [variances()],
    build: (d) =>
      operators.custom({
        shape: [n, n],
        dtype: d.dtype,
        matmul: (x) => x.mul(d.expand(1)).add(x.sum(0)),
        diagonal: () => d.add(1),
        rows: (indices) => eye(n, d.dtype).mul(d).take(indices).add(1),
      }),
    matrix: (d) => add(dense.diag(d), 1),
  },
];

/** A case whose inputs are `extra`, then the operator's. */
function using({ name, inputs, build, matrix, order = 2 }, what, extra, traced, reference, rest = {}) {
  const split =
    (make, use) =>
    (...given) =>
      use(make(...given.slice(extra.length)), ...given);
  return {
    name: `${name}: ${what}`,
    inputs: [...extra, ...inputs],
    traced: split(build, traced),
    reference: split(matrix, reference),
    ...rest,
    order: Math.min(order, rest.order ?? 2),
  };
}

function basics(entry) {
  const columns = entry.matrix(...entry.inputs)[0].length;
  return [
    using(entry, 'matmul', [normals(columns, 2)], (A, x) => A.matmul(x), matmul),
    using(
      entry,
      'transposeMatmul',
      [normals(n, 2)],
      (A, x) => A.transposeMatmul(x),
      (A, x) => matmul(transpose(A), x),
    ),
    using(
      entry,
      'rows',
      [],
      (A) => A.rows(tensor([3, 0, 3], 'int32')),
      (A) => [A[3], A[0], A[3]],
    ),
    using(
      entry,
      'dense',
      [],
      (A) => A.dense(),
      (A) => A,
    ),
    ...(columns === n ? [using({ ...entry, order: 2 }, 'diagonal', [], (A) => A.diagonal(), dense.diagonal)] : []),
  ];
}

/** The probes √n·chol(P) make every stochastic estimate exact. */
function exactCg(A) {
  const preconditioner = preconditioners.pivotedCholesky(A, { rank: 2, key: random.key(1) });
  const probes = solveTriangular(cholesky(preconditioner.solve(eye(n, A.dtype))).factor, eye(n, A.dtype), {
    transpose: true,
  });
  return {
    method: 'cg',
    tolerance: A.dtype === 'float32' ? 1e-6 : 1e-14,
    preconditioner,
    probes: probes.mul(Math.sqrt(n)),
  };
}

function divergence(K, mean, root) {
  const L = root.map((row, i) => row.map((value, j) => (j <= i ? value : 0)));
  const trace = (B) => dense.sum(dense.times(B, dense.solve(K, B)).flat());
  return (trace(L) + trace(mean) - n + dense.logDeterminant(K) - dense.logDeterminant(outer(L))) / 2;
}

function solvers(entry) {
  const root = dense.add(dense.times(normals(n, n), 0.1), dense.identity(n));
  return Object.entries({ cholesky: () => ({ method: 'cholesky' }), cg: exactCg }).flatMap(([method, options]) => [
    using(
      entry,
      `gaussianKL by ${method}`,
      [normals(n, 1), root],
      (A, m, L) => gaussianKL(m, L, A, options(A)).value,
      divergence,
      { condition: 10, order: method === 'cg' ? 1 : 2 },
    ),
    using(entry, `solve by ${method}`, [normals(n, 3)], (A, b) => solve(A, b, options(A)).value, dense.solve, {
      condition: 10,
    }),
    using(entry, `logDeterminant by ${method}`, [], (A) => logDeterminant(A, options(A)).value, dense.logDeterminant, {
      condition: 10,
      order: method === 'cg' ? 1 : 2,
    }),
    using(
      entry,
      `gaussianLogDensity by ${method}`,
      [normals(n, 2)],
      (A, y) => gaussianLogDensity(A, y, options(A)).value,
      dense.logDensity,
      {
        condition: 10,
        order: 1,
      },
    ),
  ]);
}

/** Long enough for the transform and the sparse product to be cut into tasks. */
const long = [
  ...[1, 3].map((t) => ({
    name: `a long Toeplitz product with ${t} columns`,
    inputs: [normals(3), normals(9000, t)],
    traced: (head, x) => operators.toeplitz(concat([head, full([8997], 0, x.dtype)])).matmul(x),
    reference: (head, x) =>
      x.map((row, i) =>
        row.map((_, c) => dense.sum([-2, -1, 0, 1, 2].map((lag) => head[Math.abs(lag)] * (x[i + lag]?.[c] ?? 0)))),
      ),
    condition: 3,
  })),
  {
    name: 'a long transposed interpolation',
    inputs: [normals(9000, 1), normals(9000, 2)],
    traced: (weights, x) =>
      operators
        .interpolation(
          tensor(
            dense.range(9000).map((i) => [i % 3]),
            'int32',
          ),
          weights,
          3,
        )
        .transposeMatmul(x),
    reference: (weights, x) =>
      dense.range(3).map((j) => transpose(dense.times(x, weights).filter((_, i) => i % 3 === j)).map(dense.sum)),
    condition: 10,
  },
];

conform(test, [...long, ...[...general, ...positiveDefinite].flatMap(basics), ...positiveDefinite.flatMap(solvers)]);

test.run();
