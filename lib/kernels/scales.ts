// What the data say about scale, from which hyperparameters get their starts, bounds and priors.

import type { Column } from '../data/statistics.js';
import type { Suggestion } from '../optim/hyperparameter.js';

export interface Scales {
  readonly columns: readonly Column[];
  /** The targets, less the prior mean. */
  readonly residuals: Float64Array;
  /** The variance that this part of the kernel is expected to explain. */
  readonly amplitude: number;
  /** Shrinks the lengthscales of later terms in a sum, so that equal terms can learn different things. */
  readonly detail: number;
  /** The periods that other parts of the kernel start at, so that this one can find another. */
  readonly periods?: readonly number[];
  /** Whether it is within a sum, whose other terms can supply a level. */
  readonly summed?: boolean;
}

export function suggestVariance(value: readonly number[]): Suggestion {
  return { value, below: Math.log(1e8), above: Math.log(1e5), spread: 3 };
}

/**
 * Lengthscales at which two typical points are moderately correlated, whatever the dimension, for each of some
 * components. Far values may be placeholders or may be data, so lengthscales that span them are a candidate.
 */
export function suggestLengthscale({ columns, detail }: Scales, components = 1): Suggestion {
  const from = (spreads: number[]): number[] =>
    new Array(components).fill(spreads.map((spread) => spread * Math.sqrt(columns.length) * detail)).flat();
  const spanning = columns.map(({ spread, fullSpread = spread }) => fullSpread);
  return {
    value: from(columns.map(({ spread }) => spread)),
    candidates: columns.some(({ fullSpread }) => fullSpread) ? [from(spanning)] : [],
    below: Math.log(1e5),
    above: Math.log(1e4),
    spread: 2,
    explore: true,
  };
}

/** For a positive number that has no units. */
export const SUGGEST_ONE: Suggestion = { value: [1], below: Math.log(1e3), above: Math.log(1e3), spread: 2 };
