import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { checkLikelihood, type Likelihood } from '../../../likelihoods/likelihood.js';
import {
  type CommonOptions,
  checkOptimize,
  commonChecks,
  type PerOutput,
  perOutput,
  type StochasticOptions,
} from '../options.js';
import type { Grouping } from './grouping.js';

/** How a `GroupedGP` is trained: by default 600 steps of 256 points, at a rate of 0.02. */
export interface GroupedOptimizeOptions extends StochasticOptions {
  /** Draws for each point in a step. By default 16, or none for Gaussian likelihoods, whose expectation is exact. */
  samples?: number;
}

/** The options of `GroupedGP.fit`. */
export interface GroupedOptions extends CommonOptions {
  /** `groupings.network({ outputs })` by default. */
  grouping?: Grouping;
  /** For any group that has none; `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** How many inducing points a group has, unless it says; 64 by default. */
  inducing?: number;
  /** Each output's, or a joint one of them all. By default Gaussian, with the variance `noise`. */
  likelihood?: PerOutput<Likelihood>;
  /** How many Gaussians the posterior mixes; 1 by default. */
  components?: number;
  /** The form of each one's covariance within a group; `kronecker` by default. */
  covariance?: 'kronecker' | 'diagonal';
  /** Added to k(Z, Z), as a fraction of its diagonal: by default 1e-6, or 0.01 for the diagonal form. */
  jitter?: number;
  /** `false` keeps every starting value, and fits only the posterior. */
  optimize?: boolean | GroupedOptimizeOptions;
}

export const checkForm = check.oneOf('kronecker', 'diagonal');
export const checkComponents = check.integer(1, 32);

/** One likelihood for each output, or a single joint one. */
export function checkLikelihoods(outputs: number): check.Check<Likelihood[]> {
  return (value, name) => {
    const likelihoods = perOutput(checkLikelihood, outputs)(value, name);
    const [first] = likelihoods;
    if (first.family.joint && likelihoods.every((likelihood) => likelihood === first)) return [first];
    const misfit = likelihoods.find(({ type, family }) => family.joint || type === 'softmax' || type === 'preference');
    if (!misfit) return likelihoods;
    throw invalidOption(
      `${name} has a ${misfit} likelihood of several values. Pass one joint custom likelihood for all the outputs.`,
    );
  };
}

export function readOptions(options: unknown, outputs: number) {
  const settings = check.options({
    grouping: (value) => value,
    kernel: checkKernel,
    inducing: check.integer(1),
    likelihood: checkLikelihoods(outputs),
    components: checkComponents,
    covariance: checkForm,
    jitter: check.fraction,
    optimize: checkOptimize({ samples: check.integer(1, 1e4) }),
    ...commonChecks(outputs),
  })(options, 'options');
  if (!settings.likelihood || !settings.noise) return settings;
  throw invalidOption(
    'options.noise and options.likelihood conflict. Pass likelihoods.gaussian({ noise }), or leave one out.',
  );
}

export type Settings = ReturnType<typeof readOptions>;
