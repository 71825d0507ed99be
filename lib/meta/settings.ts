// The settings of the outer loop. A model keeps them, so that it can be resumed.

import { mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { checkDecay, checkOptimizer, type Decay, type Optimizer } from '../nn/optimizers.js';

export interface OuterOptions {
  /** Outer steps in all, counting any before a resumption; 3,000 by default. */
  steps?: number;
  /** Tasks in a step; 16 by default. */
  batch?: number;
  /**
   * The outer rate, 0.001 by default, or one for each group of parameters, such as
   * `{ weights: 0, mask: 0.01 }`. Groups that are left out follow the weights.
   */
  rate?: number | Named<number>;
  /** `adam` by default. */
  optimizer?: Optimizer;
  /** `none` by default. */
  decay?: Decay;
  /** The greatest norm of a step's gradient. */
  clip?: number;
  seed?: number;
}

export type OuterSettings = Required<Omit<OuterOptions, 'clip'>> & Pick<OuterOptions, 'clip'>;

const DEFAULT_RATE = 1e-3;

export const OUTER_DEFAULTS: OuterSettings = {
  steps: 3000,
  batch: 16,
  rate: DEFAULT_RATE,
  optimizer: 'adam',
  decay: 'none',
  seed: 0,
};

function checkRate(value: unknown, name: string): number | Named<number> {
  if (!check.isRecord(value)) return check.nonNegative(value, name);
  return mapNamed(value, (rate, group) => check.nonNegative(rate, `${name}.${group}`));
}

export const OUTER_CHECKS = {
  steps: check.integer(0),
  batch: check.integer(1, 2 ** 16),
  rate: checkRate,
  optimizer: checkOptimizer,
  decay: checkDecay,
  clip: check.positive,
  seed: check.seed,
};

/** The outer rate of each group. */
export function ratesOf(
  rate: OuterSettings['rate'],
  groups: Named<unknown>,
  scales: Named<number> = {},
): Named<number> {
  const given = typeof rate === 'number' ? { weights: rate } : rate;
  const stray = Object.keys(given).find((group) => !Object.hasOwn(groups, group));
  if (stray !== undefined) {
    throw invalidOption(`options.rate.${stray} is no group of this learner's: ${Object.keys(groups).join(', ')}.`);
  }
  // Freezing the weights leaves the other groups their usual rates.
  const base = (typeof rate === 'number' ? rate : given.weights || undefined) ?? DEFAULT_RATE;
  return mapNamed(groups, (_, group) => given[group] ?? base * (scales[group] ?? 1));
}
