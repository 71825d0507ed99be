import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidInput } from '../../../errors.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { readRows } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { Model, type RowDensities } from '../../../gp/model.js';
import type { FitOptions } from '../../../gp/options.js';
import type { Hyperparameter } from '../../../optim/hyperparameter.js';
import type { OptimizerOptions } from '../../../optim/learn.js';
import { evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Population } from './common-prior.js';
import { type Member, noiseOf, observed, pcaFamily, type State, single } from './family.js';
import { type Gaussian, GEOMETRIES } from './geometry.js';
import { gaussiansOf, tracedSubspace } from './subspace.js';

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
export interface PcaOptions
  extends Pick<FitOptions, 'mean' | 'seed' | 'device' | 'signal' | 'onProgress'>,
    Pick<FitOptions, 'precision'> {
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

/** The options of `GPPCA.fit`, with settings for the optimiser that learns the kernel and the noise that EM starts from. */
export interface PcaOptimizerOptions extends Omit<PcaOptions, 'optimize'> {
  optimize?: boolean | OptimizerOptions;
}

/** The options of `adapt`. */
export interface AdaptOptions extends RunOptions {
  /** `false` gives the task's own posterior under the learned prior, which suits a task with many rows. */
  project?: boolean;
}

const checkAdapt = check.options({ project: check.boolean, signal: check.signal });

/**
 * Principal components of many related tasks' GP posteriors. As fitted, it predicts a task of which nothing has been
 * seen. `adapt` and `task` give the same model placed at one task.
 */
@keepsDevice
export class GPPCA extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = pcaFamily;
  declare logPredictiveDensity: RowDensities;
  readonly #population: Population;
  readonly #member: Member;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#population = state.population;
    this.#member = state.member;
  }

  /** Fits tasks that each have their own inputs X [n, d] and values y [n], in any units. */
  static fit(tasks: readonly { X: ArrayInput; y: ArrayInput }[], options?: PcaOptions): Promise<GPPCA>;
  static fit(tasks: readonly { X: ArrayInput; y: ArrayInput }[], options?: PcaOptimizerOptions): Promise<GPPCA>;
  static fit(tasks: unknown, options?: PcaOptimizerOptions): Promise<GPPCA> {
    return fitModel(GPPCA, tasks, options);
  }

  /** The kernel and the mean from which EM started, and the noise at which it ended. */
  get hyperparameters(): Hyperparameters {
    const { kernel, mean } = this.#population.basis;
    return { kernel, noise: noiseOf(this.#population), mean };
  }

  /** Each training task's position [tasks, rank]. The columns are centred and uncorrelated, and fall in variance. */
  get weights(): Shaped {
    return structuredClone(this.#population.subspace.weights);
  }

  /** The position [rank] of the task that `adapt` or `task` projected. */
  get coordinates(): Float64Array | undefined {
    return this.#member.coordinates?.slice();
  }

  /** What the subspace loses: the sum of the KL divergences between the training tasks and their projections. */
  get divergence(): number {
    return this.#population.divergence;
  }

  /** The model of a new task, from its rows alone. Its `logMarginalLikelihood` is theirs under the learned prior. */
  async adapt(X: ArrayInput, y: ArrayInput, options?: AdaptOptions): Promise<GPPCA> {
    const task = readRows(this.readPoints(X), y, undefined, 'allowed');
    const { project = true, signal } = checkAdapt(options, 'options');
    return this.#at(signal, () => observed(this.#population, this.#population.prior, task, project, signal));
  }

  /** The model of this task after more of its rows. They update its posterior, which then leaves the subspace. */
  async condition(X: ArrayInput, y: ArrayInput, options?: RunOptions): Promise<GPPCA> {
    const task = readRows(this.readPoints(X), y, undefined, 'allowed');
    const { signal } = check.runOptions(options, 'options');
    return this.#at(signal, () => observed(this.#population, this.#member.belief, task, false, signal));
  }

  /** The model of a training task: its projection. */
  async task(index: number, options?: RunOptions): Promise<GPPCA> {
    this.checkLive();
    const { subspace, form } = this.#population;
    const [count, rank] = subspace.weights.shape;
    if (!Number.isInteger(index) || index < 0 || index >= count) {
      throw invalidInput(`There is no task ${index}. Use a position from 0 to ${count - 1}.`);
    }
    const coordinates = subspace.weights.data.slice(index * rank, (index + 1) * rank);
    const { signal } = check.runOptions(options, 'options');
    const trace = () =>
      single(gaussiansOf(GEOMETRIES[form], tracedSubspace(subspace), tensor({ data: coordinates, shape: [1, rank] })));
    return this.#at(signal, async () => ({
      belief: (await evaluate(trace, { signal })) as Gaussian<Shaped>,
      coordinates,
      logEvidence: this.logMarginalLikelihood,
    }));
  }

  /** The same population, placed at another task. */
  #at(signal: AbortSignal | undefined, place: () => Promise<Member>): Promise<GPPCA> {
    return this.derive({ signal }, async () => ({ population: this.#population, member: await place() }));
  }
}
