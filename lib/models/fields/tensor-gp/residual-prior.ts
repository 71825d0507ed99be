import { fittedCovariance, fittedPrior, InputPrior } from '../../../gp/kronecker/input-prior.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { designOf, type FixedEffect } from './fixed-effect.js';

/**
 * The joint prior of the random effect f at the training rows and, at new points, of what the fixed effect has not
 * already taken of it: f(x) - a(x)ᵀf(X), where a(x) weights the rows in the least-squares prediction at x.
 */
export class ResidualPrior extends InputPrior {
  readonly #whole: InputPrior;
  readonly #effect: FixedEffect;

  /** The kernel is divided by `scale`, and sees centred points. */
  constructor(kernel: Kernel, inputs: Tensor, effect: FixedEffect, scale: number) {
    const centred = inputs.sub(effect.centre);
    super(fittedCovariance(kernel, centred, scale), inputs);
    this.#whole = fittedPrior(kernel, centred, scale);
    this.#effect = effect;
  }

  /** a(x): [..., m, n]. */
  weights(x: Tensor): Tensor {
    return designOf(this.#effect, x).matmul(this.#effect.estimator);
  }

  override matrix(): Tensor {
    return this.#whole.matrix();
  }

  override cross(x: Tensor): Tensor {
    return this.#whole.cross(this.#centred(x)).sub(this.weights(x).matmul(this.matrix()));
  }

  override covariance(x: Tensor): Tensor {
    const half = this.weights(x).matmul(this.#meanCross(x).transpose());
    return this.#whole.covariance(this.#centred(x)).sub(half).sub(half.transpose());
  }

  override variance(x: Tensor): Tensor {
    return this.#whole.variance(this.#centred(x)).sub(this.weights(x).mul(this.#meanCross(x)).sum(-1).mul(2));
  }

  /** k(x, X) - a(x)ᵀK/2. */
  #meanCross(x: Tensor): Tensor {
    return this.cross(x)
      .add(this.#whole.cross(this.#centred(x)))
      .div(2);
  }

  #centred(x: Tensor): Tensor {
    return x.sub(this.#effect.centre);
  }
}
