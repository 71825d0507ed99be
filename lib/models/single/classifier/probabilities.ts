// Class probabilities from the Gaussian beliefs about the latent functions.

import type { Link } from '../../../likelihoods/discrete.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { concat } from '../../../tensor/primitives/layout.js';
import { scan } from '../../../tensor/primitives/loops.js';
import { normalCdf } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** Kolmogorov's density, 8k Σ (-1)^(j-1) j² exp(-2j²k²). */
function kolmogorov(k: number): number {
  let sum = 0;
  for (let j = 40; j > 0; j--) sum = j * j * Math.exp(-2 * (j * k) ** 2) - sum;
  return 8 * k * sum;
}

const SPACING = 0.05;
const NODES = Array.from({ length: 96 }, (_, i) => 0.25 + SPACING * i);

/**
 * A link as Σ w Φ(f / √s), by rows [w, s]. The logistic distribution is normal with a deviation of twice a
 * Kolmogorov variable (Andrews and Mallows, "Scale Mixtures of Normal Distributions"). Integrating over that
 * is accurate at any variance of f, where Gauss-Hermite nodes would step over the link's rise.
 */
const MIXTURES: Record<Link, number[][]> = {
  probit: [[1, 1]],
  logit: NODES.map((k) => [SPACING * kolmogorov(k), 4 * k * k]),
};

/** E π(f) = Σ w Φ(μ / √(s + v)). */
function expectedLink(link: Link, mean: Tensor, variance: Tensor): Tensor {
  const add = (sum: Tensor, row: Tensor) => ({
    state: sum.add(normalCdf(mean.div(variance.add(row.slice(1)).sqrt())).mul(row.slice(0, 1))),
  });
  return scan(add, full(mean.shape, 0), tensor(MIXTURES[link])).state;
}

/** One score for each class, from those of the latent functions [m, latents]. */
export function byClass(latent: Tensor, negate: boolean): Tensor {
  return latent.shape[1] > 1 ? latent : concat([negate ? latent.neg() : latent, latent], 1);
}

/** [m, classes], from moments [m, latents]: each class's probability against the rest, normalised. */
export function classProbabilities(link: Link, mean: Tensor, variance: Tensor): Tensor {
  const each = expectedLink(link, byClass(mean, true), byClass(variance, false)).maximum(1e-300);
  return each.div(each.sum(1).expand(1));
}
