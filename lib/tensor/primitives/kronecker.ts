// Operations along one mode of a tensor, which read it in place, and the spectrum of a Kronecker product.

import { dtypeCode } from '../../data/dtype.js';
import { around, resolveAxis } from '../../data/shape.js';
import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { full, realType } from './elementwise.js';

/** A tensor's shape as [outer, length, inner] about one mode. */
function aroundMode({ shape, rank }: Tensor, axis: number): number[] {
  return around(shape, resolveAxis(axis, rank, 'mode'));
}

/** X ×ₖ M: every fibre of X along `axis` multiplied by M [rows, length]. */
export function modeProduct(x: Tensor, matrix: Tensor, axis: number): Tensor {
  const [outer, length, inner] = aroundMode(x, axis);
  const product =
    inner === 1
      ? x.reshape([outer, length]).matmul(matrix.transpose())
      : matrix.matmul(x.reshape([outer, length, inner]));
  return product.reshape(x.shape.with(axis, matrix.shape[0]));
}

/** (M₁ ⊗ M₂ ⊗ …) applied to the last axes of X, one for each matrix. `undefined` is the identity. */
export function modeProducts(x: Tensor, matrices: readonly (Tensor | undefined)[]): Tensor {
  return matrices.reduce((y: Tensor, matrix, k) => (matrix ? modeProduct(y, matrix, k - matrices.length) : y), x);
}

const gram: Primitive<number[]> = {
  name: 'modeGram',
  kind: 'native',
  encode: ({ inputs: [x], attributes: extents }) => [dtypeCode(x.dtype), ...extents],
};

/**
 * X₍ₖ₎ diag(before ⊗ after) Y₍ₖ₎ᵀ, for the unfoldings along `axis` of two tensors of one shape. The
 * weights cover the axes before and after it, and are 1 by default. It has no derivative.
 */
export function modeGram(x: Tensor, y: Tensor, axis: number, before?: Tensor, after?: Tensor): Tensor {
  const [outer, length, inner] = aroundMode(x, axis);
  const inputs = [x, y, before ?? full([outer], 1, x.dtype), after ?? full([inner], 1, x.dtype)];
  const type = { dtype: realType('modeGram', inputs), shape: [length, length] };
  return apply(gram, inputs, [outer, length, inner], [type])[0];
}

const spectrum: Primitive<undefined> = {
  name: 'kroneckerSpectrum',
  kind: 'native',
  encode: ({ inputs: [t, p, q] }) => [dtypeCode(t.dtype), p.size, q.size],
};

/** What one pass over T learns of A = pqᵀ + s. */
export interface SpectralSums {
  /** G = T/A, in the shape of T. */
  readonly quotient: Tensor;
  /** Σ log A, Σ T·G and Σ G². */
  readonly logDeterminant: Tensor;
  readonly quadratic: Tensor;
  readonly energy: Tensor;
  /** The sums of 1/A along each row, and down each column. */
  readonly inverse: readonly [Tensor, Tensor];
  /** Those of q/A along each row, and of p/A down each column. */
  readonly weighted: readonly [Tensor, Tensor];
}

/** Divides T by the spectrum pqᵀ + s, which is never stored. It has no derivative. */
export function divideBySpectrum(t: Tensor, p: Tensor, q: Tensor, shift: Tensor): SpectralSums {
  const inputs = [t, p, q, shift];
  const dtype = realType('kroneckerSpectrum', inputs);
  const types = [t, { dtype, shape: [5, p.size] }, { dtype, shape: [2, q.size] }];
  const [quotient, rows, columns] = apply(spectrum, inputs, undefined, types);
  const item = (sums: Tensor, i: number): Tensor => sums.slice(i, i + 1).reshape([-1]);
  return {
    quotient,
    logDeterminant: item(rows, 0).sum(),
    quadratic: item(rows, 1).sum(),
    energy: item(rows, 2).sum(),
    inverse: [item(rows, 3), item(columns, 0)],
    weighted: [item(rows, 4), item(columns, 1)],
  };
}
