// Posterior samples by correcting prior samples, under a sum of Kronecker products: Maddox, Balandat,
// Wilson and Bakshy, "Bayesian Optimization with High-Dimensional Outputs".

import * as check from '../../data/options.js';
import type { Shape } from '../../data/shape.js';
import type { Units } from '../../data/statistics.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { JointPosterior } from '../joint-posterior.js';
import type { InputPrior } from './input-prior.js';

/** How `sample` draws. Each way is exact, unless `rank` is below the number of inputs. */
export interface SamplerOptions {
  /** `eigenbasis` needs a complete table and one kernel. `auto` takes it unless the points are very many. */
  method?: 'auto' | 'eigenbasis' | 'matheron';
  /** For Matheron's rule: the rank of a Lanczos root of the inputs' covariance, in place of Cholesky's. */
  rank?: number;
}

const checkMethod = check.oneOf('auto', 'eigenbasis', 'matheron');
const checkOptions = check.options({ method: checkMethod, rank: check.integer(1) });

export const checkSampler: check.Check<SamplerOptions> = (value, name) =>
  check.isRecord(value) ? checkOptions(value, name) : { method: checkMethod(value, name) };

/** A linear map of the last axis, which lists the outputs. */
type OutputMap = (values: Tensor) => Tensor;

/** One product k(x, x′)·S of a prior. */
export interface SeparableTerm {
  readonly input: InputPrior;
  /** Multiplies by S. */
  readonly covariance: OutputMap;
  /** Multiplies by an L with LLᵀ = S. */
  readonly root: OutputMap;
}

/** The observations, as Matheron's rule needs them. Arrays are [count, n, T], and gaps are ignored. */
export interface Observed {
  readonly terms: readonly SeparableTerm[];
  /** Turns standard normal values into noise. */
  noise(base: Tensor): Tensor;
  /** Solves with the observations' covariance. */
  solve(values: Tensor): Tensor;
}

/** Standard normal values of the shape asked for. */
export type BaseValues = (shape: Shape) => Tensor;

export const sumOf = (terms: readonly Tensor[]): Tensor => terms.reduce((sum, term) => sum.add(term));

/** Exchanges the two axes before the last. */
function swapped(x: Tensor): Tensor {
  return x.transpose([...x.shape.slice(0, -3).keys(), -2, -3, -1]);
}

/**
 * Samples [..., count, m, T] of f(x) less its posterior mean: f₀(x) - k(x, X) C⁻¹ (f₀(X) + ε), where f₀
 * is one draw from the prior at X and x together.
 */
export function matheronDeviations(
  { terms, noise, solve }: Observed,
  x: Tensor,
  [count, outputs]: readonly [number, number],
  base: BaseValues,
  rank?: number,
): Tensor {
  const [n, m] = [terms[0].input.rows, x.shape[x.rank - 2]];
  const roots = terms.map(({ input }) => input.root(x, rank));
  const heights = [n, ...roots.map(({ train }) => train.shape[1]), ...terms.map(() => m)];
  const normals = base([heights.reduce((a, b) => a + b), count * outputs]);
  let end = 0;
  const [forNoise, ...blocks] = heights.map((height) => {
    end += height;
    return normals.slice(end - height, end);
  });
  const bySample = (rows: Tensor): Tensor => rows.reshape([...rows.shape.slice(0, -1), count, outputs]);

  const atData = terms.map(({ root }, i) => root(bySample(roots[i].train.matmul(blocks[i]))));
  const weights = swapped(solve(swapped(sumOf(atData)).add(noise(swapped(bySample(forNoise))))));
  const deviations = terms.map(({ input, root, covariance }, i) => {
    const { test } = roots[i];
    const fresh = input.remainder(x, test.matmul(test.transpose())).matmul(blocks[terms.length + i]);
    const correction = input.cross(x).matmul(weights.reshape([n, -1]));
    return root(bySample(test.matmul(blocks[i]).add(fresh))).sub(covariance(bySample(correction)));
  });
  return swapped(sumOf(deviations));
}

/** A posterior under a sum of separable terms. Subclasses work in standardised units. */
export abstract class SeparablePosterior extends JointPosterior {
  protected readonly units: Units<Tensor>;

  protected constructor(units: Units<Tensor>) {
    super();
    this.units = units;
  }

  protected abstract standardMean(x: Tensor): Tensor;
  protected abstract standardVariance(x: Tensor): Tensor;
  /** [..., m, T, m, T]. */
  protected abstract standardCovariance(x: Tensor): Tensor;
  protected abstract standardSamples(x: Tensor, count: number, base: BaseValues): Tensor;

  mean(x: Tensor): Tensor {
    return this.standardMean(x).mul(this.units.scale).add(this.units.mean);
  }

  variance(x: Tensor): Tensor {
    return this.standardVariance(x).mul(this.units.scale.square());
  }

  covariance(x: Tensor): Tensor {
    const blocks = this.standardCovariance(x);
    const size = blocks.shape[blocks.rank - 2] * blocks.shape[blocks.rank - 1];
    const { scale } = this.units;
    const matrix = blocks
      .mul(scale)
      .mul(scale.reshape([-1, 1, 1]))
      .reshape([...x.shape.slice(0, -2), size, size]);
    return matrix.add(matrix.transpose()).mul(0.5);
  }

  /** Joint samples [..., count, m, T], which are affine in the base values. */
  sample(x: Tensor, count: number, base: BaseValues): Tensor {
    return this.standardSamples(x, count, base).mul(this.units.scale).add(this.units.mean);
  }

  draw(x: Tensor, key: Tensor, count: number): Tensor {
    return this.sample(x, count, (shape) => random.normal(key, shape));
  }
}
