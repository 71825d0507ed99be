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
}

export function suggestVariance(value: readonly number[]): Suggestion {
  return { value, below: Math.log(1e8), above: Math.log(1e5), spread: 3 };
}

export function suggestLengthscale(value: readonly number[]): Suggestion {
  return { value, below: Math.log(1e5), above: Math.log(1e4), spread: 2, explore: true };
}

/** For a positive number that has no units. */
export const SUGGEST_ONE: Suggestion = { value: [1], below: Math.log(1e3), above: Math.log(1e3), spread: 2 };

/** Lengthscales at which two typical points are moderately correlated, whatever the dimension. */
export function typicalLengthscales({ columns, detail }: Scales): number[] {
  return columns.map(({ spread }) => spread * Math.sqrt(columns.length) * detail);
}
