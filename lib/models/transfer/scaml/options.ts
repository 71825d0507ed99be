import { type ArrayInput, isList, readArray, readColumn, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { describe, invalidOption } from '../../../errors.js';
import { Model } from '../../../gp/model.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { checkExecutor, type ExecutorOptions } from '../../../jobs/executor.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { type Hyperparameter, hyperparameter, type Spec } from '../../../optim/hyperparameter.js';

/** The data of an earlier task, and any options of its own GP. */
export interface TransferSource extends Pick<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize'> {
  X: ArrayInput;
  y: ArrayInput;
}

/** The options of `TransferGP.fit`. */
export interface TransferOptions
  extends Pick<FitOptions, 'noise' | 'seed' | 'device' | 'signal' | 'onProgress'>,
    ExecutorOptions {
  /** The earlier tasks. Each has its own inputs, in the same columns as the target's. */
  sources: readonly TransferSource[];
  /** Of what the sources leave unexplained; `kernels.rbf()` by default. */
  kernel?: Kernel;
  /** The weight of each source, or one starting value for all; 1 / sources by default. */
  weights?: Hyperparameter<number | ArrayLike<number>>;
  /** Lets a weight be negative, for a source that mirrors the target. */
  signed?: boolean;
  /** The constant from which the sources' departures are weighed. Left out, it is the mean of all the targets. */
  mean?: number;
  /** `false` keeps every starting value, the sources' too unless they say otherwise. */
  optimize?: boolean | { iterations?: number; restarts?: number };
  /** Predictions skip a source whose weighted spread is below this fraction of the average; 0.001 by default. */
  prune?: number;
}

const { kernel, noise, mean, seed, device, signal, onProgress } = FIT_CHECKS;
const checkSearch = check.options({ iterations: check.integer(1), restarts: check.integer(0, 1000) });

export const checkTransferOptions = check.options({
  sources: check.expect<unknown[]>('a list of { X, y }', (value) => Array.isArray(value) && value.length > 0),
  kernel,
  noise,
  weights: hyperparameter('real', 1) as check.Check<Spec>,
  signed: check.boolean,
  mean,
  optimize: (value, name) => (check.isRecord(value) ? checkSearch(value, name) : check.boolean(value, name) && {}),
  prune: check.expect<number>('a number from 0 to below 1', (x) => typeof x === 'number' && x >= 0 && x < 1),
  seed,
  device,
  executor: checkExecutor,
  signal,
  onProgress,
});

export interface Task {
  readonly x: Shaped;
  readonly y: Float64Array;
}

const checkSource = check.options({
  X: (value) => value,
  y: (value) => value,
  kernel,
  noise,
  mean,
  optimize: FIT_CHECKS.optimize,
});

/** Copies of the sources' data, with their options. */
export function readSources(sources: readonly unknown[] | undefined): (Task & { options: FitOptions })[] {
  if (!sources) throw invalidOption('options.sources is required. Pass { X, y } for each earlier task.');
  let columns: number | undefined;
  return Array.from(sources, (source, m) => {
    const name = `options.sources[${m}]`;
    if (!check.isRecord(source) || source instanceof Model) {
      throw invalidOption(
        `${name} is ${describe(source)}. Pass { X, y }, and spread a model's hyperparameters into it.`,
      );
    }
    const { X, y, ...options } = checkSource(source, name);
    const x = readPoints(X, `${name}.X`, columns);
    columns = x.shape[1];
    return { x, y: readColumn(y, `${name}.y`, x.shape[0], `${name}.X`), options: options as FitOptions };
  });
}

/** A task's rows, of which there may be none. */
export function readTask(X: unknown, y: unknown, columns: number, prefix = ''): Task {
  const isEmpty = (input: unknown, name: string) => (isList(input) ? input : readArray(input, name).data).length === 0;
  if (isEmpty(X, `${prefix}X`) && isEmpty(y, `${prefix}y`)) {
    return { x: { data: new Float64Array(0), shape: [0, columns] }, y: new Float64Array(0) };
  }
  const x = readPoints(X, `${prefix}X`, columns);
  return { x, y: readColumn(y, `${prefix}y`, x.shape[0], `${prefix}X`) };
}

/** The rows of all the tasks. */
export function pooled(tasks: readonly Task[]): Task {
  const join = (parts: Float64Array[]): Float64Array => {
    const all = new Float64Array(parts.reduce((size, { length }) => size + length, 0));
    parts.reduce((offset, part) => {
      all.set(part, offset);
      return offset + part.length;
    }, 0);
    return all;
  };
  const y = join(tasks.map((task) => task.y));
  return { x: { data: join(tasks.map(({ x }) => x.data)), shape: [y.length, tasks[0].x.shape[1]] }, y };
}
