// Preconditioners of low rank plus a diagonal. A factor costs O(n·rank²), and a solve O(n·rank).

import { invalidOption } from '../../errors.js';
import { stopGradient } from '../../tensor/primitives/aliases.js';
import { cholesky, logDeterminantFactored, solveFactored } from '../../tensor/primitives/cholesky.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import { eye } from '../../tensor/primitives/layout.js';
import { eigh, orthonormalise } from '../../tensor/primitives/orthogonal.js';
import { type PivotedCholeskyOptions, pivotedCholesky } from '../../tensor/primitives/pivoted-cholesky.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { LinearOperator } from '../operator.js';
import { type Preconditioner, Splitting, signs } from './common.js';

/** A preconditioner's arrays, which can be kept between programs. */
export type LowRankParts<T> = {
  /** F [rank, n]. */
  readonly factor: T;
  /** d [n]. */
  readonly diagonal: T;
  /** The Cholesky factor of I + F D⁻¹ Fᵀ. */
  readonly core: T;
};

/** P = FᵀF + D, by the Woodbury identity and the matrix determinant lemma. */
export class LowRankPreconditioner implements Preconditioner {
  readonly parts: LowRankParts<Tensor>;

  constructor(parts: LowRankParts<Tensor>) {
    this.parts = parts;
  }

  static from(factor: Tensor, diagonal: Tensor): LowRankPreconditioner {
    const scaled = factor.div(diagonal.sqrt());
    const inner = scaled.matmul(scaled.transpose()).add(eye(factor.shape[0], factor.dtype));
    return new LowRankPreconditioner({ factor, diagonal, core: cholesky(inner, { jitter: true }).factor });
  }

  solve(x: Tensor): Tensor {
    const { factor, diagonal, core } = this.parts;
    const d = diagonal.expand(1);
    return x.sub(factor.transpose().matmul(solveFactored(core, factor.matmul(x.div(d))))).div(d);
  }

  logDeterminant(): Tensor {
    return logDeterminantFactored(this.parts.core).add(this.parts.diagonal.log().sum());
  }

  sample(key: Tensor, count: number): Tensor {
    const { factor, diagonal } = this.parts;
    const [low, white] = factor.shape.map((length, i) => signs(random.fold(key, i), [length, count], factor));
    return factor
      .transpose()
      .matmul(low)
      .add(white.mul(diagonal.sqrt().expand(1)));
  }
}

/** F with FᵀF = K_xu K_uu⁻¹ K_ux for pivots u. One that earlier pivots explain, such as a repeat, is skipped. */
export function factorAt({ kernel, variances }: Splitting, rank: number, options?: PivotedCholeskyOptions) {
  const { factor, pivots, residual } = pivotedCholesky(variances, (indices) => kernel.rows(indices), rank, options);
  return { factor: stopGradient(factor), pivots, residual: stopGradient(residual) };
}

/** The partial Cholesky preconditioner of an operator, and the pivots that it chose. */
export function partialCholesky(
  operator: LinearOperator,
  rank: number,
  options?: PivotedCholeskyOptions,
): { preconditioner: LowRankPreconditioner; pivots: Tensor } {
  const splitting = new Splitting(operator);
  const { factor, pivots } = factorAt(splitting, rank, options);
  return { preconditioner: LowRankPreconditioner.from(factor, splitting.noiseBeside(factor)), pivots };
}

/** Distinct random rows: one from each of `count` equal runs of the n. */
export function randomRows(n: number, count: number, key: Tensor): Tensor {
  const edges = arange(count + 1, 'float64')
    .mul(n)
    .div(count)
    .floor();
  const [begin, end] = [edges.slice(0, count), edges.slice(1)];
  return begin.add(random.uniform(key, [count]).mul(end.sub(begin)).floor()).cast('int32');
}

/** P = Q + N, with Q = K_xu K_uu⁻¹ K_ux. */
export function nystrom(operator: LinearOperator, pivots: Tensor): LowRankPreconditioner {
  return partialCholesky(operator, pivots.size, { pivots }).preconditioner;
}

/** P = Q + diag(K - Q) + N. */
export function fitc(operator: LinearOperator, pivots: Tensor): LowRankPreconditioner {
  const splitting = new Splitting(operator);
  const { factor, residual } = factorAt(splitting, pivots.size, { pivots });
  return LowRankPreconditioner.from(factor, splitting.safe(residual.maximum(0).add(splitting.noise ?? 0)));
}

/** P = FᵀF + N, for the random Fourier features F of `count` frequencies. */
export function spectral(operator: LinearOperator, count: number, key: Tensor): LowRankPreconditioner {
  const splitting = new Splitting(operator);
  const { covariance, points } = splitting.source('spectral');
  const features = covariance.fourierFeatures?.(points, count, key);
  if (!features) {
    throw invalidOption(
      "The 'spectral' preconditioner needs sums and products of RBF, Matérn, periodic and constant kernels. " +
        "For this kernel use 'nystrom'.",
    );
  }
  const factor = stopGradient(features);
  return LowRankPreconditioner.from(factor, splitting.noiseBeside(factor));
}

const OVERSAMPLING = 10;

/**
 * P = UΛUᵀ + N, for the leading eigenpairs of K on the range of a Gaussian sketch: Halko, Martinsson
 * and Tropp, "Finding Structure with Randomness".
 */
export function partialSvd(operator: LinearOperator, rank: number, key: Tensor): LowRankPreconditioner {
  const splitting = new Splitting(operator);
  const { kernel } = splitting;
  const [n] = kernel.shape;
  const sketch = random.normal(key, [n, Math.min(n, rank + OVERSAMPLING)]).cast(kernel.dtype);
  const basis = orthonormalise(kernel.matmul(sketch));
  const { values, vectors } = eigh(basis.transpose().matmul(kernel.matmul(basis)));
  const scaled = vectors.slice(-rank, undefined, 1).mul(values.slice(-rank).maximum(0).sqrt());
  const factor = stopGradient(scaled.transpose().matmul(basis.transpose()));
  return LowRankPreconditioner.from(factor, splitting.noiseBeside(factor));
}
