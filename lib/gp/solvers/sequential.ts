// What the linear-time solvers share. Both take the rows one at a time, each given earlier ones, in float64.

import type { Units } from '../../data/statistics.js';
import { type Covariance, priorVariance } from '../../linalg/kernel-operator.js';
import { eye, stack } from '../../tensor/primitives/layout.js';
import { random } from '../../tensor/primitives/random.js';
import type { Density } from '../../tensor/primitives/vecchia.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type FitContext, scoped } from '../context.js';
import { Posterior } from '../posterior.js';
import { noiseOf, type System } from '../regression.js';
import { unsolvable } from '../report.js';

/** The least share of its prior variance that a point keeps, given others. Less would be round-off. */
export const LEAST_SHARE = 1e-12;
/** The jitter to try in turn, as a share of the mean prior variance. */
const LADDER = [1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4];

/** A system's noise for training, which must have a likelihood wherever the optimiser goes. */
export function trainingNoise(system: System): Tensor {
  return noiseOf(system).maximum(system.covariance.diagonal(system.x).mul(LEAST_SHARE));
}

/** What `solveWithJitter` judges by: the log-density, the largest precision, and the mean prior variance. */
export function verdictOf(
  { covariance, x }: System,
  { value, precisions }: Pick<Density, 'value' | 'precisions'>,
): Tensor {
  return stack([value, precisions.abs().max(), covariance.diagonal(x).mean()]);
}

export function isSound([value, precision, variance]: ArrayLike<number> & Iterable<number>): boolean {
  return Number.isFinite(value) && precision * variance * LEAST_SHARE < 10;
}

/** The first attempt that is sound, with the jitter that it took. The context takes over what that one owned. */
export function solveWithJitter<T extends { verdict: Float64Array }>(
  attempt: (jitter: number, context: FitContext) => Promise<T>,
  context: FitContext,
): Promise<T & { jitter: number }> {
  return scoped(context, async (trial) => {
    let jitter = 0;
    for (const share of [...LADDER, 0]) {
      const found = await attempt(jitter, trial);
      const owned = trial.owned.splice(0);
      if (isSound(found.verdict)) return context.ownAll(owned) && { ...found, jitter };
      for (const resource of owned) resource.dispose();
      jitter = share * found.verdict[2];
    }
    throw unsolvable();
  });
}

/**
 * A posterior at a plain list of points [m, d], from its moments in the system's units and without any white noise.
 * A `Solution`'s `general` one takes the rest.
 */
export abstract class ListPosterior extends Posterior {
  protected readonly prior: Covariance;
  readonly #units: Units;
  readonly #known = new Map<Tensor, { mean: Tensor; variance: Tensor }>();

  constructor(prior: Covariance, units: Units) {
    super();
    this.prior = prior;
    this.#units = units;
  }

  protected abstract moments(x: Tensor): { mean: Tensor; variance: Tensor };
  /** [m, m]. */
  protected abstract joint(x: Tensor): Tensor;
  /** Draws [count, m] about the mean, from standard normal `base` [count, m], with these variances [m] added. */
  protected abstract deviations(x: Tensor, nugget: Tensor, base: Tensor): Tensor;

  mean(x: Tensor): Tensor {
    return this.#moments(x).mean.mul(this.#units.scale).add(this.#units.mean);
  }

  variance(x: Tensor): Tensor {
    return this.#moments(x)
      .variance.add(this.prior.white(x) ?? 0)
      .mul(this.#units.scale ** 2);
  }

  covariance(x: Tensor): Tensor {
    return this.joint(x)
      .add(this.prior.white(x)?.mul(eye(x.shape[0])) ?? 0)
      .mul(this.#units.scale ** 2);
  }

  roundOff(x: Tensor): Tensor {
    return this.leastVariance(x).mul(this.#units.scale ** 2);
  }

  override draw(x: Tensor, key: Tensor, count: number): Tensor {
    const nugget = this.leastVariance(x).add(this.prior.white(x) ?? 0);
    return this.deviations(x, nugget, random.normal(key, [count, x.shape[0]]))
      .mul(this.#units.scale)
      .add(this.mean(x));
  }

  protected leastVariance(x: Tensor): Tensor {
    return priorVariance(this.prior, x).maximum(1e-20).mul(LEAST_SHARE);
  }

  #moments(x: Tensor): { mean: Tensor; variance: Tensor } {
    const found = this.#known.get(x) ?? this.moments(x);
    this.#known.set(x, found);
    return found;
  }
}
