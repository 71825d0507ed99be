// The links from a latent value to a probability, and their expectations under a Gaussian.

import { tensor } from '../tensor/primitives/constants.js';
import { full } from '../tensor/primitives/elementwise.js';
import { scan } from '../tensor/primitives/loops.js';
import {
  logNormalCdf,
  logNormalDensity,
  logSumExp,
  normalCdf,
  normalQuantile,
  sigmoid,
  softplus,
} from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Moments } from './quadrature.js';

/** The probability π(f) of a success, where π(-f) = 1 - π(f); log π, log π′ and π⁻¹; and a variance of f that spans its range. */
export const LINKS = {
  probit: {
    probability: normalCdf,
    log: logNormalCdf,
    logSlope: logNormalDensity,
    inverse: normalQuantile,
    amplitude: 1,
  },
  logit: {
    probability: sigmoid,
    log: (f: Tensor) => softplus(f.neg()).neg(),
    logSlope: (f: Tensor) => softplus(f).add(softplus(f.neg())).neg(),
    inverse: (p: Tensor) => p.log().sub(p.neg().log1p()),
    amplitude: 3,
  },
};

export type Link = keyof typeof LINKS;

/** Kolmogorov's density, 8k Σ (-1)^(j-1) j² exp(-2j²k²). */
function kolmogorov(k: number): number {
  let sum = 0;
  for (let j = 40; j > 0; j--) sum = j * j * Math.exp(-2 * (j * k) ** 2) - sum;
  return 8 * k * sum;
}

/**
 * A link as Σ w Φ(f / √s), by rows [w, s]. The logistic distribution is normal with a deviation of twice a
 * Kolmogorov variable (Andrews and Mallows, "Scale Mixtures of Normal Distributions"). Integrating over its logarithm
 * is accurate at any variance of f, where Gauss-Hermite nodes would step over the link's rise.
 */
function mixtureOf(link: Link, nodes: number): number[][] {
  if (link === 'probit') return [[1, 1]];
  const spacing = 3 / (nodes - 1);
  const deviations = Array.from({ length: nodes }, (_, i) => 0.25 * Math.exp(spacing * i));
  return deviations.map((k) => [spacing * k * kolmogorov(k), 4 * k * k]);
}

/** The further nodes only keep the digits of a tiny probability, which its logarithm can spare. */
const NODES = { probability: 48, logarithm: 21 };

/** E π(f) = Σ w Φ(μ / √(s + v)). */
export function expectedLink(link: Link, { mean, variance }: Moments): Tensor {
  const add = (sum: Tensor, row: Tensor) => ({
    state: sum.add(normalCdf(mean.div(variance.add(row.slice(1)).sqrt())).mul(row.slice(0, 1))),
  });
  return scan(add, full(mean.shape, 0), tensor(mixtureOf(link, NODES.probability))).state;
}

/** log E π(f), which holds far into the tail. */
export function logExpectedLink(link: Link, { mean, variance }: Moments): Tensor {
  const [weights, scales] = [0, 1].map((j) => tensor(mixtureOf(link, NODES.logarithm).map((row) => row[j])));
  return logSumExp(logNormalCdf(mean.expand(-1).div(variance.expand(-1).add(scales).sqrt())).add(weights.log()));
}
