// Expectation propagation. A Gaussian site stands in for each row's likelihood, which makes the model a regression on
// pseudo-targets with a noise for each row. A sweep needs only each row's leave-one-out or marginal moments from that
// regression, so any solver serves. Minka, "Expectation Propagation for Approximate Bayesian Inference"; all sites
// move at once, as in van Gerven et al., "Bayesian Source Localization with the Multivariate Laplace Prior".

import type { Moments } from '../likelihoods/quadrature.js';
import { along, dot } from '../optim/vectors.js';
import { grad, vjp } from '../tensor/autodiff.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { full } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import { LOG_2PI } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';

/** The factors exp(νf - τf²/2), with `precision` τ and `shift` ν, each [n]. */
export type Sites<T = Tensor> = { readonly precision: T; readonly shift: T };

/** A site's noise is at most the inverse of this, so that a variance can still be told apart from their sum. */
const LEAST_PRECISION = 1e-10;
const MAX_SWEEPS = 200;
/** The least and the most of a proposed change that is taken. */
const DAMPING = { least: 0.1, most: 1 };

/** Sites that say nothing. */
export function flatSites(rows: number): Sites<Float64Array> {
  return { precision: new Float64Array(rows).fill(LEAST_PRECISION), shift: new Float64Array(rows) };
}

export function asRegression({ precision, shift }: Sites): { targets: Tensor; noise: Tensor } {
  return { targets: shift.div(precision), noise: precision.reciprocal() };
}

/** The cavities, which are the beliefs about each f without its own site, from those with it. */
export function cavitiesOf({ precision, shift }: Sites, { mean, variance }: Moments): Moments {
  const widened = variance.div(variance.mul(precision).neg().add(1));
  return { mean: mean.sub(widened.mul(shift.sub(precision.mul(mean)))), variance: widened };
}

/**
 * The regression's log-density, with the cavities from its gradient: that is -α in the targets and (α² - A⁻¹ᵢᵢ)/2 in
 * the noise. The cavities are constant for derivatives.
 */
export function leaveOut(
  sites: Sites,
  logDensity: (targets: Tensor, noise: Tensor) => Tensor,
): { logDensity: Tensor; cavities: Moments } {
  const { targets, noise } = asRegression(sites);
  const { value, pullback } = vjp(([y, variances]: Tensor[]) => logDensity(y, variances), [targets, noise]);
  const [byTargets, byNoise] = pullback(full([], 1)).map((slope) => stopGradient(slope));
  const spread = byTargets.square().sub(byNoise.mul(2)).reciprocal();
  return {
    logDensity: value,
    cavities: { mean: targets.add(byTargets.mul(spread)), variance: spread.sub(noise).maximum(0) },
  };
}

/** What a sweep proposes. */
export type Sweep<T = Tensor> = Sites<T> & {
  /** The change in the sites, scaled so that its squared length is about the nats by which the posterior would move. */
  readonly residual: T;
  /**
   * What the evidence exceeds the regression's log-density by. Once the sites have settled, the evidence has that
   * log-density's gradient in the prior's hyperparameters.
   */
  readonly correction: T;
};

/**
 * The sites that give each cavity the moments that its likelihood would. `logPredictive` is log E p(yᵢ | f) under each
 * cavity, whose slope g and curvature h in the mean give τ = h / (1 - vh) and ν = (g + mh) / (1 - vh).
 */
export function sweepSites(sites: Sites, cavities: Moments, logPredictive: (f: Moments) => Tensor): Sweep {
  const { mean, variance } = cavities;
  const slope = grad((at: Tensor) => logPredictive({ mean: at, variance }).sum());
  const [g, h] = [slope(mean), grad((at: Tensor) => slope(at).sum())(mean).neg()];
  const precision = h.div(variance.mul(h).neg().add(1).maximum(Number.EPSILON)).maximum(LEAST_PRECISION);
  // Written so that the mean is matched even where the precision is held up.
  const matched = mean.add(variance.mul(g));
  const shift = g.add(precision.mul(matched));

  const [rise, both] = [precision.sub(sites.precision), precision.add(sites.precision)];
  const marginal = variance.div(variance.mul(precision).add(1));
  const pull = shift.sub(sites.shift).sub(rise.mul(matched));
  const residual = concat([pull.div(both.sqrt()), rise.mul(marginal.div(both).div(2).sqrt())]);

  const { targets, noise } = asRegression(sites);
  const total = variance.add(noise);
  const surprise = targets.sub(mean).square().div(total).add(total.log()).add(LOG_2PI).div(2);
  return { precision, shift, residual, correction: logPredictive(cavities).add(surprise).sum() };
}

export interface Settled<S> {
  /** Those that the last sweep started from, and what it gave. */
  readonly sites: Sites<Float64Array>;
  readonly last: S;
  /** Where it would go next, which is the better start for a similar problem. */
  readonly next: Sites<Float64Array>;
  /** In nats, and not finite if a sweep failed. */
  readonly change: number;
}

/**
 * Sweeps until the posterior would move by less than `tolerance` nats. Sites that move together overshoot, so each
 * step is damped by the secant along the last: Irons and Tuck, "A Version of the Aitken Accelerator for Computer Iteration".
 */
export async function settleSites<S extends Omit<Sweep<Float64Array>, 'correction'>>(
  start: Sites<Float64Array>,
  sweep: (sites: Sites<Float64Array>) => Promise<S>,
  tolerance: number,
): Promise<Settled<S>> {
  let [sites, damping] = [start, DAMPING.most];
  let earlier: Float64Array | undefined;
  for (let count = 1; ; count++) {
    const last = await sweep(sites);
    if (earlier) {
      const turn = along(last.residual, earlier, -1);
      const secant = (-damping * dot(earlier, turn)) / dot(turn, turn);
      damping = secant > 0 ? Math.min(Math.max(secant, DAMPING.least), DAMPING.most) : DAMPING.most;
    }
    const towards = (name: keyof Sites) => along(sites[name], along(last[name], sites[name], -1), damping);
    const next = { precision: towards('precision'), shift: towards('shift') };
    const change = dot(last.residual, last.residual);

    if (!(change > tolerance) || count === MAX_SWEEPS) return { sites, last, next, change };
    [sites, earlier] = [next, last.residual];
  }
}
