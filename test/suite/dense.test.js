// Sizes lie on both sides of those at which a routine changes its tiling.
import { gaussianLogDensity, operators } from 'matheron/linalg';
import { cholesky, compile, eigh, solveTriangular, stack } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { orthonormalise } from '../../dist/tensor/primitives/orthogonal.js';
import { close } from '../support/assert.js';
import { conform } from '../support/conformance.js';
import * as dense from '../support/dense.js';
import { generator } from '../support/random.js';

const { matmul, transpose, range } = dense;
const { normals, normal } = generator(3);

/** Not symmetric, but its symmetric part is positive definite and well conditioned. */
const square = (n) => range(n).map((i) => range(n).map((j) => (i === j ? 3 : normal() / Math.sqrt(n))));

/** Products and solves skip the zeros of triangles. A stray entry in the far corner must stop that. */
const FORMS = {
  lower: (i, j) => j <= i,
  upper: (i, j) => j >= i,
  diagonal: (i, j) => j === i,
  'nearly lower': (i, j, n) => j <= i || (i === 0 && j === n - 1),
  banded: (i, j) => Math.abs(i - j) < 20 && i > 40,
  full: () => true,
};
const shaped = (form, n) => normals(n, n).map((row, i) => row.map((x, j) => (FORMS[form](i, j, n) ? x : 0)));

const products = [
  [1, 1, 1],
  [5, 7, 1],
  [1, 7, 5],
  [3, 1, 4],
  [17, 33, 9],
  [530, 20, 70],
  [3, 2100, 2],
];

conform(test, [
  ...products.map(([m, k, n]) => ({
    name: `matmul ${m} × ${k} × ${n}`,
    inputs: [normals(m, k), normals(k, n)],
    traced: (a, b) => a.matmul(b),
    reference: matmul,
    condition: 2,
  })),
  {
    name: 'matmul of transposes',
    inputs: [normals(6, 4), normals(5, 6)],
    traced: (a, b) => a.transpose().matmul(b.transpose()),
    reference: (a, b) => transpose(matmul(b, a)),
  },
  ...[5, 300].map((n) => ({
    name: `matmul of ${n} rows with their own transpose`,
    inputs: [normals(n, 6)],
    traced: (a) => a.matmul(a.transpose()),
    reference: (a) => matmul(a, transpose(a)),
  })),
  ...[
    ['lower', 'full'],
    ['full', 'upper'],
    ['upper', 'lower'],
    ['lower', 'lower'],
    ['diagonal', 'nearly lower'],
  ].map((forms) => ({
    name: `matmul of ${forms.join(' and ')} matrices, plain and transposed`,
    inputs: forms.map((form) => shaped(form, 101)),
    traced: (a, b) => stack([a.matmul(b), b.transpose().matmul(a.transpose())]),
    reference: (a, b) => [matmul(a, b), transpose(matmul(a, b))],
    order: 0,
  })),
  {
    name: 'matmul of a triangle with its own transpose',
    inputs: [shaped('lower', 150)],
    traced: (a) => stack([a.matmul(a.transpose()), a.transpose().matmul(a)]),
    reference: (a) => [matmul(a, transpose(a)), matmul(transpose(a), a)],
    order: 0,
  },
  {
    name: 'matmul with batch axes that broadcast',
    inputs: [normals(2, 1, 3, 4), normals(3, 4, 2), normals(2, 3), normals(2, 2)],
    traced: (a, b, c, d) => c.matmul(a.matmul(b)).matmul(d),
    reference: (a, b, c, d) => a.map(([left]) => b.map((right) => matmul(matmul(c, matmul(left, right)), d))),
  },

  ...[1, 16, 17, 70, 257].map((n) => ({
    name: `cholesky of order ${n}`,
    inputs: [square(n)],
    traced: (a) => cholesky(a).factor,
    reference: (a) => dense.cholesky(dense.symmetric(a)),
  })),
  {
    name: 'cholesky of a batch',
    inputs: [[square(5), square(5), square(5)]],
    traced: (a) => cholesky(a).factor,
    reference: (batch) => batch.map((a) => dense.cholesky(dense.symmetric(a))),
  },

  ...[false, true].flatMap((transpose) => [
    ...[
      [1, 1],
      [16, 3],
      [17, 1],
      [45, 70],
      [100, 300],
      [530, 1],
    ].map(([n, columns]) => ({
      name: `solveTriangular ${n} × ${columns}${transpose ? ', transposed' : ''}`,
      inputs: [square(n), normals(n, columns)],
      traced: (l, b) => solveTriangular(l, b, { transpose }),
      reference: (l, b) => dense.substitute(l, b, transpose),
    })),
    ...['lower', 'upper', 'banded'].map((form) => ({
      name: `solveTriangular of a ${form} matrix${transpose ? ', transposed' : ''}`,
      inputs: [square(101), shaped(form, 101)],
      traced: (l, b) => solveTriangular(l, b, { transpose }),
      reference: (l, b) => dense.substitute(l, b, transpose),
      order: 0,
    })),
    {
      name: `solveTriangular of batches${transpose ? ', transposed' : ''}`,
      inputs: [square(4), [square(4), square(4)], normals(4, 3)],
      traced: (one, many, b) => solveTriangular(one, solveTriangular(many, b, { transpose }), { transpose }),
      reference: (one, many, b) => many.map((l) => dense.substitute(one, dense.substitute(l, b, transpose), transpose)),
    },
  ]),

  ...[
    [1, 1],
    [31, 2],
    [33, 1],
    [257, 1],
    [401, 3],
    [530, 1],
  ].map(([n, columns]) => ({
    name: `Gaussian log-density ${n} × ${columns}`,
    inputs: [square(n), range(n).map((i) => 1 + (i % 3)), normals(n, columns)],
    traced: (k, d, y) => gaussianLogDensity(operators.sum(operators.dense(k), operators.diagonal(d)), y).value,
    reference: (k, d, y) => dense.logDensity(dense.add(dense.symmetric(k), dense.diag(d)), y),
    order: 1,
  })),
]);

