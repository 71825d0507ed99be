import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import {
  joinOutputs,
  type OutputData,
  type OutputTable,
  readNewTable,
  readOutputTable,
} from '../../../data/outputs.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import type { SamplerOptions } from '../../../gp/kronecker/matheron.js';
import { Model, type OutputDensities } from '../../../gp/model.js';
import type { FitOptions } from '../../../gp/options.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Hyperparameter } from '../../../optim/hyperparameter.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { type MultiTaskReport, multiTaskFamily, type State, solveTasks, tableFor } from './family.js';
import type { MultiTaskOptimizeOptions } from './learning.js';
import type { Approximation } from './plan.js';

/** How the covariance between tasks is parameterised. */
export interface TaskCovarianceOptions {
  /**
   * `lowRank`, the default, is WWᵀ plus a diagonal. `cholesky` is LLᵀ, and `positive` keeps L's entries
   * positive. `embedding` is an RBF kernel of a learned point for each task.
   */
  form?: 'lowRank' | 'cholesky' | 'positive' | 'embedding';
  /** The columns of W, by default one for each task, or of the embedding, by default 2. */
  rank?: number;
  /** A starting matrix [tasks, tasks], in the targets' units. */
  value?: ArrayInput;
  /** Keep the starting matrix. */
  fixed?: boolean;
  /** The concentration η of an LKJ prior on the correlations; above 1 it favours weak ones. */
  lkj?: number;
  /** For `embedding`: known features [tasks, c], set beside the learned ones. */
  contexts?: ArrayInput;
}

/** A starting matrix, or a fuller specification. */
export type TaskCovariance = ArrayInput | TaskCovarianceOptions;

/** The options of `MultiTaskGP.fit`. */
export interface MultiTaskOptions extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize'> {
  /** `kernels.matern52()` by default. A list gives a sum, in which each kernel has its own task covariance. */
  kernel?: Kernel | readonly Kernel[];
  /** With a list of kernels: a list as long, or one set of options for all. */
  taskCovariance?: TaskCovariance | readonly TaskCovariance[];
  /** The noise variance of each task. A number starts them all. */
  noise?: Hyperparameter<number | ArrayLike<number>>;
  /** A fixed prior mean, or one for each task. Left out, it is the mean of each task's targets. */
  mean?: number | ArrayLike<number>;
  optimize?: boolean | MultiTaskOptimizeOptions;
  approximation?: Approximation;
  sampler?: SamplerOptions['method'] | SamplerOptions;
}

/** Fitted values in the user's units, which are also valid options for another fit. */
export interface MultiTaskHyperparameters {
  /** A list, if the prior is a sum of several terms. */
  readonly kernel: Kernel | readonly Kernel[];
  /** [tasks, tasks], or one for each kernel. */
  readonly taskCovariance: Shaped | readonly Shaped[];
  readonly noise: Float64Array;
  readonly mean: Float64Array;
}

/**
 * Exact regression of several related outputs, with any gaps: Bonilla, Chai and Williams, "Multi-task
 * Gaussian Process Prediction". Tasks i and j have the covariance k(x, x′)·K[i, j], or a sum of such terms.
 */
@keepsDevice
export class MultiTaskGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = multiTaskFamily;
  declare readonly report: MultiTaskReport;
  declare logPredictiveDensity: OutputDensities;
  readonly #state: State;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] to targets Y [n, tasks], in which `NaN` or `null` means not observed. */
  static fit(X: ArrayInput, Y: OutputTable, options?: MultiTaskOptions): Promise<MultiTaskGP>;
  /** Fits tasks that each have inputs of their own. */
  static fit(tasks: readonly OutputData[], options?: MultiTaskOptions): Promise<MultiTaskGP>;
  static fit(...args: unknown[]): Promise<MultiTaskGP> {
    return fitModel(MultiTaskGP, ...args);
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): MultiTaskHyperparameters {
    const { terms, noise, table } = this.#state;
    const oneOrAll = <T>(items: T[]): T | T[] => (items.length === 1 ? items[0] : items);
    return {
      kernel: oneOrAll(terms.map(({ kernel }) => kernel)),
      taskCovariance: oneOrAll(terms.map(({ tasks }) => structuredClone(tasks))),
      noise: noise.slice(),
      mean: table.units.mean.slice(),
    };
  }

  /** The learned correlations [tasks, tasks] between the tasks' latent functions at one input. */
  get correlations(): Shaped {
    return structuredClone(this.#state.correlations);
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, Y: OutputTable, options?: RunOptions): Promise<MultiTaskGP> {
    const { table, terms, noise, settings } = this.#state;
    const added = readNewTable(this.readPoints(X), Y, noise.length);
    const outputs = joinOutputs(readOutputTable(table.x, table.y), added);
    return this.derive(check.runOptions(options, 'options'), (context) =>
      solveTasks(
        { table: context.own(tableFor(outputs, table.units.mean)), terms, noise, settings },
        context.history(),
        context,
      ),
    );
  }
}
