// The sparse variational block, traced: Hensman et al., "Gaussian Processes for Big Data". With
// k(Z, Z) = LLᵀ, a function's values at the inducing points Z are u = Lv, and v is N(0, I) a priori.
// Leading axes of q(v) are independent functions that share Z and the kernel.

import type { Shaped } from '../../data/arrays.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import { type Covariance, priorVariance } from '../../linalg/kernel-operator.js';
import { stopGradient, withGradientOf } from '../../tensor/primitives/aliases.js';
import { cholesky, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { eye } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';

/** As a fraction of the prior variance. Inducing points move, so they may come arbitrarily close. */
export const JITTER = 1e-10;

/** Where a function is observed: f(x), or f(x) - f(against). Both are [..., n, d]. */
export interface Places<T = Tensor> {
  readonly x: T;
  readonly against?: T;
}

/** The function at some places is Aᵀv, plus a part that v says nothing about. */
export interface Projection {
  /** A [m, n]. */
  readonly weights: Tensor;
  /** [n]: the variance of that part. */
  readonly residual: Tensor;
}

/** q(v) = N(mean, RRᵀ): a mean [..., m] and a triangular root R [..., m, m], upper or lower. */
export interface Whitened {
  readonly mean: Tensor;
  readonly root: Tensor;
}

/**
 * q(v) ∝ N(v; 0, I) exp(ηᵀv - vᵀΛv/2), for a `precision` Λ [..., m, m] and a `shift` η [..., m].
 * Evidence adds in this form, and it is finite where there is none.
 */
export type Natural<T = Tensor> = { readonly precision: T; readonly shift: T };

/** Mv, for M [..., n, m] and v [..., m]. */
export function timesVector(matrix: Tensor, vector: Tensor): Tensor {
  const product = matrix.matmul(vector.expand(-1));
  return product.reshape(product.shape.slice(0, -1));
}

/** The variance of each f(a) - f(b), from a covariance function and the two variances. */
export function varianceOfDifference(
  between: (a: Tensor, b: Tensor) => Tensor,
  variance: (x: Tensor) => Tensor,
  a: Tensor,
  b: Tensor,
): Tensor {
  const paired = between(a.expand(-2), b.expand(-2)).sum([-2, -1]);
  return variance(a).add(variance(b)).sub(paired.mul(2));
}

export class InducingPoints {
  readonly covariance: Covariance;
  /** Z [m, d]. */
  readonly z: Tensor;
  /** L [m, m]. */
  readonly factor: Tensor;
  /** The variance that was added to the diagonal of k(Z, Z). */
  readonly jitter: Tensor;

  /** `factor` is L, if it has been computed before. */
  constructor(
    covariance: Covariance,
    z: Tensor,
    { jitter = JITTER, factor }: { jitter?: number; factor?: Tensor } = {},
  ) {
    const added = covariance.diagonal(z).mean().mul(jitter);
    const matrix = covariance.matrix(z, z).add(eye(z.shape[0], covariance.dtype).mul(added));
    const found = cholesky(matrix, { jitter: true });
    this.covariance = covariance;
    this.z = z;
    this.factor = factor ?? found.factor;
    this.jitter = found.jitter.add(added);
  }

  /** L⁻¹k(Z, x): [..., m, n]. */
  whiten(x: Tensor): Tensor {
    return solveTriangular(this.factor, this.covariance.matrix(this.z, x));
  }

  project({ x, against }: Places): Projection {
    const { covariance } = this;
    const variance = (at: Tensor) => priorVariance(covariance, at);
    const prior = against ? varianceOfDifference((a, b) => covariance.matrix(a, b), variance, x, against) : variance(x);
    const weights = against ? this.whiten(x).sub(this.whiten(against)) : this.whiten(x);
    return { weights, residual: prior.sub(weights.square().sum(-2)) };
  }
}

/** The Cholesky factor of I + Λ, which is NaN if that is not positive definite. */
export function precisionFactor({ precision }: Natural): Tensor {
  return cholesky(precision.add(eye(precision.shape[precision.rank - 1], precision.dtype))).factor;
}

/** S = (I + Λ)⁻¹ and mean Sη. */
export function fromNatural(q: Natural): Whitened {
  const factor = precisionFactor(q);
  const root = solveTriangular(factor, eye(factor.shape[factor.rank - 1], factor.dtype)).transpose();
  return { root, mean: timesVector(root, timesVector(root.transpose(), q.shift)) };
}

/** The mean and variance [..., n] of the function under q, without any prior mean. */
export function marginals({ mean, root }: Whitened, { weights, residual }: Projection): Moments {
  return {
    mean: timesVector(weights.transpose(), mean),
    variance: root.transpose().matmul(weights).square().sum(-2).add(residual),
  };
}

/** The same for q = N(mean, S) held still. The derivative of aᵀSa is 2Sa, so the reverse pass needs no second product. */
export function heldMarginals(mean: Tensor, covariance: Tensor, { weights, residual }: Projection): Moments {
  const spread = weights.mul(stopGradient(covariance.matmul(weights))).sum(-2);
  return {
    mean: timesVector(weights.transpose(), stopGradient(mean)),
    variance: withGradientOf(spread, spread.mul(2), 'The variational bound').add(residual),
  };
}

/** KL(q ‖ N(0, I)) = (tr S + |mean|² - m - log det S) / 2, summed over the functions. */
export function divergence({ mean, root }: Whitened): Tensor {
  const logDeterminant = root.diagonal().square().log().sum();
  return root.square().sum().add(mean.square().sum()).sub(mean.size).sub(logDeterminant).div(2);
}

/** KL(q ‖ p) for any p: that of Lᵀ(v - p's mean) from N(0, I), where LLᵀ is p's precision. */
export function divergenceFrom({ mean, root }: Whitened, p: Natural): Tensor {
  const upper = precisionFactor(p).transpose();
  return divergence({ mean: timesVector(upper, mean.sub(fromNatural(p).mean)), root: upper.matmul(root) });
}

/** What factors exp(hf - wf²/2) at n places say of v: Λ = A diag(w) Aᵀ and η = Ah. */
export function evidenceFrom(weights: Tensor, { precision, shift }: Natural): Natural {
  return {
    precision: weights.mul(precision.expand(-2)).matmul(weights.transpose()),
    shift: timesVector(weights, shift),
  };
}

/**
 * The factors whose evidence a natural-gradient step of length 1 arrives at, from the `slopes` of an
 * objective E in the marginals `f`: w = -2 ∂E/∂variance and h = ∂E/∂mean + w·mean. Khan and Lin,
 * "Conjugate-Computation Variational Inference".
 */
export function naturalFactors(f: Moments, slopes: Moments): Natural {
  const precision = slopes.variance.mul(-2);
  return { precision, shift: slopes.mean.add(precision.mul(f.mean)) };
}

/** A natural-gradient step: q + rate·(target - q). */
export function towards(q: Natural, target: Natural, rate: Tensor | number): Natural {
  const move = (from: Tensor, to: Tensor) => from.add(to.sub(from).mul(rate));
  return { precision: move(q.precision, target.precision), shift: move(q.shift, target.shift) };
}

/** Evidence about v, as evidence about v′ where v = Tᵀv′: TΛTᵀ and Tη. */
export function transport({ precision, shift }: Natural, t: Tensor): Natural {
  return { precision: t.matmul(precision).matmul(t.transpose()), shift: timesVector(t, shift) };
}

/** Each array of a record as a constant. */
export function constants<T extends { readonly [Key in keyof T]: Shaped | undefined }>(
  arrays: T,
): { [Key in keyof T]: Tensor } {
  const entries = Object.entries<Shaped | undefined>(arrays).flatMap(([name, array]) =>
    array ? [[name, tensor(array)]] : [],
  );
  return Object.fromEntries(entries);
}
