// Which approximation a sparse GP makes.

import type { Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';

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
  /** The steps after which CG recomputes its residual and starts its directions afresh. The authors take 40; by default it never does. */
  restart?: number;
}

/** The options that decide how a model is computed, which its descendants inherit. */
export interface Settings {
  readonly method: 'cglb' | 'sgpr' | 'fitc' | 'pitc' | 'sor';
  readonly cglb: Required<Omit<CglbOptions, 'maxIterations' | 'restart'>> & CglbOptions;
  readonly blockSize?: number;
  /** The inducing points that were asked for, which may be more than the rows so far. */
  readonly count: number;
  readonly jitter: number;
  readonly seed: number;
  /** Present if the first release could not read these. */
  readonly format?: 2;
}

const DEFAULT_JITTER = 1e-8;
const CGLB_DEFAULTS = { logDeterminant: 'logTrace', auxiliary: 'cg', slack: 1e-3, trainingSlack: 1 } as const;

export const SETTINGS_CHECKS = {
  method: check.oneOf('cglb', 'sgpr', 'fitc', 'pitc', 'sor'),
  cglb: check.options({
    logDeterminant: check.oneOf('trace', 'logTrace', 'waterFilling', 'relativeTrace', 'logRelativeTrace'),
    auxiliary: check.oneOf('cg', 'zero', 'joint'),
    slack: check.positive,
    trainingSlack: check.positive,
    maxIterations: check.integer(1),
    restart: check.integer(1),
  }),
  blockSize: check.integer(1),
  jitter: check.nonNegative,
  seed: check.seed,
};

export function countOf(inducing: number | Shaped): number {
  return typeof inducing === 'number' ? inducing : inducing.shape[0];
}

/** Whether the inducing points are the rows themselves, which makes the model exact. */
export function coversRows(inducing: number | Shaped, rows: number): boolean {
  return typeof inducing === 'number' && inducing >= rows;
}

export function settingsFrom(given: check.Checked<typeof SETTINGS_CHECKS>, count: number, exact: boolean): Settings {
  const { method = 'cglb', cglb, blockSize, jitter = exact ? 0 : DEFAULT_JITTER, seed = 0 } = given;
  for (const [name, value, owner] of [['cglb', cglb, 'cglb'] as const, ['blockSize', blockSize, 'pitc'] as const]) {
    if (value === undefined || method === owner) continue;
    throw invalidOption(`options.${name} is for the method '${owner}', but the method is '${method}'. Leave it out.`);
  }
  const blocks = method === 'pitc' && { blockSize: blockSize ?? count };
  return {
    method,
    cglb: { ...CGLB_DEFAULTS, ...cglb },
    ...blocks,
    count,
    jitter,
    seed,
    ...(cglb?.restart && { format: 2 }),
  };
}

/** The settings of a saved model. */
export function readSettings(saved: unknown): Settings {
  const { count, cglb, format: _, ...rest } = saved as Settings;
  const given = check.options(SETTINGS_CHECKS)({ ...rest, ...(rest.method === 'cglb' && { cglb }) }, 'settings');
  return settingsFrom(given, check.integer(1)(count, 'settings.count'), false);
}

/** Whether the model has a v, and so a mean that is corrected by every row. */
export function isCorrected({ method, cglb }: Settings): boolean {
  return method === 'cglb' && cglb.auxiliary !== 'zero';
}
