// The distribution of a new observation of each output on its own, traced.

import { broadcastShapes } from '../data/shape.js';
import { arange, full, where } from '../tensor/primitives/elementwise.js';
import { scan } from '../tensor/primitives/loops.js';
import { LOG_2PI, logSumExp, normalCdf, normalQuantile, sinh } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Moments } from './quadrature.js';

/** Of [m, outputs] values. */
export interface Distribution {
  logDensity(y: Tensor): Tensor;
  /** Levels [count, 1, 1] → [count, m, outputs]. */
  quantiles(levels: Tensor): Tensor;
}

const LEAST_VARIANCE = 1e-300;
/** The search covers this many e-folds of the spread on each side, and halves its interval this many times. */
const SEARCH = { reach: 40, steps: 56 };

export function logNormal(residual: Tensor, variance: Tensor): Tensor {
  return residual.square().div(variance).add(variance.log()).add(LOG_2PI).mul(-0.5);
}

export function normal({ mean, variance }: Moments): Distribution {
  const positive = variance.maximum(LEAST_VARIANCE);
  return {
    logDensity: (y) => logNormal(y.sub(mean), positive),
    quantiles: (levels) => normalQuantile(levels).mul(positive.sqrt()).add(mean),
  };
}

/** Of a value that is 1 with this probability, and otherwise 0. */
export function indicator(probability: Tensor): Distribution {
  return {
    logDensity: (y) => where(y, probability.log(), probability.neg().log1p()),
    quantiles: (levels) => levels.add(probability).greater(1),
  };
}

/** The least y at which `cdf` reaches each level, by bisection about any rough moments. A `discrete` y is whole. */
export function invertCdf(cdf: (y: Tensor) => Tensor, levels: Tensor, near: Moments, discrete = false): Tensor {
  const spread = near.variance.maximum(discrete ? 1 : LEAST_VARIANCE).sqrt();
  const valueAt = (u: Tensor): Tensor => {
    const y = sinh(u).mul(spread).add(near.mean);
    return discrete ? y.floor() : y;
  };
  const halve = (upper: Tensor, step: Tensor) => {
    const middle = upper.sub(step.cast('float64').mul(-Math.LN2).exp().mul(SEARCH.reach));
    return { state: where(cdf(valueAt(middle)).greaterEqual(levels), middle, upper) };
  };
  const start = full(broadcastShapes('quantiles', levels.shape, near.mean.shape), SEARCH.reach);
  return valueAt(scan(halve, start, arange(SEARCH.steps)).state);
}

/** The moments of an equal mixture, from those of its components along the first axis. */
export function pooledMoments({ mean, variance }: Moments): Moments {
  const centre = mean.mean(0);
  return { mean: centre, variance: mean.sub(centre).square().add(variance).mean(0) };
}

/** An equal mixture of Gaussians, whose moments are [components, m, outputs]. */
export function normalMixture({ mean, variance }: Moments): Distribution {
  const positive = variance.maximum(LEAST_VARIANCE);
  const cdf = (y: Tensor) => normalCdf(y.expand(1).sub(mean).div(positive.sqrt())).mean(1);
  return {
    logDensity: (y) => logSumExp(logNormal(y.sub(mean), positive), 0).sub(Math.log(mean.shape[0])),
    quantiles: (levels) => invertCdf(cdf, levels, pooledMoments({ mean, variance })),
  };
}
