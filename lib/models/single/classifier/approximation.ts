// What a Gaussian approximation to a classifier's posterior must supply.

import type { FitContext } from '../../../gp/context.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { Factored, Problem } from '../../../gp/solvers/factors.js';
import type { Plan, Settings } from '../../../gp/solvers/solver.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Optimum } from '../../../optim/learn.js';
import { type ParameterSpace, traceValues } from '../../../optim/parameter-space.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { balanced } from './balanced.js';
import type { Classification, Prior } from './classification.js';

export type ApproximationName = 'ep' | 'laplace';

export interface ClassifierDefinition {
  readonly data: Classification;
  /** With all its values set. */
  readonly kernel: Kernel;
  /** The prior mean of every latent function. */
  readonly mean: number;
  readonly approximation: ApproximationName;
  readonly plan: Plan;
  readonly seed: number;
}

/** One latent function's posterior: that of a regression whose rows have noise variances S⁻². */
export interface Gaussian {
  /** a = K⁻¹(E f - mean). */
  readonly weights: Float64Array;
  /** S. */
  readonly roots: Float64Array;
}

export interface Approximated extends Gaussian {
  /** Of B = I + SKS. */
  readonly solved: Factored;
  readonly evidence: number;
  /** What to tell the user, if its iteration stopped short. */
  readonly unsettled?: string;
}

/** The hyperparameters, as the point θ of a space that has the kernel's and `mean`. */
export interface Study {
  readonly all: Classification;
  readonly kernel: Kernel;
  readonly space: ParameterSpace;
  readonly optimize: OptimizeOptions;
  readonly settings: Settings;
}

export interface Approximation {
  /** Maximises the sum of the latent functions' evidences, on some of the rows. */
  learn(study: Study, rows: number, context: FitContext): Promise<Optimum>;
  /** For each latent function. */
  approximate(definition: ClassifierDefinition, context: FitContext): Promise<Approximated[]>;
}

export function priorOf({ data, kernel }: ClassifierDefinition): Prior {
  return data.prior(kernel, traceValues(kernel.valuesFor(data.points.shape[1], '')));
}

/** B as a regression. On the default targets of 0, its log-density is -(log det B + n log 2π) / 2. */
export function balancedProblem(
  definition: ClassifierDefinition,
  roots: Float64Array,
  signal?: AbortSignal,
  targets: Float64Array = new Float64Array(roots.length),
): Problem {
  const system = (jitter?: number) => {
    const { K, ...prior } = priorOf(definition);
    return { ...prior, operator: balanced(K, tensor(roots).expand(1), jitter), targets: tensor(targets).expand(1) };
  };
  return { system, seed: definition.seed, signal };
}
