import type { ArrayInput } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { hyperparametersOf, readRows } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { Model, type Prediction, type RowDensities } from '../../../gp/model.js';
import {
  CONDITION_CHECKS,
  type ConditionOptions,
  type FitOptions,
  type RegressionSolver,
} from '../../../gp/options.js';
import type { Parts } from '../../../gp/parts.js';
import { checkExecutor, type ExecutorOptions } from '../../../jobs/executor.js';
import type { Mean } from '../../../means/mean.js';
import type { Noise } from '../../../noise/noise.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import type { Transform } from '../../../transforms/transform.js';
import { type ExactState, exactFamily, leaveOneOut, withMoreRows } from './family.js';

/** The options of `GaussianProcess.fit`. */
export interface ExactOptions extends FitOptions, ExecutorOptions {}

/** The options of `GaussianProcess.fit`, with parts that are learned along with the kernel. */
export interface RegressionOptions extends Omit<ExactOptions, 'mean' | 'noise' | 'solver'> {
  /** `auto` is always exact: `state-space` where that applies and is quicker, then Cholesky, then conjugate gradients. */
  solver?: RegressionSolver;
  /** A fixed prior mean, or a learned one such as `means.linear()`. Left out, it is the mean of the targets. */
  mean?: number | Mean;
  /** The variance of the noise, known variances for the rows, or a model of it such as `noises.varying()`. */
  noise?: ExactOptions['noise'] | Noise;
  /** A map of the targets, such as `transforms.log()`, after which they are Gaussian. Results are in their own units. */
  transform?: Transform;
  /** The parts together, as `hyperparameters` gives them, which leaves `mean` and `noise` for their constants. */
  parts?: Parts;
}

const checkCondition = check.options({ ...CONDITION_CHECKS, executor: checkExecutor });

/** Exact Gaussian process regression. */
@keepsDevice
export class GaussianProcess extends Model {
  /** @internal */
  static readonly family: ModelFamily<ExactState> = exactFamily;
  declare logPredictiveDensity: RowDensities;
  readonly #state: ExactState;
  #transformed?: GaussianProcess;

  /** @internal */
  constructor(state: ExactState, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /**
   * Fits a GP to inputs X [n, d] and targets y [n], in any units. Whatever the options leave out is
   * initialised, bounded and given a weak prior from the data.
   */
  static fit(X: ArrayInput, y: ArrayInput, options?: ExactOptions): Promise<GaussianProcess>;
  static fit(X: ArrayInput, y: ArrayInput, options?: RegressionOptions): Promise<GaussianProcess>;
  static fit(X: ArrayInput, y: ArrayInput, options?: RegressionOptions): Promise<GaussianProcess> {
    return fitModel(GaussianProcess, X, y, options);
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): Hyperparameters {
    return hyperparametersOf(this.#state);
  }

  /** The training rows that a robust noise model has set apart. */
  get outliers(): number[] {
    const { extra = [] } = this.#state.regression.observations;
    return [...extra.keys()].filter((row) => extra[row] > 0);
  }

  /** @internal A view of this model whose results are of the targets after any transform, and so Gaussian. */
  gaussian(): GaussianProcess {
    this.checkLive();
    if (!this.#state.regression.parts.transform) return this;
    this.#transformed ??= new GaussianProcess({ ...this.#state, transformed: true }, []);
    return this.#transformed;
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: ConditionOptions & ExecutorOptions): Promise<this> {
    const x = this.readPoints(X);
    const { noise, ...run } = checkCondition(options, 'options');
    const [state, added] = [this.#state, readRows(x, y, noise, 'allowed')];
    return this.derive(run, async (context) => this.assess(await withMoreRows(state, added, context)));
  }

  /**
   * The mean and variance of each training row's target, as the other rows predict it under the same
   * hyperparameters. The variance includes the noise. By conjugate gradients it takes a solve for each row.
   */
  async leaveOneOut(options?: RunOptions): Promise<Prediction> {
    this.checkLive();
    const moments = await leaveOneOut(this.#state, check.runOptions(options, 'options').signal);
    return { ...moments, shape: [moments.mean.length] };
  }

  /**
   * The posterior [m, terms] of each term of a kernel that is a sum, such as a trend and a season. With the prior mean
   * they add up to the function, after any transform.
   */
  components(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    return this.predictTerms(X, options);
  }

  /** @internal What this class adds to the report of a solve. */
  protected async assess(state: ExactState): Promise<ExactState> {
    return state;
  }
}
