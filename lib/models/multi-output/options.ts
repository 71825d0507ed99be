// The options that the multi-output models have in common.

import * as check from '../../data/options.js';
import { isList } from '../../data/options.js';
import { invalidOption } from '../../errors.js';
import { type FitOptions, RUN_CHECKS } from '../../gp/options.js';
import { type Hyperparameter, hyperparameter } from '../../optim/hyperparameter.js';

/** One setting for all the outputs, or a list with one for each. */
export type PerOutput<T> = T | ArrayLike<T>;

export interface CommonOptions
  extends Pick<FitOptions, 'seed' | 'device' | 'signal' | 'onProgress'>,
    Pick<FitOptions, 'precision'> {
  /** The variance of each output's noise. */
  noise?: PerOutput<Hyperparameter<number>>;
  /** Each output's fixed prior mean. Left out, it is taken from the data. */
  mean?: PerOutput<number>;
}

/** The settings of minibatch training. Each model has its own defaults. */
export interface StochasticOptions {
  /** The number of steps. */
  iterations?: number;
  /** Points in a step. */
  batch?: number;
  /** Adam's learning rate. */
  rate?: number;
  /** `false` leaves the inducing points where they start. */
  inducing?: boolean;
}

/** A check for `PerOutput`, which gives a list. */
export function perOutput<T>(checkItem: check.Check<T>, outputs: number): check.Check<T[]> {
  return (value, name) => {
    if (!isList(value)) return new Array(outputs).fill(checkItem(value, name));
    if (value.length === outputs) return check.listOf(checkItem)(value, name);
    throw invalidOption(
      `${name} has ${value.length} entries, but there are ${outputs} outputs. Pass one for each, or one for all.`,
    );
  };
}

export function commonChecks(outputs: number) {
  const noise = perOutput(hyperparameter('positive'), outputs);
  return { noise, mean: perOutput(check.finite, outputs), ...RUN_CHECKS };
}

export function learnsInducing({ optimize = {} }: { optimize?: StochasticOptions | false }): boolean {
  return optimize !== false && optimize.inducing !== false;
}
