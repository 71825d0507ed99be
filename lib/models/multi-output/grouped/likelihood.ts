// What a grouped model's posterior says of observations. Results have a row for each output, or one row
// under a joint likelihood, and a column for each point.

import { invalidOption } from '../../../errors.js';
import type { Density } from '../../../likelihoods/density.js';
import type { Values } from '../../../optim/parameter-space.js';
import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { logSumExp } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Batch, itemOf } from '../table.js';
import { Mixture, type Structure } from './mixture.js';

export function isJoint({ likelihoods }: Pick<Structure, 'likelihoods'>): boolean {
  return likelihoods[0].family.joint === true;
}

export function isGaussian({ likelihoods }: Pick<Structure, 'likelihoods'>): boolean {
  return likelihoods.every(({ type }) => type === 'gaussian');
}

/** How to estimate an expectation. */
export interface Draws {
  readonly key: Tensor;
  readonly count: number;
}

export class Observed {
  readonly mixture: Mixture;
  readonly #densities: readonly Density[];
  readonly #joint: boolean;

  constructor(structure: Structure, values: Values<Tensor>) {
    this.mixture = new Mixture(structure, values);
    this.#densities = structure.likelihoods.map((likelihood, i) => likelihood.density(values, `likelihood.${i}.`));
    this.#joint = isJoint(structure);
  }

  /** E log p(y | f), and 0 in the gaps. A Gaussian's needs only the outputs' moments, so it is exact with no draws. */
  expectedLog(batch: Batch, draws?: Draws): Tensor {
    const [x, y] = batch;
    const exact = () =>
      this.mixture
        .moments(x)
        .map(({ mean, variance }) =>
          stack(
            this.#densities.map((density, i) =>
              density.expectedLog({ y: itemOf(y, i) }, { mean: itemOf(mean, i), variance: itemOf(variance, i) }),
            ),
          ),
        );
    const each = draws ? this.#logDensities(batch, draws).map((terms) => terms.mean(1)) : exact();
    return where(this.seen(batch), this.mixture.average(each), 0);
  }

  /** log E p(y | f). */
  logPredictive(batch: Batch, draws: Draws): Tensor {
    const each = this.#logDensities(batch, draws).map((terms) => logSumExp(terms, 1));
    return logSumExp(stack(each, -1).add(this.mixture.logWeights)).sub(Math.log(draws.count));
  }

  /** Of each output on its own, from draws that the components share by their weights. */
  quantiles(x: Tensor, levels: Tensor, { key, count }: Draws): Tensor {
    const draws = this.mixture.marginalDraws(x, key, count);

    const f = this.mixture.choose(draws, arange(count, 'float64').add(0.5).div(count));
    const each = this.#densities.map(({ quantiles }, i) => {
      const mean = itemOf(f, i);
      if (quantiles && !this.#joint) return quantiles(levels.reshape([-1, 1]), { mean, variance: full(mean.shape, 0) });
      throw invalidOption('A custom likelihood has no quantiles. Use sample or logPredictiveDensity.');
    });
    return stack(each, -1);
  }

  /** 1 where there is an observation. A joint likelihood needs the whole row. */
  seen([, , seen]: Batch): Tensor {
    return this.#joint ? seen.min(0).expand(0) : seen;
  }

  /** Under each component, log p(y | f) for each draw: [rows, count, n]. */
  #logDensities([x, y]: Batch, { key, count }: Draws): Tensor[] {
    return this.mixture
      .marginalDraws(x, key, count)
      .map((f) =>
        stack(
          this.#densities.map((density, i) =>
            this.#joint
              ? density.logDensity({ y: y.transpose() }, f.transpose([1, 2, 0]))
              : density.logDensity({ y: itemOf(y, i) }, itemOf(f, i)),
          ),
        ),
      );
  }
}
