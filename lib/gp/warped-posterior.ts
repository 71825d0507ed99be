import { hermiteBasis, Quadrature } from '../likelihoods/quadrature.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full } from '../tensor/primitives/elementwise.js';
import { scan } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import { Posterior } from './posterior.js';

const NODES = 32;

/** T(f) for a Gaussian f. Its moments are by quadrature, and its samples are of f, transformed. */
export class WarpedPosterior extends Posterior {
  readonly latent: Posterior;
  readonly #warp: (f: Tensor) => Tensor;

  constructor(latent: Posterior, warp: (f: Tensor) => Tensor) {
    super();
    this.latent = latent;
    this.#warp = warp;
  }

  mean(x: Tensor): Tensor {
    const rule = this.#rule(x);
    return rule.mean(this.#warp(rule.points));
  }

  variance(x: Tensor): Tensor {
    const rule = this.#rule(x);
    return rule.mean(this.#warp(rule.points).sub(this.mean(x)).square());
  }

  /** Mehler's formula: Σₖ ρᵏ cₖ(a) cₖ(b) for k ≥ 1, with ρ the correlation of f and cₖ the Hermite coefficients of T(f). */
  covariance(a: Tensor, b?: Tensor): Tensor {
    const sides = [a, b ?? a].map((x) => {
      const values = this.#warp(this.#rule(x).points).sub(this.mean(x));
      const coefficients = tensor(hermiteBasis(NODES))
        .matmul(values.reshape([NODES, -1]))
        .reshape(values.shape);
      return {
        coefficients: coefficients.slice(1),
        deviation: this.latent.variance(x).maximum(this.latent.roundOff(x)).sqrt(),
      };
    });
    const rho = this.latent
      .covariance(a, b)
      .div(sides[0].deviation.expand(-1))
      .div(sides[1].deviation.expand(-2))
      .minimum(1)
      .maximum(-1);
    const horner = (sum: Tensor, [left, right]: Tensor[]) => ({
      state: sum.add(left.expand(-1).mul(right.expand(-2))).mul(rho),
    });
    return scan(
      horner,
      full(rho.shape, 0),
      sides.map(({ coefficients }) => coefficients),
      { reverse: true },
    ).state;
  }

  roundOff(x: Tensor): Tensor {
    return this.variance(x).mul(1e-12).maximum(1e-300);
  }

  override sample(x: Tensor, base: Tensor): Tensor {
    return this.#warp(this.latent.sample(x, base));
  }

  #rule(x: Tensor): Quadrature {
    return Quadrature.hermite({ mean: this.latent.mean(x), variance: this.latent.variance(x) }, NODES);
  }
}
