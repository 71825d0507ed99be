// The options that the multi-output models have in common.

import { isList } from '../../data/arrays.js';
import * as check from '../../data/options.js';
import { invalidOption } from '../../errors.js';
import { FIT_CHECKS, type FitOptions } from '../../gp/options.js';
import { type Hyperparameter, hyperparameter } from '../../optim/hyperparameter.js';

/** One setting for all the outputs, or a list with one for each. */
export type PerOutput<T> = T | ArrayLike<T>;

export interface CommonOptions extends Pick<FitOptions, 'seed' | 'device' | 'signal' | 'onProgress'> {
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

/** A check for a list, whose items pass `checkItem`. */
export function listOf<T>(checkItem: check.Check<T>): check.Check<T[]> {
  const checkList = check.expect<ArrayLike<unknown>>('a list', isList);
  return (value, name) => Array.from(checkList(value, name), (item, i) => checkItem(item, `${name}[${i}]`));
}

/** A check for `PerOutput`, which gives a list. */
export function perOutput<T>(checkItem: check.Check<T>, outputs: number): check.Check<T[]> {
  return (value, name) => {
    if (!isList(value)) return new Array(outputs).fill(checkItem(value, name));
    if (value.length === outputs) return listOf(checkItem)(value, name);
    throw invalidOption(
      `${name} has ${value.length} entries, but there are ${outputs} outputs. Pass one for each, or one for all.`,
    );
  };
}

export function commonChecks(outputs: number) {
  const { seed, device, signal, onProgress } = FIT_CHECKS;
  const noise = perOutput(hyperparameter('positive'), outputs);
  return { noise, mean: perOutput(check.finite, outputs), seed, device, signal, onProgress };
}

/** A check for `optimize`: a flag, or the stochastic settings and these others. */
export function checkOptimize<Checks extends Record<string, check.Check<unknown>>>(checks: Checks) {
  const checkSettings = check.options({
    iterations: check.integer(1),
    batch: check.integer(1),
    rate: check.positive,
    inducing: check.boolean,
    ...checks,
  });
  return (value: unknown, name: string) =>
    check.isRecord(value) ? checkSettings(value, name) : check.boolean(value, name) && checkSettings({}, name);
}

export function learnsInducing({ optimize = {} }: { optimize?: StochasticOptions | false }): boolean {
  return optimize !== false && optimize.inducing !== false;
}

export const checkNaturalRate = check.expect<number>(
  'a number above 0 and at most 1',
  (rate) => typeof rate === 'number' && rate > 0 && rate <= 1,
);
