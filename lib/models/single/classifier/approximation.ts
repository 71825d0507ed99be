// What a Gaussian approximation to a classifier's posterior must supply.

import type { FitContext } from '../../../gp/context.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { Factored } from '../../../gp/solvers/factors.js';
import type { Plan, Settings } from '../../../gp/solvers/solver.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Optimum } from '../../../optim/learn.js';
import type { ParameterSpace } from '../../../optim/parameter-space.js';
import type { Classification } from './classification.js';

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
