import { overBlocks, span } from '../../data/arrays.js';
import { epsilonOf, widthOf } from '../../data/dtype.js';
import type { Units } from '../../data/statistics.js';
import { priorVariance } from '../../linalg/kernel-operator.js';
import { defaultRank } from '../../linalg/preconditioner.js';
import { compile } from '../../tensor/compile.js';
import { DeviceArray } from '../../tensor/device-array.js';
import { cholesky, solveFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import { eye } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { FitContext } from '../context.js';
import { covarianceOf, type Fitted, systemOf } from '../fitted.js';
import { Posterior } from '../posterior.js';
import type { System } from '../regression.js';
import { blocksFor, type Factored, type Factors, type Inverse, type Problem } from './factors.js';
import { DEFAULT_MEMORY, type Definition, type SavedSolution, type Solution } from './solver.js';

/** SIMD lanes run across the points, so one alone is evaluated as a row, which its mean and variance share. */
function isSingle(x: Tensor): boolean {
  return x.size === x.shape[x.rank - 1];
}

/** With A = K + N and α = A⁻¹(y - m): mean m + k(x, X)α, covariance k(x, x′) - k(x, X) A⁻¹ k(X, x′). */
export class ExactPosterior extends Posterior {
  readonly #system: System;
  readonly #weights: Tensor;
  readonly #inverse: Inverse;
  readonly #mean: number;
  readonly #scale: number;
  readonly #crosses = new Map<Tensor, Tensor>();

  constructor(system: System, weights: Tensor, factors: Pick<Factors, 'inverse'>, units: Units) {
    super();
    this.#system = system;
    this.#weights = weights;
    this.#inverse = factors.inverse(system, this.solves);
    this.#mean = units.mean;
    this.#scale = units.scale;
  }

  mean(x: Tensor): Tensor {
    const { covariance, x: seen } = this.#system;
    const latent = isSingle(x)
      ? this.#cross(x).transpose().matmul(this.#weights)
      : covariance.product(x, seen, this.#weights);
    return latent.reshape(x.shape.slice(0, -1)).cast('float64').mul(this.#scale).add(this.#mean);
  }

  variance(x: Tensor): Tensor {
    return this.#inUserUnits(priorVariance(this.#system.covariance, x).sub(this.#inverse.diagonal(this.#cross(x))));
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    const { covariance } = this.#system;
    const smooth = covariance.matrix(a, b ?? a).sub(this.#inverse.between(this.#cross(a), this.#cross(b ?? a)));
    if (b) return this.#inUserUnits(smooth);
    const white = covariance
      .white(a)
      ?.expand(-1)
      .mul(eye(a.shape[a.rank - 2], covariance.dtype));
    return this.#inUserUnits(
      smooth
        .add(smooth.transpose())
        .mul(0.5)
        .add(white ?? 0),
    );
  }

  roundOff(x: Tensor): Tensor {
    const { covariance } = this.#system;
    // The floor covers a point with no prior variance, such as the origin under a linear kernel.
    return this.#inUserUnits(
      priorVariance(covariance, x)
        .maximum(1e-20)
        .mul(16 * epsilonOf(covariance.dtype)),
    );
  }

  /** k(X, x), traced once for each x so that an iterative solve with it is too. */
  #cross(x: Tensor): Tensor {
    const { covariance, x: seen } = this.#system;
    if (!this.#crosses.has(x)) {
      this.#crosses.set(x, isSingle(x) ? covariance.matrix(x, seen).transpose() : covariance.matrix(seen, x));
    }
    return this.#crosses.get(x) as Tensor;
  }

  #inUserUnits(variances: Tensor): Tensor {
    return variances.cast('float64').mul(this.#scale ** 2);
  }
}

/** What takes a system's function, or one term of it, to the user's units. */
export function unitsFor({ regression: { mean, scale } }: Fitted, term?: number): Units {
  return { mean: term === undefined ? mean : 0, scale };
}

function exactPosterior(
  fitted: Fitted,
  system: System,
  weights: Tensor,
  factors: Pick<Factors, 'inverse'>,
  term?: number,
) {
  const covariance = term === undefined ? system.covariance : covarianceOf(fitted, system.x, term);
  return new ExactPosterior({ ...system, covariance }, weights, factors, unitsFor(fitted, term));
}

/** Products with the inverse of LLᵀ. */
export function inverseFrom(factor: Tensor): Inverse {
  const whiten = (cross: Tensor): Tensor => solveTriangular(factor, cross);
  return {
    between: (a, b) => whiten(a).transpose().matmul(whiten(b)),
    diagonal: (a) => whiten(a).square().sum(-2),
  };
}

/** A posterior that keeps nothing, and factorises the whole matrix in each program. */
export function densePosterior(fitted: Fitted, jitter: number, term?: number): Posterior {
  const system = systemOf(fitted, jitter);
  const { factor } = cholesky(system.operator.dense(), { jitter: true });
  return exactPosterior(
    fitted,
    system,
    solveFactored(factor, system.targets),
    { inverse: () => inverseFrom(factor) },
    term,
  );
}

export function problemOf(definition: Definition, signal?: AbortSignal): Problem {
  return { system: (jitter) => systemOf(definition, jitter), seed: definition.settings.seed, signal };
}

/** The solution that some factors and weights make of a regression. */
export function solutionFrom(
  definition: Definition,
  factored: Pick<Factored, 'factors' | 'weights' | 'jitter'>,
): Solution {
  const { regression, settings } = definition;
  const { factors, weights, jitter } = factored;
  const { rows, precision } = regression;
  const { cached } = factors;
  return {
    posterior: (term) => exactPosterior(definition, systemOf(definition, jitter), tensor(weights), factors, term),
    blocks: (height = rows) => blocksFor(factors, height),
    weights: async () => Float64Array.from((await weights.read()).data),
    async precisions(signal) {
      const program = compile((chosen) => {
        const units = arange(rows).expand(1).equal(chosen).cast(precision);
        return factors.inverse(systemOf(definition, jitter), []).diagonal(units).cast('float64');
      });
      const each = async (begin: number, end: number) => [await program.run([span(begin, end)], { signal })];
      return (await overBlocks(rows, blocksFor(factors, rows).blockRows, each))[0];
    },
    // The cache takes a share of the memory budget.
    cached:
      cached &&
      (async (context) => {
        const affordable = Math.floor((settings.memory ?? DEFAULT_MEMORY) / (6 * rows * widthOf(precision)));
        const rank = Math.max(1, Math.min(defaultRank(rows), affordable));
        return solutionFrom(definition, { ...factored, factors: context.own(await cached(rank, context.signal)) });
      }),
  };
}

/** Saved weights, in native memory. */
export function restoredWeights(
  { regression }: Definition,
  { weights }: SavedSolution,
  context: FitContext,
): DeviceArray {
  return context.own(DeviceArray.from({ data: weights, shape: [regression.rows, 1] }, regression.precision));
}
