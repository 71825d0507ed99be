// Orthogonal decompositions. They have no derivatives, which would be infinite at repeated values.

import { dtypeCode } from '../../data/dtype.js';
import { formatShape, sizeOf } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { arange, realType, where } from './elementwise.js';
import { orderOf } from './layout.js';
import { batchOf } from './matmul.js';

const eigen: Primitive<undefined> = {
  name: 'eigh',
  kind: 'native',
  encode: ({ inputs: [a] }) => [dtypeCode(a.dtype), sizeOf(batchOf(a)), a.shape[a.rank - 1]],
};

const householder: Primitive<undefined> = {
  name: 'orthonormalise',
  kind: 'native',
  encode: ({ inputs: [a] }) => [dtypeCode(a.dtype), sizeOf(batchOf(a)), ...a.shape.slice(-2)],
};

/**
 * The rising eigenvalues [..., n] of the symmetric part of A [..., n, n], and its eigenvectors as
 * columns. Both are NaN for a matrix that is not finite.
 */
export function eigh(a: Tensor): { values: Tensor; vectors: Tensor } {
  orderOf(a, 'eigh');
  const [values, rows] = apply(eigen, [a], undefined, [
    { dtype: realType('eigh', [a]), shape: a.shape.slice(0, -1) },
    a,
  ]);
  return { values, vectors: rows.transpose() };
}

/**
 * Columns [n, k] with the signs that put each on one side of a fixed, irregular direction. Eigenvectors' own signs
 * depend on the device and its libraries, and a fit that starts from them should not.
 */
export function oriented(vectors: Tensor): Tensor {
  const direction = arange(vectors.shape[0], 'float64').square().sin().add(1.5).cast(vectors.dtype);
  return vectors.mul(where(direction.expand(0).matmul(vectors).less(0), -1, 1));
}

/** The Q of A = QR, for A [..., n, m] with m ≤ n. Its columns are orthonormal whatever A's rank. */
export function orthonormalise(a: Tensor): Tensor {
  realType('orthonormalise', [a]);
  if (!(a.shape[a.rank - 1] <= a.shape[a.rank - 2])) {
    throw invalidInput(`orthonormalise needs no more columns than rows, but the shape is ${formatShape(a.shape)}.`);
  }
  const rows = a.transpose();
  return apply(householder, [rows], undefined, [rows])[0].transpose();
}
