import { kernels } from 'matheron';
import { gaussianLogDensity, logDeterminant, operators, preconditioners, solve } from 'matheron/linalg';
import { cholesky, eye, random, solveTriangular, tensor } from 'matheron/tensor';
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
const general = [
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

function solvers(entry) {
  return Object.entries({ cholesky: () => ({ method: 'cholesky' }), cg: exactCg }).flatMap(([method, options]) => [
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

conform(test, [...[...general, ...positiveDefinite].flatMap(basics), ...positiveDefinite.flatMap(solvers)]);

test.run();
