import { epsilonOf } from '../../data/dtype.js';
import { priorVariance } from '../../linalg/kernel-operator.js';
import { eye } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { Posterior } from '../posterior.js';
import type { System } from '../regression.js';
import type { Factors, Inverse } from './factors.js';

/** SIMD lanes run across the points, so one alone is evaluated as a row, which its mean and variance share. */
function isSingle(x: Tensor): boolean {
  return x.size === x.shape[x.rank - 1];
}

/** With A = K + N and α = A⁻¹(y - m): mean m + k(x, X)α, covariance k(x, x′) - k(x, X) A⁻¹ k(X, x′). */
export class ExactPosterior extends Posterior {
  readonly #system: System;
  readonly #weights: Tensor;
  readonly #inverse: Inverse;
  readonly #mean: number;
  readonly #scale: number;
  readonly #crosses = new Map<Tensor, Tensor>();

  constructor(system: System, weights: Tensor, factors: Factors, units: { mean: number; scale: number }) {
    super();
    this.#system = system;
    this.#weights = weights;
    this.#inverse = factors.inverse(system, this.solves);
    this.#mean = units.mean;
    this.#scale = units.scale;
  }

  mean(x: Tensor): Tensor {
    const { covariance, x: seen } = this.#system;
    const latent = isSingle(x)
      ? this.#cross(x).transpose().matmul(this.#weights)
      : covariance.product(x, seen, this.#weights);
    return latent.reshape(x.shape.slice(0, -1)).cast('float64').mul(this.#scale).add(this.#mean);
  }

  variance(x: Tensor): Tensor {
    return this.#inUserUnits(priorVariance(this.#system.covariance, x).sub(this.#inverse.diagonal(this.#cross(x))));
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    const { covariance } = this.#system;
    const smooth = covariance.matrix(a, b ?? a).sub(this.#inverse.between(this.#cross(a), this.#cross(b ?? a)));
    if (b) return this.#inUserUnits(smooth);
    const white = covariance
      .white(a)
      ?.expand(-1)
      .mul(eye(a.shape[a.rank - 2], covariance.dtype));
    return this.#inUserUnits(
      smooth
        .add(smooth.transpose())
        .mul(0.5)
        .add(white ?? 0),
    );
  }

  roundOff(x: Tensor): Tensor {
    const { covariance } = this.#system;
    // The floor covers a point with no prior variance, such as the origin under a linear kernel.
    return this.#inUserUnits(
      priorVariance(covariance, x)
        .maximum(1e-20)
        .mul(16 * epsilonOf(covariance.dtype)),
    );
  }

  /** k(X, x), traced once for each x so that an iterative solve with it is too. */
  #cross(x: Tensor): Tensor {
    const { covariance, x: seen } = this.#system;
    if (!this.#crosses.has(x)) {
      this.#crosses.set(x, isSingle(x) ? covariance.matrix(x, seen).transpose() : covariance.matrix(seen, x));
    }
    return this.#crosses.get(x) as Tensor;
  }

  #inUserUnits(variances: Tensor): Tensor {
    return variances.cast('float64').mul(this.#scale ** 2);
  }
}
