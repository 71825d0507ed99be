import { hermiteBasis, type Moments, Quadrature } from '../likelihoods/quadrature.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full } from '../tensor/primitives/elementwise.js';
import { scan } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import { Posterior } from './posterior.js';

const NODES = 32;

/** The moments of T(f), for Gaussian f. */
export function warpedMoments(f: Moments, warp: (f: Tensor) => Tensor): Moments {
  const rule = Quadrature.hermite(f, NODES);
  const values = warp(rule.points);
  const mean = rule.mean(values);
  return { mean, variance: rule.mean(values.sub(mean).square()) };
}

/** T(f) for a Gaussian f. Its moments are by quadrature, and its samples are of f, transformed. */
export class WarpedPosterior extends Posterior {
  readonly latent: Posterior;
  readonly #warp: (f: Tensor) => Tensor;
  readonly #known = new Map<Tensor, Moments>();

  constructor(latent: Posterior, warp: (f: Tensor) => Tensor) {
    super(latent.solves);
    this.latent = latent;
    this.#warp = warp;
  }

  mean(x: Tensor): Tensor {
    return warpedMoments(this.#moments(x), this.#warp).mean;
  }

  variance(x: Tensor): Tensor {
    return warpedMoments(this.#moments(x), this.#warp).variance;
  }

  /** Mehler's formula: Σₖ ρᵏ cₖ(a) cₖ(b) for k ≥ 1, with ρ the correlation of f and cₖ the Hermite coefficients of T(f). */
  covariance(a: Tensor, b?: Tensor): Tensor {
    const sides = [a, b ?? a].map((x) => {
      const values = this.#warp(Quadrature.hermite(this.#moments(x), NODES).points).sub(this.mean(x));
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

  override draw(x: Tensor, key: Tensor, count: number): Tensor {
    return this.#warp(this.latent.draw(x, key, count));
  }

  /** Traced once for each x, so that an iterative solve for the variance is too. */
  #moments(x: Tensor): Moments {
    if (!this.#known.has(x)) this.#known.set(x, { mean: this.latent.mean(x), variance: this.latent.variance(x) });
    return this.#known.get(x) as Moments;
  }
}
