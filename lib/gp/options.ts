import type { ArrayInput } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import { checkKernel, type Kernel } from '../kernels/kernel.js';
import { PRECONDITIONER_NAMES, type PreconditionerName } from '../linalg/preconditioner.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import type { OptimizerOptions } from '../optim/learn.js';
import type { RunOptions } from '../tensor/compile.js';
import { checkDevice } from '../tensor/device.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import { MAX_NEIGHBOURS } from '../tensor/primitives/vecchia.js';
import type { Progress } from './report.js';

export interface PreconditionerOptions {
  method?: PreconditionerName;
  /** The rank or block size: by default 10√n for pivoted Cholesky and 4√n for the others, or less to stay within `memory`. */
  rank?: number;
}

/** The solver, with the settings that apply whenever it is conjugate gradients. */
export interface SolverSettings {
  method?: 'auto' | 'cholesky' | 'cg';
  /** The relative residual to reach: by default 1e-6 in float64 and 1e-3 in float32, or on many rows what the noise calls for. */
  tolerance?: number;
  /** 1,000 by default. */
  maxIterations?: number;
  preconditioner?: PreconditionerOptions['method'] | PreconditionerOptions;
  /** How many random columns estimate the log-determinant; 16 by default. */
  probes?: number;
}

/** Exact inference in linear time, for one column and a kernel of Matérn, periodic, linear, constant and white parts. */
export interface StateSpaceSettings {
  method: 'state-space';
  /** The share of a periodic part's variance that its harmonics may leave out; 1e-10 by default. */
  tolerance?: number;
}

/** Approximate inference in linear time, for any columns: each row is conditioned on its nearest earlier ones. */
export interface VecchiaSettings {
  method: 'vecchia';
  /** How many each row has in the likelihood, at most 2,048. By default 30, or up to 90 where predictions need many. */
  neighbors?: number;
  /** How many rows a prediction is made from. By default 64, doubled up to 1,024 while that narrows the variance enough. */
  predictionNeighbors?: number;
}

/** The `solver` of `GaussianProcess.fit`. */
export type RegressionSolver = FitOptions['solver'] | 'state-space' | 'vecchia' | StateSpaceSettings | VecchiaSettings;

/** How hyperparameters are learned. */
export interface OptimizeOptions extends OptimizerOptions {
  /** The most rows to learn from: by default all, but 5,000 of more than 16,000 by Cholesky or CG. Predictions use all. */
  rows?: number;
}

/** The options of `GaussianProcess.fit`, which other models take where they apply. */
export interface FitOptions {
  /** `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** The variance of the noise, or known variances, one for each row, which stay fixed. */
  noise?: Hyperparameter<number> | ArrayInput;
  /** A fixed prior mean. Left out, it is the mean of the targets. */
  mean?: number;
  /** `false` keeps every starting value. */
  optimize?: boolean | OptimizeOptions;
  /** `auto` takes Cholesky while that is quicker and fits in `memory`, and conjugate gradients after. */
  solver?: SolverSettings['method'] | SolverSettings;
  /** Bytes that the solver may plan on: 2 GB by default, or less if that is not free, or most of a GPU's. */
  memory?: number;
  /** 0 by default. The same seed, machine and thread count give the same bits. */
  seed?: number;
  /**
   * Of the large matrices; float64 by default. Results are always `Float64Array`s. A model that needs float64
   * computes in it anyway, and says so in its report's warnings.
   */
  precision?: Precision;
  /** Where the model is fitted and then used: `cpu` by default. `auto` takes a GPU if it can. */
  device?: 'auto' | 'cpu' | 'cuda';
  /** Stops the fit, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

/** The options of an exact GP's `condition`. */
export interface ConditionOptions extends RunOptions {
  /** The new rows' noise variances: required if each row had its own, and otherwise the model's. */
  noise?: number | ArrayInput;
}

/** A check for `{ method, … }` that also takes the method's name alone. */
function methodOrOptions<Method extends string, Checks extends Record<string, check.Check<unknown>>>(
  method: check.Check<Method>,
  checks: Checks,
) {
  const checkObject = check.options({ method, ...checks });
  return (value: unknown, name: string) =>
    checkObject(check.isRecord(value) ? value : { method: method(value, name) }, name);
}

export const checkSolver = methodOrOptions(check.oneOf('auto', 'cholesky', 'cg'), {
  tolerance: check.fraction,
  maxIterations: check.integer(1),
  preconditioner: methodOrOptions(check.oneOf(...PRECONDITIONER_NAMES), { rank: check.integer(1) }),
  probes: check.integer(2, 1024),
});

const LINEAR_TIME_CHECKS = {
  'state-space': methodOrOptions(check.oneOf('state-space'), { tolerance: check.fraction }),
  vecchia: methodOrOptions(check.oneOf('vecchia'), {
    neighbors: check.integer(1, MAX_NEIGHBOURS),
    predictionNeighbors: check.integer(1, MAX_NEIGHBOURS + 1),
  }),
};

export type CheckedSolver = Omit<ReturnType<typeof checkSolver> & Omit<VecchiaSettings, 'method'>, 'method'> & {
  method?: SolverSettings['method'] | keyof typeof LINEAR_TIME_CHECKS;
};

/** As `checkSolver`, for a plain regression, which has more of them. */
export function checkRegressionSolver(value: unknown, name: string): CheckedSolver {
  const [method, place] = check.isRecord(value) ? [value.method ?? 'auto', `${name}.method`] : [value, name];
  const known = check.oneOf('auto', 'cholesky', 'cg', 'state-space', 'vecchia')(method, place);
  return (known === 'state-space' || known === 'vecchia' ? LINEAR_TIME_CHECKS[known] : checkSolver)(value, name);
}

/** The checks of `OptimizerOptions`, for a family to pick from or add to. */
export const OPTIMIZER_CHECKS = {
  method: check.oneOf('lbfgs', 'adam', 'adagrad'),
  iterations: check.integer(1),
  restarts: check.integer(0, 1000),
  rate: check.positive,
};

/** Those of `OptimizeOptions`. */
export const OPTIMIZE_CHECKS = {
  ...OPTIMIZER_CHECKS,
  rows: (value: unknown, name: string) => (value === Infinity ? Infinity : check.integer(1)(value, name)),
};

/** Those of training on minibatches, with inducing points. */
export const STOCHASTIC_CHECKS = {
  iterations: check.integer(1),
  batch: check.integer(1),
  rate: check.positive,
  inducing: check.boolean,
};

export const checkNaturalRate = check.expect<number>(
  'a number above 0 and at most 1',
  (rate) => typeof rate === 'number' && rate > 0 && rate <= 1,
);

/** A check for `optimize`: a flag, or these settings. */
export function checkOptimize<Checks extends Named<check.Check<unknown>>>(checks: Checks) {
  return check.orFlag(check.options(checks));
}

/** What every family takes. */
export const RUN_CHECKS = {
  seed: check.seed,
  precision: checkPrecision,
  device: checkDevice,
  signal: check.signal,
  onProgress: check.callback<(progress: Progress) => void>(),
};

/** What a family takes if it has a kernel, a noise and a mean. */
export const FIT_CHECKS = {
  kernel: checkKernel,
  noise: check.later,
  mean: check.finite,
  optimize: checkOptimize(OPTIMIZE_CHECKS),
  memory: check.expect<number>('a positive number of bytes', (value) => typeof value === 'number' && value > 0),
  ...RUN_CHECKS,
};

/** The options of `condition` where new rows may bring their noise. */
export const CONDITION_CHECKS = { noise: check.later, signal: check.signal };
