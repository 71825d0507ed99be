// Turns observations into Gaussian sites, by expanding their log-likelihood about its mode.

import { type Natural, timesVector } from '../../../gp/inducing/block.js';
import { type Joint, updateOf } from '../../../gp/inducing/posterior.js';
import { findMode, type ModeProblem } from '../../../gp/laplace.js';
import type { Density } from '../../../likelihoods/density.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Batch } from './rows.js';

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

/**
 * The mode [..., b] of a batch's values, less the prior mean. Newton's map is flat at its fixed point, so one step
 * taken from the mode, held constant, has the mode's own derivative wherever the likelihood is concave.
 */
export function batchMode(
  likelihood: BatchLikelihood,
  prior: Joint,
): { mode: Tensor; iterations: Tensor; residual: Tensor } {
  const times = (v: Tensor) => timesVector(prior.covariance, v);
  const newton = (g: Tensor) => updateOf(prior, likelihood.expandAt(g)).weights;
  const spread = prior.covariance.diagonal().max().maximum(1e-300).sqrt();
  const problem: ModeProblem = {
    mean: prior.mean.add(likelihood.batch.y.mul(0)),
    times,
    logLikelihood: (g) => likelihood.log(g),
    step: (alpha, _, at) => newton(at).sub(alpha),
    size: (move) => move.abs().max().div(spread),
  };
  const { f, change, iterations } = findMode(problem, MODE_TOLERANCE);
  return {
    mode: where(change.greater(MODE_TOLERANCE), f, prior.mean.add(times(newton(f)))),
    iterations,
    residual: change,
  };
}
