import type { DType } from '../data/dtype.js';
import type { FusedKernel } from '../tensor/primitives/kernel.js';
import type { Tensor } from '../tensor/tensor.js';
import { LinearOperator } from './operator.js';
import { operators } from './operators.js';

/**
 * A kernel with its hyperparameters traced. Points are float64 [..., n, d] in the user's units, and
 * results are of type `dtype`. White noise belongs to a point's identity, not its position, so only
 * `white` includes it.
 */
export interface Covariance {
  readonly dtype: DType;
  /** [..., n, m]. */
  matrix(a: Tensor, b: Tensor): Tensor;
  /** At least the upper triangle of matrix(a, a). */
  triangle(a: Tensor): Tensor;
  /** matrix(a, b)·x, in memory linear in the points. */
  product(a: Tensor, b: Tensor, x: Tensor): Tensor;
  /** [..., n]. */
  diagonal(a: Tensor): Tensor;
  /** The variance [..., n] of any white noise. */
  white(a: Tensor): Tensor | undefined;
  /** matrix(a, a) as an operator, if these points give it a structure worth using. */
  structured?(a: Tensor): LinearOperator | undefined;
  /** The native kernel and its features of some points, if it has no custom factor. */
  fused?(a: Tensor): [FusedKernel, Tensor] | undefined;
  /** float64 coordinates [n, width] in which near points are the most correlated, if it has factors of distance. */
  metric?(a: Tensor): Tensor | undefined;
  /** Random F [r, n] with E FᵀF = matrix(a, a), from `count` frequencies, if the spectrum is known. */
  fourierFeatures?(a: Tensor, count: number, key: Tensor): Tensor | undefined;
}

export class KernelOperator extends LinearOperator {
  readonly #covariance: Covariance;
  readonly #a: Tensor;
  readonly #b: Tensor;

  constructor(covariance: Covariance, a: Tensor, b: Tensor) {
    super([a.shape[0], b.shape[0]], covariance.dtype);
    this.#covariance = covariance;
    this.#a = a;
    this.#b = b;
  }

  /** The kernel and the points of k(X, X). */
  source(): { covariance: Covariance; points: Tensor } | undefined {
    return this.#a === this.#b ? { covariance: this.#covariance, points: this.#a } : undefined;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#covariance.product(this.#a, this.#b, x);
  }
  protected override multiplyTransposed(x: Tensor): Tensor {
    return this.#covariance.product(this.#b, this.#a, x);
  }
  override rows(indices: Tensor): Tensor {
    return this.#covariance.matrix(this.#a.take(indices), this.#b);
  }
  override dense(): Tensor {
    return this.#covariance.matrix(this.#a, this.#b);
  }
  override diagonal(): Tensor {
    return this.#a === this.#b ? this.#covariance.diagonal(this.#a) : super.diagonal();
  }

  override upperTriangle(): Tensor {
    return this.#a === this.#b ? this.#covariance.triangle(this.#a) : super.upperTriangle();
  }
}

/** The matrix-free k(A, B) or, given one set of points, their covariance with any white noise. */
export function kernelOperator(covariance: Covariance, a: Tensor, b?: Tensor): LinearOperator {
  const smooth = (b ? undefined : covariance.structured?.(a)) ?? new KernelOperator(covariance, a, b ?? a);
  const white = b ? undefined : covariance.white(a);
  return white ? operators.sum(smooth, operators.diagonal(white)) : smooth;
}

/** Each point's prior variance, with any white noise: [..., n]. */
export function priorVariance(covariance: Covariance, a: Tensor): Tensor {
  return covariance.diagonal(a).add(covariance.white(a) ?? 0);
}

/** A map of points to where neighbours are sought among `points`: the kernel's own, or else standardised columns. */
export function metricOf(covariance: Covariance, points: Tensor): (x: Tensor) => Tensor {
  const deviations = points.sub(points.mean(0)).square().mean(0).sqrt();
  return (x) => covariance.metric?.(x) ?? x.div(deviations.add(deviations.equal(0)));
}
