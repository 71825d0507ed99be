// Tasks as linear models f(x) = φ(x)ᵀv on shared whitened features, and the prior on v that they share: Yu, Tresp and
// Schwaighofer, "Learning Gaussian Processes from Multiple Tasks". Under the kernel alone, v is standard normal.

import { timesVector } from '../../../gp/inducing/block.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { scan } from '../../../tensor/primitives/loops.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Gaussian, natural, outer, pack } from './geometry.js';

/** All that matters of each task's features Φ and residuals r: ΦᵀΦ, Φᵀr, rᵀr and its number of rows. */
export type Statistics<T = Tensor> = Readonly<Record<'gram' | 'moment' | 'energy' | 'rows', T>>;

/** The prior on v, and the variance of the noise. */
export type Hierarchy<T = Tensor> = Gaussian<T> & { readonly noise: T };

/** The strengths π and τ of the normal-inverse-Wishart hyperprior, and 1 if the noise is learned. */
export type Hyperprior<T = Tensor> = Readonly<Record<'pi' | 'tau' | 'learnsNoise', T>>;

/** As a fraction of the targets' variance. */
export const NOISE_FLOOR = 1e-8;

/** From features [..., n, d], residuals [..., n] and a mask of the rows that are not padding. */
export function statisticsOf(features: Tensor, residuals: Tensor, mask: Tensor): Statistics {
  const [phi, r] = [features.mul(mask.expand(-1)), residuals.mul(mask)];
  return {
    gram: phi.transpose().matmul(phi),
    moment: timesVector(phi.transpose(), r),
    energy: r.square().sum(-1),
    rows: mask.sum(-1),
  };
}

/** Evidence adds in natural coordinates. */
function updated(prior: Hierarchy, { gram, moment }: Statistics): Tensor {
  return natural.of(prior).add(pack(moment, gram.mul(-0.5)).div(prior.noise));
}

export function posteriorsOf(prior: Hierarchy, tasks: Statistics): Gaussian {
  return natural.gaussianAt(updated(prior, tasks));
}

/** The log marginal likelihood of each task. */
export function logEvidence(prior: Hierarchy, tasks: Statistics): Tensor {
  const misfit = tasks.energy.div(prior.noise).add(tasks.rows.mul(prior.noise.log().add(LOG_2PI)));
  return natural
    .potential(updated(prior, tasks))
    .sub(natural.potential(natural.of(prior)))
    .sub(misfit.div(2));
}

/** The M-step, from a belief about each task's v. */
export function maximisation(
  prior: Hierarchy,
  beliefs: Gaussian,
  tasks: Statistics,
  hyperprior: Hyperprior,
): Hierarchy {
  const { pi, tau, learnsNoise } = hyperprior;
  const [count, d] = beliefs.mean.shape;
  const mean = beliefs.mean.sum(0).div(pi.add(count));
  const scatter = beliefs.covariance.add(outer(beliefs.mean.sub(mean))).sum(0);
  const covariance = outer(mean).mul(pi).add(eye(d).mul(tau)).add(scatter).div(tau.add(count));
  const fitted = tasks.gram.mul(beliefs.covariance.add(outer(beliefs.mean))).sum();
  const error = tasks.energy.sum().sub(tasks.moment.mul(beliefs.mean).sum().mul(2)).add(fitted);
  return { mean, covariance, noise: where(learnsNoise, error.div(tasks.rows.sum()).maximum(NOISE_FLOOR), prior.noise) };
}

/** EM with the plain E-step. */
export function expectationMaximisation(
  start: Hierarchy,
  tasks: Statistics,
  hyperprior: Hyperprior,
  steps: number,
): Hierarchy {
  const step = (prior: Hierarchy) => ({ state: maximisation(prior, posteriorsOf(prior, tasks), tasks, hyperprior) });
  return steps > 0 ? scan(step, start, arange(steps)).state : start;
}
