// Turns observations into Gaussian sites, by expanding their log-likelihood about its mode.
// Rasmussen and Williams, "Gaussian Processes for Machine Learning", algorithm 3.1.

import { type Natural, timesVector } from '../../../gp/inducing/block.js';
import { type Joint, jointAt, SitePosterior, type Sites, updateOf } from '../../../gp/inducing/posterior.js';
import type { Posterior } from '../../../gp/posterior.js';
import type { Density } from '../../../likelihoods/density.js';
import { stopGradient } from '../../../tensor/primitives/aliases.js';
import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { whileLoop } from '../../../tensor/primitives/loops.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Batch } from './rows.js';

const MAX_STEPS = 100;
/** Newton's step is tried at this many lengths, each half the last. */
const LENGTHS = 30;
/** Of a step, in prior standard deviations. A last whole step then squares the error. */
export const MODE_TOLERANCE = 1e-6;
/** Stands in for a curvature that is not positive, and keeps the derivative of W½ finite. */
const LEAST_CURVATURE = 1e-200;

/** The likelihood of a batch, as a function of its values g less the prior mean. */
export class BatchLikelihood {
  readonly batch: Batch;
  readonly #density: Density;
  readonly #offset: number;

  constructor(density: Density, batch: Batch, priorMean: number) {
    this.batch = batch;
    this.#density = density;
    this.#offset = batch.against ? 0 : priorMean;
  }

  log(g: Tensor): Tensor {
    return this.#density.logDensity(this.batch, g.add(this.#offset)).sum(-1);
  }

  /** The factors with its slope and curvature at g: noise W⁻¹ and target g + W⁻¹∇log p. */
  expandAt(g: Tensor): Natural {
    const { slope, curvature } = this.#density.derivatives(this.batch, g.add(this.#offset));
    const precision = curvature.maximum(LEAST_CURVATURE);
    return { precision, shift: slope.add(precision.mul(g)) };
  }

  /** The log of the constant that makes some factors equal it at g. */
  logScale({ precision, shift }: Natural, g: Tensor): Tensor {
    return this.log(g).sub(shift.sub(precision.mul(g).div(2)).mul(g).sum(-1));
  }
}

export interface Mode {
  /** [..., b], less the prior mean. */
  readonly mode: Tensor;
  readonly iterations: Tensor;
  /** The largest last step, in prior standard deviations. */
  readonly residual: Tensor;
}

/**
 * Maximises log p(y | μ + cα) - αᵀcα/2. Newton's map is flat at its fixed point, so one step taken from
 * the mode, held constant, has the mode's own derivative wherever the likelihood is concave.
 */
export function findMode(likelihood: BatchLikelihood, prior: Joint): Mode {
  const valuesAt = (alpha: Tensor) => prior.mean.add(timesVector(prior.covariance, alpha));
  const newton = (g: Tensor) => updateOf(prior, likelihood.expandAt(g)).weights;
  const spread = prior.covariance.diagonal().max().maximum(1e-300).sqrt();
  const zeros = prior.mean.add(likelihood.batch.y).mul(0);
  const halved = (times: Tensor) => times.mul(-Math.LN2).exp();
  const lengths = halved(arange(LENGTHS, 'float64')).reshape([LENGTHS, ...zeros.shape.map(() => 1)]);

  const found = whileLoop(
    ({ iterations, residual }) => iterations.less(MAX_STEPS).mul(residual.greater(MODE_TOLERANCE)),
    ({ alpha, iterations }) => {
      const g = valuesAt(alpha);
      const step = newton(g).sub(alpha);
      const move = timesVector(prior.covariance, step);
      const trials = g.add(move.mul(lengths));
      const penalty = alpha.add(step.mul(lengths)).mul(trials.sub(prior.mean)).sum(-1).div(2);
      const scores = likelihood.log(trials).sub(penalty);
      const best = where(scores.equal(scores), scores, -Infinity).argmax(0).cast('float64');
      return {
        alpha: alpha.add(step.mul(halved(best).expand(-1))),
        iterations: iterations.add(1),
        residual: move.abs().max().div(spread),
      };
    },
    { alpha: zeros, iterations: full([], 0), residual: full([], Infinity) },
  );
  const near = stopGradient(valuesAt(found.alpha));
  const residual = stopGradient(found.residual);
  const mode = where(residual.greater(MODE_TOLERANCE), near, valuesAt(newton(near)));
  return { mode, iterations: found.iterations, residual };
}

/** The Laplace approximation to `belief` after a batch: batched, and differentiable in the places. */
export function conditionByLaplace(belief: Posterior, density: Density, batch: Batch, priorMean: number): Posterior {
  const likelihood = new BatchLikelihood(density, batch, priorMean);
  const joint = jointAt(belief, batch, priorMean);
  const sites: Sites = { x: batch.x, against: batch.against, ...likelihood.expandAt(findMode(likelihood, joint).mode) };
  return new SitePosterior(belief, sites, updateOf(joint, sites));
}
