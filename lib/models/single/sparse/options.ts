import { type ArrayInput, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption, MatheronError } from '../../../errors.js';
import type { FitOptions, OptimizeOptions } from '../../../gp/options.js';
import { LOW_RANK_CHECKS } from './common.js';

/** The settings of the conjugate gradient lower bound. */
export interface CglbOptions {
  /** The bound on the log-determinant; `logTrace` by default. The `relative` ones cost n²m. */
  logDeterminant?: 'trace' | 'logTrace' | 'waterFilling' | 'relativeTrace' | 'logRelativeTrace';
  /** How training finds v ≈ K⁻¹y: by warm-started CG (the default), fixed at zero, or with the other parameters. */
  auxiliary?: 'cg' | 'zero' | 'joint';
  /** The nats that the final bound may lose to an inexact v; 0.001 by default. */
  slack?: number;
  /** The same while training; 1 by default. */
  trainingSlack?: number;
  /** The most steps of each CG solve: by default 100 while training, and 1,000 at the end. */
  maxIterations?: number;
}

/** How a `SparseGP` learns. */
export interface SparseOptimizeOptions extends OptimizeOptions {
  /** The most rows to learn from: by default 16,000 for CGLB, whose steps cost n², and all otherwise. */
  rows?: number;
  /** `false` learns the hyperparameters alone, and keeps the inducing points where they were chosen or given. */
  inducing?: boolean;
}

/** The options of `SparseGP.fit`. */
export interface SparseOptions extends Omit<FitOptions, 'mean' | 'optimize' | 'solver' | 'memory' | 'precision'> {
  /** `cglb` by default. */
  method?: 'cglb' | 'sgpr' | 'fitc' | 'pitc' | 'sor';
  /** How many inducing points, or where they start [m, d]. 256 by default, or fewer to stay within `memory`. */
  inducing?: number | ArrayInput;
  /** A fixed prior mean. Left out, a constant is learned, starting from the mean of the targets. */
  mean?: number;
  /** `false` keeps every starting value. */
  optimize?: boolean | SparseOptimizeOptions;
  /** For the method `cglb`. */
  cglb?: CglbOptions;
  /** For the method `pitc`: the most rows in a block; by default, the number of inducing points. */
  blockSize?: number;
  /** Added to the inducing points' variances, as a fraction of their mean. 1e-8 by default, or 0 if they are all the rows. */
  jitter?: number;
  /** Bytes that the default number of inducing points may plan on; 2 GB by default. */
  memory?: number;
  precision?: 'float64';
}

/** The options that decide how a model is computed, which its descendants inherit. */
export interface Settings {
  readonly method: NonNullable<SparseOptions['method']>;
  readonly cglb: Required<Omit<CglbOptions, 'maxIterations'>> & CglbOptions;
  readonly blockSize?: number;
  /** The inducing points that were asked for, which may be more than the rows so far. */
  readonly count: number;
  readonly jitter: number;
  readonly seed: number;
}

const DEFAULT_JITTER = 1e-8;
const CGLB_DEFAULTS = { logDeterminant: 'logTrace', auxiliary: 'cg', slack: 1e-3, trainingSlack: 1 } as const;

const SETTINGS_CHECKS = {
  method: check.oneOf('cglb', 'sgpr', 'fitc', 'pitc', 'sor'),
  cglb: check.options({
    logDeterminant: check.oneOf('trace', 'logTrace', 'waterFilling', 'relativeTrace', 'logRelativeTrace'),
    auxiliary: check.oneOf('cg', 'zero', 'joint'),
    slack: check.positive,
    trainingSlack: check.positive,
    maxIterations: check.integer(1),
  }),
  blockSize: check.integer(1),
  jitter: check.nonNegative,
  seed: check.seed,
};

function checkOptimize(value: unknown, name: string): SparseOptimizeOptions | false {
  if (!check.isRecord(value)) return LOW_RANK_CHECKS.optimize(value, name);
  const { inducing = true, ...rest } = value;
  return { ...LOW_RANK_CHECKS.optimize(rest, name), inducing: check.boolean(inducing, `${name}.inducing`) };
}

export const checkSparseOptions = check.options({
  ...LOW_RANK_CHECKS,
  ...SETTINGS_CHECKS,
  optimize: checkOptimize,
  inducing: (value) => value,
});

export function readInducing(value: unknown, columns: number): number | Shaped {
  const name = 'options.inducing';
  if (typeof value === 'number') return check.integer(1)(value, name);
  try {
    return readPoints(value, name, columns);
  } catch (error) {
    throw error instanceof MatheronError && error.code === 'INVALID_INPUT' ? invalidOption(error.message) : error;
  }
}

export function countOf(inducing: number | Shaped): number {
  return typeof inducing === 'number' ? inducing : inducing.shape[0];
}

/** Whether the inducing points are the rows themselves, which makes the model exact. */
export function coversRows(inducing: number | Shaped, rows: number): boolean {
  return typeof inducing === 'number' && inducing >= rows;
}

export function settingsFrom(given: ReturnType<typeof checkSparseOptions>, count: number, exact: boolean): Settings {
  const { method = 'cglb', cglb, blockSize, jitter = exact ? 0 : DEFAULT_JITTER, seed = 0 } = given;
  for (const [name, value, owner] of [['cglb', cglb, 'cglb'] as const, ['blockSize', blockSize, 'pitc'] as const]) {
    if (value === undefined || method === owner) continue;
    throw invalidOption(`options.${name} is for the method '${owner}', but the method is '${method}'. Leave it out.`);
  }
  const blocks = method === 'pitc' && { blockSize: blockSize ?? count };
  return { method, cglb: { ...CGLB_DEFAULTS, ...cglb }, ...blocks, count, jitter, seed };
}

/** The settings of a saved model. */
export function readSettings({ count, cglb, ...rest }: Settings): Settings {
  const given = check.options(SETTINGS_CHECKS)({ ...rest, ...(rest.method === 'cglb' && { cglb }) }, 'settings');
  return settingsFrom(given, check.integer(1)(count, 'settings.count'), false);
}

/** Whether the model has a v, and so a mean that is corrected by every row. */
export function isCorrected({ method, cglb }: Settings): boolean {
  return method === 'cglb' && cglb.auxiliary !== 'zero';
}
