import type { ArrayInput } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Parameterization } from '../../../gp/inducing/carry.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { checkLikelihood, type Likelihood } from '../../../likelihoods/likelihood.js';
import type { OptimizerOptions } from '../../../optim/learn.js';
import type { RunOptions } from '../../../tensor/compile.js';

/** How a `VariationalGP` learns. */
export interface VariationalOptimizeOptions {
  /** The number of steps: by default 300, or 600 with minibatches. */
  iterations?: number;
  /** Rows in a step; 1,024 by default. */
  batch?: number;
  /** Adam's learning rate: by default 0.1, or 0.05 with minibatches. */
  rate?: number;
  /** The length of a natural-gradient step, at most 1: by default 0.5, 1 where that is exact, or 0.1 with minibatches. */
  naturalRate?: number;
  /** `false` leaves the inducing points where they start. */
  inducing?: boolean;
  /** What stays still as the kernel moves: the data's evidence (`dual`, the default), or the inducing values' posterior. */
  parameterization?: Parameterization;
}

/** The options of `VariationalGP.fit`. */
export interface VariationalOptions
  extends Pick<FitOptions, 'kernel' | 'noise' | 'seed' | 'device' | 'signal' | 'onProgress'> {
  /** By default `likelihoods.gaussian()`, whose variance is `noise`. */
  likelihood?: Likelihood;
  /** How many inducing points, 256 by default, or the points [m, d] to start from. */
  inducing?: number | ArrayInput;
  /** A fixed prior mean of the latent function. Left out, it is taken from the targets. */
  mean?: number;
  /** The evidence lower bound, by default, or the predictive log likelihood. */
  objective?: 'elbo' | 'predictive';
  /** The weight of the KL divergence from the prior; 1 by default. */
  klWeight?: number;
  /** `false` keeps every starting value, and fits only the posterior. */
  optimize?: boolean | VariationalOptimizeOptions;
}

/** The options of a `VariationalGP`'s `condition`. */
export interface OnlineOptions extends RunOptions {
  /**
   * `exact` keeps the new rows beside the inducing points. `sparse` absorbs them, so the model does not
   * grow. The default is `exact`, unless `inducing`, `selection` or `optimize` is given.
   */
  into?: 'exact' | 'sparse';
  /** How many inducing points to choose among the old ones and the new rows; or the points; or `keep`. */
  inducing?: number | ArrayInput | 'keep';
  /** How to choose them: as pivots of the kernel matrix, by default, or at random. */
  selection?: 'pivoted' | 'random';
  /** Also learn the kernel and the inducing points, by the streaming bound. `false` by default. */
  optimize?: boolean | OptimizerOptions;
  /** Under which belief to find a non-Gaussian batch's mode: the model's `posterior`, by default, or its `prior`. */
  laplace?: 'posterior' | 'prior';
  /** The variances of Gaussian rows: required if each row had its own, and otherwise the model's. */
  noise?: number | ArrayInput;
  seed?: number;
}

function orFlag<T>(checkObject: check.Check<T>): check.Check<T | false> {
  return (value, name) => (check.isRecord(value) ? checkObject(value, name) : check.boolean(value, name) && ({} as T));
}

const { kernel, noise, mean, seed, device, signal, onProgress } = FIT_CHECKS;

export const checkVariationalOptions = check.options({
  kernel,
  likelihood: checkLikelihood,
  inducing: (value) => value,
  noise,
  mean,
  objective: check.oneOf('elbo', 'predictive'),
  klWeight: check.positive,
  optimize: orFlag(
    check.options({
      iterations: check.integer(1),
      batch: check.integer(1),
      rate: check.positive,
      naturalRate: check.expect<number>(
        'a number above 0 and at most 1',
        (x) => typeof x === 'number' && x > 0 && x <= 1,
      ),
      inducing: check.boolean,
      parameterization: check.oneOf('dual', 'whitened', 'unwhitened'),
    }),
  ),
  seed,
  device,
  signal,
  onProgress,
});

export const checkOnlineOptions = check.options({
  into: check.oneOf('exact', 'sparse'),
  inducing: (value) => value,
  selection: check.oneOf('pivoted', 'random'),
  optimize: orFlag(
    check.options({
      method: check.oneOf('lbfgs', 'adam'),
      iterations: check.integer(1),
      restarts: check.integer(0, 1000),
      rate: check.positive,
    }),
  ),
  laplace: check.oneOf('posterior', 'prior'),
  noise,
  seed,
  signal,
});
