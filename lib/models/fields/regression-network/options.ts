import * as check from '../../../data/options.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { type Hyperparameter, hyperparameter } from '../../../optim/hyperparameter.js';

/** How a `RegressionNetwork` is trained. */
export interface RegressionNetworkOptimizeOptions {
  /** Exact `coordinate` updates by default. `adam` takes gradient steps on everything at once, as the paper does. */
  method?: 'coordinate' | 'adam';
  /** The most sweeps, 200 by default; or Adam's steps, 2,000 by default. */
  iterations?: number;
  /** Adam's learning rate; 0.01 by default. */
  rate?: number;
}

/** The options of `RegressionNetwork.fit`. */
export interface RegressionNetworkOptions
  extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize' | 'solver'> {
  /** K, the number of latent functions: by default 5, or fewer with few outputs or many rows. */
  latents?: number;
  /** The covariance of each latent function; `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** That of each weight, in the outputs' units squared; `kernels.matern52()` by default. */
  weightKernel?: Kernel;
  /** The variance of the noise on the outputs. */
  noise?: Hyperparameter<number>;
  /** The variance of the noise on the latent functions, which the weights pass to the outputs. */
  latentNoise?: Hyperparameter<number>;
  /** A fixed prior mean. Left out, each output has the mean of its targets. */
  mean?: number;
  /** Whether each output has its own scale: by default a table's columns do, and a field with several axes has one. */
  rescale?: boolean;
  /** `false` keeps the kernels and noises, and fits the posterior alone. */
  optimize?: boolean | RegressionNetworkOptimizeOptions;
}

const checkOptimizer = check.options({
  method: check.oneOf('coordinate', 'adam'),
  iterations: check.integer(1),
  rate: check.positive,
});

const { solver: _, ...SHARED_CHECKS } = FIT_CHECKS;

export const checkNetworkOptions = check.options({
  ...SHARED_CHECKS,
  latents: check.integer(1, 1000),
  weightKernel: checkKernel,
  noise: hyperparameter('nonNegative'),
  latentNoise: hyperparameter('nonNegative'),
  rescale: check.boolean,
  optimize: (value, name): RegressionNetworkOptimizeOptions | false =>
    check.isRecord(value) ? checkOptimizer(value, name) : check.boolean(value, name) && {},
});

export type Request = ReturnType<typeof checkNetworkOptions>;
