import type { ArrayInput } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { type Hyperparameter, hyperparameter } from '../../../optim/hyperparameter.js';
import {
  type CommonOptions,
  checkNaturalRate,
  checkOptimize,
  commonChecks,
  listOf,
  type PerOutput,
  perOutput,
  type StochasticOptions,
} from '../options.js';

/** One sparse process. What it leaves out comes from the model's options. */
export interface ProcessOptions {
  /** `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** How many inducing points, 100 by default, or the points [m, d] to start from. */
  inducing?: number | ArrayInput;
}

/** How a `CollaborativeGP` is trained. Giving `batch`, `outputs` or a rate asks for minibatches, however few the points. */
export interface CollaborativeOptimizeOptions extends StochasticOptions {
  /** The most outputs in a step; all by default. */
  outputs?: number;
  /** The length of a natural-gradient step, at most 1; 0.1 by default. */
  naturalRate?: number;
}

/** The options of `CollaborativeGP.fit`. */
export interface CollaborativeOptions extends CommonOptions, ProcessOptions {
  /** The processes that all outputs mix: how many, 2 by default; a list; or `auto` to add them while the bound rises. */
  shared?: number | 'auto' | readonly ProcessOptions[];
  /** Whether an output also has a process of its own, as it does by default among several; or that process. */
  individual?: PerOutput<boolean | ProcessOptions>;
  /** [outputs, shared], in the outputs' units; or one number for all. */
  weights?: Hyperparameter;
  /** `false` keeps every starting value, and fits only the posterior. */
  optimize?: boolean | CollaborativeOptimizeOptions;
}

const PROCESS_CHECKS = { kernel: checkKernel, inducing: (value: unknown) => value };
const checkProcess = check.options(PROCESS_CHECKS);

function checkShared(value: unknown, name: string) {
  if (value === 'auto') return value;
  return Array.isArray(value) && value.length > 0
    ? listOf(checkProcess)(value, name)
    : check.integer(1, 256)(value, name);
}

function checkIndividual(value: unknown, name: string) {
  return check.isRecord(value) ? checkProcess(value, name) : check.boolean(value, name) && checkProcess({}, name);
}

export function readOptions(options: unknown, outputs: number) {
  return check.options({
    ...PROCESS_CHECKS,
    shared: checkShared,
    individual: perOutput(checkIndividual, outputs),
    weights: hyperparameter('real', 2),
    optimize: checkOptimize({ outputs: check.integer(1), naturalRate: checkNaturalRate }),
    ...commonChecks(outputs),
  })(options, 'options');
}

export type Settings = ReturnType<typeof readOptions>;
export type ProcessSettings = ReturnType<typeof checkProcess>;
