import type { ArrayInput } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { checkSolver, type FitOptions } from '../../../gp/options.js';
import { checkExecutor, type ExecutorOptions } from '../../../jobs/executor.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { Flow, type FlowLayer } from '../../../likelihoods/flows.js';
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

/** The score of output j for output i is LeakyReLU(Gᵢⱼwᵢⱼ + cᵢⱼ), where G is the outputs' similarity. */
export interface AttentionOptions {
  /** w, [outputs, outputs]. */
  weights?: Hyperparameter;
  /** c, [outputs, outputs]. */
  offsets?: Hyperparameter;
  /** Where outputs have different inputs: the square matrix that aligns their smoothed values. */
  alignment?: Hyperparameter;
}

/** How a `GraphicalGP` is trained. `batch`, `rate`, `naturalRate` and `inducing` are for flows. */
export interface GraphicalOptimizeOptions extends StochasticOptions {
  /** The most rows of each output that the exact likelihood is learned from: 2,000 by default. Predictions use all. */
  rows?: number;
  /** The length of a natural-gradient step, at most 1; 0.2 by default. */
  naturalRate?: number;
}

/** A request for some outputs' share of the loss. It is plain data, which may be sent to another thread or machine. */
export interface ShareRequest {
  readonly theta: ArrayLike<number>;
  readonly outputs: readonly number[];
  readonly parents: readonly (readonly number[])[];
  /** The most rows of each output to use. */
  readonly rows: number;
}

/** Those outputs' part of the loss and of its gradient. */
export interface Share {
  readonly value: number;
  readonly gradient: ArrayLike<number>;
  /** How far the value can be trusted, if conjugate gradients estimated it. */
  readonly uncertainty?: number;
}

/** What `GraphicalGP.worker` makes, or any function that forwards to one. */
export type GraphicalWorker = (request: ShareRequest) => Promise<Share>;

/** The options of `GraphicalGP.fit`. */
export interface GraphicalOptions extends CommonOptions, ExecutorOptions, Pick<FitOptions, 'solver'> {
  /** Each output's own kernel, in its units; `kernels.matern52()` by default. */
  kernel?: PerOutput<Kernel>;
  /** Each output's own constant mean, where it starts or as a fuller specification. A number in `mean` is fixed. */
  offset?: PerOutput<Hyperparameter<number>>;
  attention?: AttentionOptions;
  /** The outputs that each may attend to; all the others by default. */
  parents?: readonly (readonly number[])[];
  /** An edge with less attention than this is unlinked in training; 0.01 by default. */
  threshold?: number;
  /** The positive weight of each output's likelihood; 1 by default. */
  importance?: PerOutput<number>;
  /** Passes each output's function through a flow: three `sal` layers, these layers, or a list of layers for each output. */
  flow?: boolean | readonly FlowLayer[] | readonly (readonly FlowLayer[])[];
  /** With a flow: how many inducing points each output has, 100 by default; or a list with each one's count or points. */
  inducing?: PerOutput<number | ArrayInput>;
  /** Without a flow: the outputs' likelihoods are shared out among these, and their gradients summed. */
  workers?: readonly GraphicalWorker[];
  /** `false` keeps every starting value. */
  optimize?: boolean | GraphicalOptimizeOptions;
}

export function checkParents(outputs: number): check.Check<number[][]> {
  return (value, name) => {
    const lists = listOf(listOf(check.integer(0, outputs - 1)))(value, name);
    if (lists.length !== outputs)
      throw invalidOption(`${name} has ${lists.length} lists, but there are ${outputs} outputs. Pass one for each.`);
    const own = lists.findIndex((parents, i) => parents.includes(i));
    if (own >= 0) throw invalidOption(`${name}[${own}] has the output itself, which always counts. List only others.`);
    return lists.map((parents) => [...new Set(parents)].sort((a, b) => a - b));
  };
}

function checkFlows(outputs: number): check.Check<Flow[] | undefined> {
  return (value, name) => {
    if (value === false) return undefined;
    if (Array.isArray(value) && Array.isArray(value[0])) return perOutput(Flow.read, outputs)(value, name);
    return new Array(outputs).fill(Flow.read(value === true ? ['sal', 'sal', 'sal'] : value, name));
  };
}

export function readOptions(options: unknown, outputs: number) {
  const matrix = hyperparameter('real', 2);
  const settings = check.options({
    kernel: perOutput(checkKernel, outputs),
    offset: perOutput(hyperparameter('real'), outputs),
    attention: check.options({ weights: matrix, offsets: matrix, alignment: matrix }),
    parents: checkParents(outputs),
    threshold: check.nonNegative,
    importance: perOutput(check.positive, outputs),
    flow: checkFlows(outputs),
    inducing: perOutput((value) => value, outputs),
    workers: listOf(check.callback<GraphicalWorker>()),
    executor: checkExecutor,
    solver: checkSolver,
    optimize: checkOptimize({ rows: check.integer(1), naturalRate: checkNaturalRate }),
    ...commonChecks(outputs),
  })(options, 'options');
  const misplaced = (settings.flow ? (['workers', 'solver'] as const) : (['inducing'] as const)).find(
    (name) => settings[name],
  );
  if (misplaced)
    throw invalidOption(
      `options.${misplaced} is for a model ${settings.flow ? 'without' : 'with'} a flow. Leave it out.`,
    );
  if (settings.workers && settings.executor)
    throw invalidOption('options.workers and options.executor conflict. Leave one out.');
  if (settings.mean && settings.offset) throw invalidOption('options.mean and options.offset conflict. Leave one out.');
  return settings;
}

export type Settings = ReturnType<typeof readOptions>;
