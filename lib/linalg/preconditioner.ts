import { epsilonOf } from '../tensor/dtype.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { cholesky, logDeterminantFactored, solveFactored } from '../tensor/primitives/cholesky.js';
import { full, where } from '../tensor/primitives/elementwise.js';
import { eye } from '../tensor/primitives/layout.js';
import { type PivotedCholeskyOptions, pivotedCholesky } from '../tensor/primitives/pivoted-cholesky.js';
import { random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { checkOperator, type LinearOperator } from './operator.js';

/** A positive definite P that is close to some matrix and easy to work with. Derivatives ignore it. */
export interface Preconditioner {
  /** P⁻¹X, for X [n, t]. */
  solve(x: Tensor): Tensor;
  logDeterminant(): Tensor;
  /** Columns [n, count] with covariance P. Probes of any other covariance bias the log-determinant. */
  sample(key: Tensor, count: number): Tensor;
}

/** A preconditioner's arrays, which can be kept between programs. */
export type LowRankParts<T> = {
  /** F [rank, n]. */
  readonly factor: T;
  /** d [n]. */
  readonly diagonal: T;
  /** The Cholesky factor of I + F D⁻¹ Fᵀ. */
  readonly core: T;
};

/** ±1 at random: unit variance, and the least noise of any distribution in a trace estimate. */
function signs(key: Tensor, shape: readonly number[], like: Tensor): Tensor {
  return random.uniform(key, shape, 'float32').less(0.5).mul(2).sub(1).cast(like.dtype);
}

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

/** Balances the cost of building and applying the preconditioner against the products it saves. */
export function defaultRank(n: number): number {
  return Math.min(n, Math.ceil(10 * Math.sqrt(n)));
}

/** The partial Cholesky preconditioner of an operator, and the pivots that it chose. */
export function partialCholesky(
  operator: LinearOperator,
  rank: number,
  options?: PivotedCholeskyOptions,
): { preconditioner: LowRankPreconditioner; pivots: Tensor } {
  const { rest, diagonal } = operator.split();
  const zeros = full([operator.shape[0]], 0, operator.dtype);
  const rows = (indices: Tensor): Tensor => rest?.rows(indices) ?? zeros.broadcastTo([indices.size, zeros.size]);
  const variances = stopGradient(rest?.diagonal() ?? zeros);
  const { factor, pivots, residual } = pivotedCholesky(variances, rows, rank, options);
  // Woodbury's subtraction errs by about ε·|FᵀF|, and P⁻¹ stays positive only if D is above that.
  const floor = variances.sum().mul(2 * epsilonOf(operator.dtype));
  const d = stopGradient(diagonal ?? zeros.add(residual.mean())).maximum(floor);
  return { preconditioner: LowRankPreconditioner.from(stopGradient(factor), where(d.greater(0), d, 1)), pivots };
}

/** Builds preconditioners for positive definite operators. */
export const preconditioners = {
  /** P = I. */
  none(operator: LinearOperator): Preconditioner {
    const { shape, dtype } = checkOperator(operator, 'preconditioners.none');
    const zero = full([], 0, dtype);
    return { solve: (x) => x, logDeterminant: () => zero, sample: (key, count) => signs(key, [shape[0], count], zero) };
  },

  /**
   * The operator's diagonal terms, plus a pivoted Cholesky factor of the rest. The rank is 10√n by
   * default. Pivots are greedy, or with a `key` random, which is much faster at a high rank.
   */
  pivotedCholesky(operator: LinearOperator, options: PivotedCholeskyOptions & { rank?: number } = {}): Preconditioner {
    const { rank = defaultRank(checkOperator(operator, 'preconditioners.pivotedCholesky').shape[0]), ...rest } =
      options;
    return partialCholesky(operator, rank, rest).preconditioner;
  },
};
