import { type ArrayInput, readColumn, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { describe, invalidInput } from '../../../errors.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { type Hyperparameter, hyperparameter } from '../../../optim/hyperparameter.js';
import type { RunOptions } from '../../../tensor/compile.js';
import type { Task } from '../scaml/options.js';

/** Hierarchical-Bayes EM for the prior and the noise that the tasks share. */
export interface HierarchyOptions {
  /** Steps whose E-step is each task's posterior; 30 by default. */
  steps?: number;
  /** Further steps whose E-step is each task's projection, with the subspace fitted again after each; 0 by default. */
  subspaceSteps?: number;
  /** How many tasks the starting mean is worth; 1 by default. */
  pi?: number;
  /** How many tasks the kernel is worth; 1 by default. */
  tau?: number;
}

/** The options of `GPPCA.fit`. */
export interface PcaOptions extends Pick<FitOptions, 'mean' | 'seed' | 'device' | 'signal' | 'onProgress'> {
  /** The dimension of the subspace, from 0 to one less than the number of tasks: by default 3, or as many as that allows. */
  rank?: number;
  /** `e`, the default, is flat in natural coordinates and `m` in moments. */
  form?: 'e' | 'm';
  /** `kernels.rbf()` by default. */
  kernel?: FitOptions['kernel'];
  /** The variance of the noise, which EM goes on to learn unless it is fixed. */
  noise?: Hyperparameter<number>;
  /** A count, points, or `all` the distinct inputs for the exact form: by default, all of up to 64 and otherwise 64. */
  inducing?: number | ArrayInput | 'all';
  /** `false` keeps the kernel's and the noise's starting values for EM to start from. */
  optimize?: boolean;
  /** `false` leaves the kernel as the prior. */
  em?: boolean | HierarchyOptions;
  /** The most iterations of each fit of the subspace; 150 by default. */
  iterations?: number;
}

/** The options of `adapt`. */
export interface AdaptOptions extends RunOptions {
  /** `false` gives the task's own posterior under the learned prior, which suits a task with many rows. */
  project?: boolean;
}

const { kernel, mean, seed, device, signal, onProgress } = FIT_CHECKS;
const checkHierarchy = check.options({
  steps: check.integer(0),
  subspaceSteps: check.integer(0),
  pi: check.positive,
  tau: check.positive,
});

export const checkForm = check.oneOf('e', 'm');
export const checkAdaptOptions = check.options({ project: check.boolean, signal });
export const checkPcaOptions = check.options({
  rank: check.integer(0),
  form: checkForm,
  kernel,
  noise: hyperparameter('positive'),
  mean,
  inducing: (value) => value,
  optimize: check.boolean,
  em: (value, name): HierarchyOptions =>
    check.isRecord(value) ? checkHierarchy(value, name) : check.boolean(value, name) ? {} : { steps: 0 },
  iterations: check.integer(1),
  seed,
  device,
  signal,
  onProgress,
});

export function readTasks(tasks: unknown): Task[] {
  if (!Array.isArray(tasks) || tasks.length === 0) {
    throw invalidInput(`tasks is ${Array.isArray(tasks) ? 'empty' : describe(tasks)}. Pass a list of { X, y }.`);
  }
  let columns: number | undefined;
  return Array.from(tasks, (task, i) => {
    if (!check.isRecord(task)) throw invalidInput(`tasks[${i}] is ${describe(task)}. Pass { X, y }.`);
    const x = readPoints(task.X, `tasks[${i}].X`, columns);
    columns = x.shape[1];
    return { x, y: readColumn(task.y, `tasks[${i}].y`, x.shape[0], `tasks[${i}].X`) };
  });
}
