import type { Kernel } from '../../kernels/kernel.js';
import { type Covariance, kernelOperator, priorVariance } from '../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../linalg/operator.js';
import { operators } from '../../linalg/operators.js';
import { traceValues } from '../../optim/parameter-space.js';
import { cholesky, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { lanczos } from '../../tensor/primitives/krylov.js';
import { diag, eye } from '../../tensor/primitives/layout.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';

/** R [n, r] with RRᵀ = k(X, X), and its continuation C [..., m, r] to other points, with CRᵀ = k(x, X). */
export interface JointRoot {
  readonly train: Tensor;
  readonly test: Tensor;
}

/** Added to a noise-free covariance before it is factored, as a fraction of the prior variance. */
const ROOT_JITTER = 1e-11;
/** Up to this many rows, repeated products are quicker with the matrix stored. */
const STORED_ROWS = 3000;

/** The factor over inputs of a separable covariance: a kernel, and the n points X that were observed. */
export class InputPrior {
  protected readonly kernel: Covariance;
  protected readonly seen: Tensor;

  constructor(kernel: Covariance, seen: Tensor) {
    this.kernel = kernel;
    this.seen = seen;
  }

  get rows(): number {
    return this.seen.shape[0];
  }

  /** k(X, X). */
  matrix(): Tensor {
    return this.covariance(this.seen);
  }

  operator(): LinearOperator {
    return this.rows <= STORED_ROWS ? operators.dense(this.matrix()) : kernelOperator(this.kernel, this.seen);
  }

  /** k(x, X): [..., m, n]. */
  cross(x: Tensor): Tensor {
    return this.kernel.matrix(x, this.seen);
  }

  /** k(x, X)·W, for W [n, c]. */
  crossTimes(x: Tensor, weights: Tensor): Tensor {
    return this.kernel.product(x, this.seen, weights);
  }

  /** k(x, x), with any white noise: [..., m, m]. */
  covariance(x: Tensor): Tensor {
    const white = this.kernel.white(x);
    return white ? this.kernel.matrix(x, x).add(diag(white)) : this.kernel.matrix(x, x);
  }

  /** The diagonal of `covariance`. */
  variance(x: Tensor): Tensor {
    return priorVariance(this.kernel, x);
  }

  /** The Cholesky factor of k(x, x) less what is `explained`, which holds even for repeated points. */
  remainder(x: Tensor, explained: Tensor, batchAxis = false): Tensor {
    // The floor covers a point with no prior variance, such as the origin under a linear kernel.
    const prior = this.covariance(x).add(diag(this.variance(x).maximum(1e-20).mul(ROOT_JITTER)));
    return cholesky((batchAxis ? prior.expand(-3) : prior).sub(explained), { jitter: true }).factor;
  }

  /** By Cholesky or, given a rank, by that many Lanczos steps: with QKQᵀ = LLᵀ, R = KQᵀL⁻ᵀ. */
  root(x: Tensor, rank?: number): JointRoot {
    const jitter = this.variance(this.seen).mean().maximum(1e-20).mul(ROOT_JITTER);
    const factorOf = (matrix: Tensor): Tensor =>
      cholesky(matrix.add(eye(matrix.shape[0]).mul(jitter)), { jitter: true }).factor;
    const whiten = (factor: Tensor, rows: Tensor): Tensor => solveTriangular(factor, rows.transpose()).transpose();
    if (rank === undefined) {
      const factor = factorOf(this.matrix());
      return { train: factor, test: whiten(factor, this.cross(x)) };
    }
    const operator = this.operator();
    const start = random.normal(random.key(0), [this.rows, 1]);
    const shifted = operators.sum(operator, operators.diagonal(full([this.rows], 1).mul(jitter)));
    const basis = lanczos((v) => shifted.matmul(v), start, Math.min(rank, this.rows)).basis.transpose();
    const image = operator.matmul(basis);
    const factor = factorOf(basis.transpose().matmul(image));
    return { train: whiten(factor, image), test: whiten(factor, this.crossTimes(x, basis)) };
  }
}

/** A kernel at its own values, divided by `scale`, for use on points near `points`. */
export function fittedCovariance(kernel: Kernel, points: Tensor, scale = 1): Covariance {
  return kernel.covariance(traceValues(kernel.valuesFor(points.shape[1], '')), points, 'float64', scale);
}

export function fittedPrior(kernel: Kernel, points: Tensor, scale = 1): InputPrior {
  return new InputPrior(fittedCovariance(kernel, points, scale), points);
}