for (const Type of [Float64Array, Float32Array]) {
  const batch = { data: Type.of(4, 2, 2, 5, 1, 2, 2, 1, 1, 1, 1, 1, Number.NaN, 0, 0, 1), shape: [4, 2, 2] };

  test(`cholesky reports failure for each batch item, ${Type.name}`, async () => {
    const { factor, failed } = await compile((a) => cholesky(a))(batch);
    assert.equal([...failed.data], [0, 2, 2, 1]);
    assert.equal([...factor.data.subarray(0, 4)], [2, 0, 1, 2]);
    assert.ok(factor.data.subarray(4).every(Number.isNaN));
  });

  test(`jitter rescues a singular matrix but not an indefinite one, ${Type.name}`, async () => {
    const { factor, failed, jitter } = await compile((a) => cholesky(a, { jitter: true }))(batch);
    assert.equal([...failed.data], [0, 2, 0, 1]);
    const added = jitter.data[2];
    assert.ok(jitter.data[0] === 0 && added > 0 && added < 1e-4);
    const l = dense.toRows(factor.data.subarray(8, 12), 2);
    close(matmul(l, transpose(l)), [1 + added, 1, 1, 1 + added], added / 10);
  });
}

for (const [dtype, accuracy] of [
  ['float64', 1e-12],
  ['float32', 2e-5],
]) {
  test(`eigh matches Jacobi rotations, and gives NaN for a matrix that is not finite, ${dtype}`, async () => {
    const A = normals(30, 30);
    const { values, vectors } = await compile((a) => eigh(a.cast(dtype)))([A, A.with(0, A[0].with(1, Infinity))]);
    const [found, V] = [[...values.data.subarray(0, 30)], dense.toRows(vectors.data.subarray(0, 900), 30)];
    close(found, dense.eigenvalues(dense.symmetric(A)), accuracy);
    close(matmul(dense.times(V, found), transpose(V)), dense.symmetric(A), accuracy);
    assert.ok(values.data.subarray(30).every(Number.isNaN));
  });

  test(`a large eigh is sorted and orthonormal, whether or not its halves are coupled, ${dtype}`, async () => {
    const B = dense.symmetric(normals(131, 131));
    for (const A of [B, B.map((row, i) => row.map((_, j) => (i === j ? i % 7 : 0)))]) {
      const { values, vectors } = await compile((a) => eigh(a.cast(dtype)))(A);
      const [found, V] = [[...values.data], dense.toRows(vectors.data, 131)];
      assert.equal(
        found,
        found.toSorted((a, b) => a - b),
      );
      close(matmul(transpose(V), V), dense.identity(131), accuracy);
      close(matmul(dense.times(V, found), transpose(V)), A, accuracy);
    }
  });

  test(`orthonormalise spans the columns, even if they repeat, ${dtype}`, async () => {
    const A = normals(40, 5).map((row) => [...row, row[0]]);
    const Q = dense.toRows((await compile((a) => orthonormalise(a.cast(dtype)))(A)).data, 6);
    close(matmul(transpose(Q), Q), dense.identity(6), accuracy);
    close(matmul(Q, matmul(transpose(Q), A)), A, accuracy);
  });
}

test.run();
