// What training maximises: Σᵢ E log p(yᵢ | fᵢ) - β KL(q ‖ p), the evidence lower bound when β = 1. With
// log E for E log it is the predictive log likelihood of Jankowiak et al., "Parametric Gaussian Process Regressors".

import {
  divergence,
  evidenceFrom,
  fromNatural,
  heldMarginals,
  InducingPoints,
  marginals,
  type Natural,
  naturalFactors,
  type Whitened,
} from '../../../gp/inducing/block.js';
import type { Estimate } from '../../../gp/inducing/carry.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Density } from '../../../likelihoods/density.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import type { Values } from '../../../optim/parameter-space.js';
import { valueAndGrad } from '../../../tensor/autodiff.js';
import { stopGradient } from '../../../tensor/primitives/aliases.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Batch } from './rows.js';

/** Begins the names of the likelihood's hyperparameters, among the kernel's. */
export const LIKELIHOOD = 'likelihood.';

export interface Problem {
  readonly kernel: Kernel;
  readonly likelihood: Likelihood;
  readonly mean: number;
  readonly objective: 'elbo' | 'predictive';
  /** β. */
  readonly klWeight: number;
}

/** Whether a natural-gradient step of length 1 lands on the best q. */
export function isConjugate({ likelihood, objective }: Problem): boolean {
  return likelihood.type === 'gaussian' && objective === 'elbo';
}

/** The data's part of the objective, for one batch. */
export interface Fit {
  readonly value: Tensor;
  /** The same, had the objective been the bound. */
  readonly expectedLog: Tensor;
  /** Where a natural-gradient step of length 1 leads, if the batch stands for `weight` times as many rows. */
  target(weight: number): Natural;
}

/** A problem at traced values of its hyperparameters and of `inducing`. */
export class Objective {
  readonly inducing: InducingPoints;
  readonly #problem: Problem;
  readonly #density: Density;

  constructor(problem: Problem, values: Values<Tensor>) {
    const z = values.inducing;
    this.inducing = new InducingPoints(problem.kernel.covariance(values, z, 'float64'), z);
    this.#problem = problem;
    this.#density = problem.likelihood.density(values, LIKELIHOOD);
  }

  /** The whole objective, from a batch that stands for `weight` times as many rows. Derivatives hold q and L still. */
  estimate(natural: Natural, batch: Batch, weight: number): Estimate {
    const { klWeight } = this.#problem;
    const q = fromNatural({ precision: stopGradient(natural.precision), shift: stopGradient(natural.shift) });
    const covariance = q.root.matmul(q.root.transpose());
    const { covariance: prior, z, factor } = this.inducing;
    const projection = new InducingPoints(prior, z, { factor: stopGradient(factor) }).project(batch);
    const fit = this.#fitAt(heldMarginals(q.mean, covariance, projection), projection.weights, batch);

    return {
      value: fit.value.mul(weight).sub(divergence(q).mul(klWeight)),
      mean: q.mean,
      covariance,
      target: fit.target(weight),
    };
  }

  fit(q: Whitened, batch: Batch): Fit {
    const projection = this.inducing.project(batch);
    return this.#fitAt(marginals(q, projection), projection.weights, batch);
  }

  #fitAt(f: { mean: Tensor; variance: Tensor }, weights: Tensor, batch: Batch): Fit {
    const conjugate = isConjugate(this.#problem);
    const { mean, objective, klWeight } = this.#problem;
    // A constant prior mean cancels from a difference.
    const offset = batch.against ? 0 : mean;
    const total = (term: 'expectedLog' | 'logPredictive') => (at: { mean: Tensor; variance: Tensor }) =>
      this.#density[term](batch, { ...at, mean: at.mean.add(offset) }).sum();
    const { value, gradient } = valueAndGrad(total(objective === 'elbo' ? 'expectedLog' : 'logPredictive'))(f);
    return {
      value,
      expectedLog: objective === 'elbo' ? value : total('expectedLog')(f),
      target(weight) {
        const slopes = {
          mean: gradient.mean.mul(weight / klWeight),
          variance: gradient.variance.mul(weight / klWeight),
        };
        const factors = naturalFactors(f, slopes);
        const evidence = evidenceFrom(weights, factors);
        if (!conjugate) return evidence;
        // Gaussian factors are positive, and a Gram matrix takes half the work.
        const root = weights.mul(factors.precision.sqrt().expand(-2));
        return { ...evidence, precision: root.matmul(root.transpose()) };
      },
    };
  }
}

/** The q of no evidence, for m inducing points. */
export function priorOf({ likelihood }: Problem, m: number): Natural<{ data: Float64Array; shape: number[] }> {
  const { latents } = likelihood.family;
  const zeros = (...shape: number[]) => ({
    data: new Float64Array(shape.reduce((a, b) => a * b, latents ?? 1)),
    shape: latents ? [latents, ...shape] : shape,
  });
  return { precision: zeros(m, m), shift: zeros(m) };
}
