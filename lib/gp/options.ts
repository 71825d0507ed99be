import type { ArrayInput } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import * as check from '../data/options.js';
import { checkKernel, type Kernel } from '../kernels/kernel.js';
import { PRECONDITIONER_NAMES, type PreconditionerName } from '../linalg/preconditioner.js';
import type { Hyperparameter } from '../optim/hyperparameter.js';
import type { OptimizerOptions } from '../optim/learn.js';
import { checkDevice } from '../tensor/device.js';
import { checkPrecision } from '../tensor/primitives/random.js';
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

/** How hyperparameters are learned. */
export interface OptimizeOptions extends OptimizerOptions {
  /** The most rows to learn from: by default all of up to 16,000, and 5,000 of more. Predictions use all. */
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
  /** Bytes that the solver may plan on: 2 GB by default, or less if that is not free. */
  memory?: number;
  /** 0 by default. The same seed, machine and thread count give the same bits. */
  seed?: number;
  /** Of the large matrices; float64 by default. Results are always `Float64Array`s. */
  precision?: Precision;
  /** Where the model is fitted and then used: `cpu` by default. `auto` takes a GPU if it can. */
  device?: 'auto' | 'cpu' | 'cuda';
  /** Stops the fit, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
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

export type CheckedSolver = ReturnType<typeof checkSolver>;

const checkOptimizer = check.options({
  method: check.oneOf('lbfgs', 'adam', 'adagrad'),
  iterations: check.integer(1),
  restarts: check.integer(0, 1000),
  rate: check.positive,
  rows: (value, name) => (value === Infinity ? Infinity : check.integer(1)(value, name)),
});

/** The checks of `FitOptions`, for other models to pick from. */
export const FIT_CHECKS = {
  kernel: checkKernel,
  noise: (value: unknown) => value,
  mean: check.finite,
  optimize: (value: unknown, name: string): OptimizeOptions | false =>
    check.isRecord(value) ? checkOptimizer(value, name) : check.boolean(value, name) && {},
  solver: checkSolver,
  memory: check.expect<number>('a positive number of bytes', (value) => typeof value === 'number' && value > 0),
  seed: check.seed,
  precision: checkPrecision,
  device: checkDevice,
  signal: check.signal,
  onProgress: check.callback<(progress: Progress) => void>(),
};

export const checkFitOptions = check.options(FIT_CHECKS);
