import { type ArrayInput, readColumn, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { meanOf } from '../../../data/statistics.js';
import type { Forecaster } from '../../../gp/batches.js';
import { hyperparametersOf, joinObservations, withObservations } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { type Loader, Model } from '../../../gp/model.js';
import { isPerRow, readVariances } from '../../../gp/noise.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { owning } from '../../../gp/owning.js';
import type { Posterior } from '../../../gp/posterior.js';
import type { PredictorSettings } from '../../../gp/predictor.js';
import { Regression } from '../../../gp/regression.js';
import { blocksFor, planFor, suitedToNoise } from '../../../gp/solvers/plan.js';
import { fitHyperparameters } from '../../../gp/training.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { checkExecutor, type Executor, type ExecutorOptions } from '../../../jobs/executor.js';
import { matern52 } from '../../../kernels/stationary.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { fromRecord, toRecord } from './record.js';
import { overShards } from './sharded-prediction.js';
import { canShard, type ExactState, posteriorOf, restoreState, solveState, withVarianceCache } from './state.js';

/** The options of `GaussianProcess.fit`. */
export interface ExactOptions extends FitOptions, ExecutorOptions {}

/** The options of an exact GP's `condition`. */
export interface ConditionOptions extends RunOptions {
  /** The new rows' noise variances: required if each row had its own, and otherwise the model's. */
  noise?: number | ArrayInput;
}

const checkOptions = check.options({ ...FIT_CHECKS, executor: checkExecutor });
const checkCondition = check.options({ noise: (value) => value, executor: checkExecutor, signal: check.signal });
const checkNoise = hyperparameter('nonNegative');

function predictorSettings(state: ExactState, height: number): PredictorSettings {
  return { posterior: () => posteriorOf(state), ...blocksFor(state.plan, height) };
}

export async function fitState(X: ArrayInput, y: ArrayInput, options?: ExactOptions): Promise<ExactState> {
  const x = readPoints(X, 'X');
  const [rows] = x.shape;
  const targets = readColumn(y, 'y', rows, 'X');
  const given = checkOptions(options, 'options');
  const {
    kernel = matern52(),
    optimize = {},
    solver = {},
    precision = 'float64',
    seed = 0,
    memory,
    executor,
    signal,
    onProgress,
  } = given;
  const known = isPerRow(given.noise) ? readVariances(given.noise, rows) : undefined;
  const noise = known ? undefined : checkNoise(given.noise === undefined ? {} : given.noise, 'options.noise');
  signal?.throwIfAborted();

  const settings = { solver, memory, precision, seed };
  const plan = planFor(rows, 'prediction', settings);
  const regression = new Regression({ x, y: targets, noise: known }, given.mean ?? meanOf(targets), precision);
  return owning(regression, async () => {
    const { training, ...learned } = await fitHyperparameters(
      regression,
      { kernel, noise, optimize, executor, signal, onProgress },
      { ...settings, unbiased: optimize && optimize.method === 'adagrad' },
    );
    onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows });
    const fitted = { regression, ...learned };
    return solveState({ ...fitted, settings, plan: suitedToNoise(plan, fitted, settings) }, signal, training, executor);
  });
}

/** Exact Gaussian process regression. */
@keepsDevice
export class GaussianProcess extends Model {
  readonly #state: ExactState;
  readonly #height: number;
  readonly #cache: DeviceArray[] = [];

  /** @internal `height` is the most numbers that one point's variance holds at a time. */
  constructor(state: ExactState, height = state.regression.rows) {
    super(
      state.logMarginalLikelihood,
      state.report,
      state.regression.observations.x.shape[1],
      predictorSettings(state, height),
    );
    this.#height = height;
    this.#state = state;
  }

  /**
   * Fits a GP to inputs X [n, d] and targets y [n], in any units. Whatever the options leave out is
   * initialised, bounded and given a weak prior from the data.
   */
  @takesDevice
  static async fit(X: ArrayInput, y: ArrayInput, options?: ExactOptions): Promise<GaussianProcess> {
    return new GaussianProcess(await fitState(X, y, options));
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): Hyperparameters {
    return hyperparametersOf(this.#state);
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: ConditionOptions & ExecutorOptions): Promise<this> {
    const x = this.readPoints(X);
    const [added] = x.shape;
    const targets = readColumn(y, 'y', added, 'X');
    const { noise, executor, signal } = checkCondition(options, 'options');
    const known = noise === undefined ? undefined : readVariances(noise, added);
    const observations = joinObservations(this.#state, { x, y: targets, noise: known });
    const { settings } = this.#state;
    const plan = planFor(observations.y.length, 'prediction', settings);
    const fitted = withObservations(this.#state, observations);
    const definition = { ...fitted, settings, plan: suitedToNoise(plan, fitted, settings) };
    const model = await this.successor(
      await owning(definition.regression, () => solveState(definition, signal, undefined, executor)),
    );
    model.table = this.table;
    return model;
  }

  /** @internal The traced posterior, for acquisition functions and models built on this one. */
  override posterior(): Posterior {
    return posteriorOf(this.#state);
  }

  /** @internal A model of this class. */
  protected async successor(state: ExactState): Promise<this> {
    return new GaussianProcess(state) as this;
  }

  /** @internal A variance by CG costs many products with the whole matrix, so those are what is divided. */
  protected override spread(executor: Executor, cached: boolean): Forecaster {
    return canShard(this.#state) && !cached ? overShards(executor, this.#state) : super.spread(executor, cached);
  }

  /** @internal */
  protected override async cacheVariances(signal?: AbortSignal): Promise<PredictorSettings | undefined> {
    if (this.#state.plan.method !== 'cg') return undefined;
    const cached = await withVarianceCache(this.#state, signal);
    this.#cache.push(...cached.factors.arrays);
    return predictorSettings(cached, this.#height);
  }

  /** @internal */
  protected sharedNoise(): number | undefined {
    return this.#state.noise;
  }

  /** @internal */
  protected record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    const { regression, weights, factors } = this.#state;
    for (const resource of [regression, weights, ...factors.arrays, ...this.#cache]) resource.dispose();
  }
}

export const loadGaussianProcess: Loader = (record, covarianceOf) => {
  const { definition, saved } = fromRecord(record, covarianceOf);
  return async (signal) =>
    new GaussianProcess(await owning(definition.regression, () => restoreState(definition, saved, signal)));
};
