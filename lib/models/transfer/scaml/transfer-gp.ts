import { type ArrayInput, readColumn, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidInput } from '../../../errors.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { joinObservations, readRows } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { Model, type RowDensities } from '../../../gp/model.js';
import { CONDITION_CHECKS, type ConditionOptions, type FitOptions } from '../../../gp/options.js';
import type { ExecutorOptions } from '../../../jobs/executor.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Hyperparameter } from '../../../optim/hyperparameter.js';
import { evaluate } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { transferFamily } from './family.js';
import { type State, solveTarget } from './target.js';

/** The data of an earlier task, and any options of its own GP. */
export interface TransferSource extends Pick<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize'> {
  X: ArrayInput;
  y: ArrayInput;
}

/** The options of `TransferGP.fit`. */
export interface TransferOptions
  extends Pick<FitOptions, 'noise' | 'seed' | 'device' | 'signal' | 'onProgress'>,
    Pick<FitOptions, 'precision'>,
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

/** Fitted values in the user's units. With `sources`, they are valid options for another fit. */
export interface TransferHyperparameters extends Hyperparameters {
  readonly weights: Float64Array;
}

const checkCondition = check.options(CONDITION_CHECKS);

/** Regression on a new task that learns how much it resembles each earlier one, in time linear in their number. */
@keepsDevice
export class TransferGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = transferFamily;
  /** Of the target's and every source's values together, under `jointCovariance`. */
  readonly jointLogMarginalLikelihood: number;
  declare logPredictiveDensity: RowDensities;
  readonly #state: State;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
    this.jointLogMarginalLikelihood = state.sources.states.reduce(
      (sum, source) => sum + source.logMarginalLikelihood,
      state.logMarginalLikelihood,
    );
  }

  /**
   * Fits a GP to each source, and then the target's inputs X [n, d] and values y [n], which may both be empty.
   * `logMarginalLikelihood` is that of y given the sources.
   */
  static fit(X: ArrayInput, y: ArrayInput, options: TransferOptions): Promise<TransferGP> {
    return fitModel(TransferGP, X, y, options);
  }

  /** Those of the target. */
  get hyperparameters(): TransferHyperparameters {
    const { kernel, noise, mean, weights, target } = this.#state;
    return { kernel, noise: target.known?.slice() ?? noise, mean, weights: weights.slice() };
  }

  /** Each source's data and fitted values. As `options.sources`, they give the same GPs without learning them again. */
  get sources(): {
    X: Shaped;
    y: Float64Array;
    kernel: Kernel;
    noise: number | Float64Array;
    mean: number;
    optimize: false;
  }[] {
    return this.#state.sources.states.map(({ regression: { observations, mean }, kernel, noise }) => {
      const { x, y, noise: known } = structuredClone(observations);
      return { X: x, y, kernel, noise: noise ?? (known as Float64Array), mean, optimize: false };
    });
  }

  /** A new model that has also seen these rows of the target, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: ConditionOptions): Promise<TransferGP> {
    const { sources, target, noise: shared } = this.#state;
    const x = this.readPoints(X);
    const { noise, ...run } = checkCondition(options, 'options');
    const { noise: known, ...rows } = joinObservations(
      { ...target, noise: target.known },
      shared,
      readRows(x, y, noise, 'allowed'),
    );
    return this.derive(run, (context) =>
      solveTarget(
        { ...this.#state, sources: sources.heldBy(context), target: { ...rows, known }, history: context.history() },
        context,
      ),
    );
  }

  /**
   * The prior covariance [m, m] of the tasks' functions at the points X [m, d]. `tasks` gives each point's: a source's
   * position, or the number of sources for the target. It is Σ gₛ(x)gₛ(x′)kₛ, plus k within the target, where gₛ is
   * 1 for source s, its weight for the target, and otherwise 0.
   */
  async jointCovariance(X: ArrayInput, tasks: ArrayInput): Promise<Shaped> {
    const { sources, kernel, weights } = this.#state;
    const points = this.readPoints(X);
    const labels = readColumn(tasks, 'tasks', points.shape[0], 'X');
    const target = weights.length;
    const bad = labels.findIndex((task) => !Number.isInteger(task) || task < 0 || task > target);
    if (bad >= 0)
      throw invalidInput(`tasks[${bad}] is ${labels[bad]}. Use a source's position, or ${target} for the target.`);
    const term = (k: Kernel, own: number, weight: number) => {
      const g = tensor(labels.map((task) => (task === target ? weight : Number(task === own))));
      return k.operator(tensor(points)).dense().mul(g).mul(g.expand(1));
    };
    const matrix = () =>
      sources.states.reduce((sum, source, m) => sum.add(term(source.kernel, m, weights[m])), term(kernel, target, 1));
    return (await evaluate(matrix)) as Shaped;
  }
}
