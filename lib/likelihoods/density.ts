// A likelihood with its hyperparameters traced. A family gives its log-density and any closed forms;
// quadrature and differentiation supply the rest.

import { grad } from '../tensor/autodiff.js';
import { where } from '../tensor/primitives/elementwise.js';
import type { Tensor } from '../tensor/tensor.js';
import { invertCdf, pooledMoments } from './distribution.js';
import { type Moments, Quadrature } from './quadrature.js';

/** A value for each of n observations. */
export interface Targets<T = Tensor> {
  readonly y: T;
  /** What else is known of each: its number of trials, or the variance of its noise. */
  readonly known?: T;
}

/** log p(y | f), traced and elementwise: float64 targets [n] and latent values [..., n] → [..., n]. */
export type LogDensityFunction<Name extends string = string> = (
  y: Tensor,
  f: Tensor,
  parameters: Readonly<Record<Name, Tensor>>,
) => Tensor;

/** All in float64. Latent values are [..., n], or [..., c, n] where an observation depends on c functions. */
export interface Formulas {
  /** log p(y | f), [..., n]. */
  logDensity(targets: Targets, f: Tensor): Tensor;
  /** E log p(y | f) for Gaussian f. */
  expectedLog?(targets: Targets, f: Moments): Tensor;
  /** log E p(y | f) for Gaussian f. */
  logPredictive?(targets: Targets, f: Moments): Tensor;
  /** The moments of y for Gaussian f, by `rule` where there is no closed form. */
  response?(f: Moments, rule: Quadrature): Moments;
  /** The chance of an observation of at most y, for Gaussian f of y's shape. */
  cdf?(y: Tensor, f: Moments, rule: Quadrature): Tensor;
  /** Whether observations are whole numbers. */
  readonly discrete?: boolean;
}

export interface Density extends Required<Omit<Formulas, 'response' | 'cdf' | 'discrete'>> {
  /** Absent if the likelihood does not define them. */
  response?(f: Moments): Moments;
  /**
   * Of y at levels [count, 1], if f is an equal mixture of Gaussians [components, n]. Absent if the likelihood does
   * not define them.
   */
  quantiles?(levels: Tensor, f: Moments): Tensor;
  /** ∂ log p / ∂f and W = -∂² log p / ∂f², for one latent function. */
  derivatives(targets: Targets, f: Tensor): { slope: Tensor; curvature: Tensor };
}

/** Points in each rule. A log-density is far smoother than a density, so it needs fewer. */
const POINTS = { hermite: { coarse: 24, fine: 96 }, paired: { coarse: 128, fine: 1024 } };

export function completeDensity(formulas: Formulas, kind: keyof typeof POINTS): Density {
  const { logDensity, response, cdf, discrete } = formulas;
  const { coarse, fine } = POINTS[kind];
  const respond = response && ((f: Moments) => response(f, Quadrature[kind](f, fine)));
  return {
    expectedLog(targets, f) {
      const rule = Quadrature[kind](f, coarse);
      return rule.mean(logDensity(targets, rule.points));
    },
    logPredictive(targets, f) {
      const rule = Quadrature[kind](f, fine);
      return rule.logMeanExp(logDensity(targets, rule.points));
    },
    ...formulas,
    response: respond,
    quantiles:
      cdf &&
      respond &&
      ((levels, f) => {
        const shape = [levels.shape[0], ...f.mean.shape];
        const each = { mean: f.mean.broadcastTo(shape), variance: f.variance.broadcastTo(shape) };
        const mixed = (y: Tensor) => cdf(y.expand(1).broadcastTo(shape), each, Quadrature[kind](each, fine)).mean(1);
        // Heavy tails may have no variance.
        const { mean, variance } = pooledMoments(respond(f));
        const near = { mean, variance: where(variance.less(Infinity), variance, pooledMoments(f).variance) };
        return invertCdf(mixed, levels, near, discrete);
      }),
    // Each term depends on its own f alone, so the gradient of their sum has them all.
    derivatives(targets, f) {
      const slope = grad((at: Tensor) => logDensity(targets, at).sum());
      return { slope: slope(f), curvature: grad((at: Tensor) => slope(at).sum())(f).neg() };
    },
  };
}
