// The interface of a preconditioner, and what every kind needs to know of its operator.

import { epsilonOf } from '../../data/dtype.js';
import { invalidInput } from '../../errors.js';
import { stopGradient } from '../../tensor/primitives/aliases.js';
import { full, where } from '../../tensor/primitives/elementwise.js';
import type { InnerSolve } from '../../tensor/primitives/krylov.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { KernelOperator } from '../kernel-operator.js';
import type { LinearOperator } from '../operator.js';
import { operators } from '../operators.js';

/** A positive definite P that is close to some matrix and easy to work with. Derivatives ignore it. */
export interface Preconditioner {
  /** P⁻¹X, for X [n, t]. */
  solve(x: Tensor): Tensor;
  /** Present if P⁻¹X takes an inner solve, which makes CG flexible: `solve`, with its products counted. */
  iterate?(x: Tensor): InnerSolve;
  logDeterminant(): Tensor;
  /** Columns [n, count] with covariance P. Probes of any other covariance bias the log-determinant. */
  sample(key: Tensor, count: number): Tensor;
}

/** ±1 at random: unit variance, and the least noise of any distribution in a trace estimate. */
export function signs(key: Tensor, shape: readonly number[], like: Pick<Tensor, 'dtype'>): Tensor {
  return random.uniform(key, shape, 'float32').less(0.5).mul(2).sub(1).cast(like.dtype);
}

/** A = K + N, where N is the operator's diagonal terms. */
export class Splitting {
  readonly kernel: LinearOperator;
  /** K's diagonal. */
  readonly variances: Tensor;
  /** N's diagonal, if there is one. */
  readonly noise?: Tensor;

  constructor(operator: LinearOperator) {
    const { rest, diagonal } = operator.split();
    this.kernel = rest ?? operators.diagonal(full([operator.shape[0]], 0, operator.dtype));
    this.variances = stopGradient(this.kernel.diagonal());
    this.noise = diagonal && stopGradient(diagonal);
  }

  /** The diagonal to add to a factor F of K: the noise or, with none, the mean of what F leaves out. */
  noiseBeside(factor: Tensor): Tensor {
    const missed = () => this.variances.sub(factor.square().sum(0)).mean().broadcastTo(this.variances.shape);
    return this.safe(this.noise ?? missed());
  }

  /** Woodbury's subtraction errs by about ε·|FᵀF|, and P⁻¹ stays positive only if D is above that. */
  safe(diagonal: Tensor): Tensor {
    const d = stopGradient(diagonal).maximum(this.variances.sum().mul(2 * epsilonOf(diagonal.dtype)));
    return where(d.greater(0), d, 1);
  }

  /** The kernel and the points behind K. */
  source(name: string): NonNullable<ReturnType<KernelOperator['source']>> {
    const source = this.kernel instanceof KernelOperator && this.kernel.source();
    if (source) return source;
    throw invalidInput(
      `The '${name}' preconditioner needs one kernel.operator(X), plus any diagonal. For other operators use 'nystrom'.`,
    );
  }
}
