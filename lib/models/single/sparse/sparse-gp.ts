import { type ArrayInput, joinValues, readColumn, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { meanOf } from '../../../data/statistics.js';
import {
  columnOf,
  hyperparametersOf,
  joinObservations,
  readRecord,
  recordOf,
  withObservations,
} from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { affordableRank } from '../../../gp/inducing/low-rank.js';
import { type Loader, Model } from '../../../gp/model.js';
import { owning } from '../../../gp/owning.js';
import type { Posterior } from '../../../gp/posterior.js';
import { varianceRows } from '../../../gp/predictor.js';
import { Regression } from '../../../gp/regression.js';
import { fitHyperparameters } from '../../../gp/training.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { matern52 } from '../../../kernels/stationary.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import type { ConditionOptions } from '../exact/gaussian-process.js';
import { solveState as solveVariational } from '../variational/state.js';
import { VariationalGP } from '../variational/variational-gp.js';
import { readObservations, readPositiveVariances } from './common.js';
import { greedyPoints, requireRoom } from './inducing.js';
import {
  checkSparseOptions,
  countOf,
  coversRows,
  isCorrected,
  readInducing,
  readSettings,
  type Settings,
  type SparseOptions,
  settingsFrom,
} from './options.js';
import { correct, posteriorOf, type SparseReport, type SparseState, solveState } from './state.js';
import { type Learned, learnSparse, type Request } from './training.js';
import { variationalDefinition } from './variational.js';

/** The options of a `SparseGP`'s `condition`. */
export interface SparseConditionOptions extends ConditionOptions {
  /** New inducing points [m, d], or how many to choose afresh from all the rows. By default they stay. */
  inducing?: number | ArrayInput;
}

const checkCondition = check.options({ noise: (value) => value, inducing: (value) => value, signal: check.signal });

/** With every row an inducing point, each method's objective is the exact likelihood. */
async function learnExactly(regression: Regression, request: Request, { seed }: Settings): Promise<Learned> {
  const fitted = await fitHyperparameters(regression, request, { solver: {}, precision: 'float64', seed });
  return { ...fitted, mean: regression.mean, inducing: regression.observations.x };
}

/** Gaussian process regression through m inducing points, in memory of order nm. */
@keepsDevice
export class SparseGP extends Model {
  declare readonly report: SparseReport;
  readonly #state: SparseState;

  /** @internal */
  constructor(state: SparseState) {
    const [count, columns] = state.inducing.shape;
    super(state.logMarginalLikelihood, state.report, columns, {
      posterior: () => posteriorOf(state),
      blockRows: varianceRows(count),
      tolerance: 0,
    });
    this.#state = state;
  }

  /**
   * Fits inputs X [n, d] and targets y [n], in any units. Inducing points are chosen greedily, and then
   * learned with the hyperparameters. Asking for as many as there are rows gives the exact GP.
   */
  @takesDevice
  static async fit(X: ArrayInput, y: ArrayInput, options?: SparseOptions): Promise<SparseGP> {
    const given = checkSparseOptions(options, 'options');
    const { kernel = matern52(), optimize = {}, signal, onProgress } = given;
    const { observations, noise } = readObservations(X, y, given.noise);
    const [rows, columns] = observations.x.shape;
    const inducing =
      given.inducing === undefined ? affordableRank(rows, given.memory) : readInducing(given.inducing, columns);
    const exact = coversRows(inducing, rows);
    const settings = settingsFrom(given, countOf(inducing), exact);
    requireRoom(rows, exact ? rows : settings.count, settings.blockSize);
    signal?.throwIfAborted();

    const request = { kernel, noise, inducing, fixedMean: given.mean !== undefined, optimize, signal, onProgress };
    const centred = new Regression(observations, given.mean ?? meanOf(observations.y), 'float64');
    const learning = (exact ? learnExactly : learnSparse)(centred, request, settings);
    const { mean, training, ...learned } = await learning.finally(() => centred.dispose());

    const definition = { regression: new Regression(observations, mean, 'float64'), ...learned, settings };
    return owning(definition.regression, async () => {
      onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows });
      return new SparseGP(await solveState(definition, await correct(definition, signal), signal, training));
    });
  }

  /** The fitted values in the user's units, which are also valid options for another fit of any GP. */
  get hyperparameters(): Hyperparameters {
    return hyperparametersOf(this.#state);
  }

  /** The inducing points [m, d]. */
  get inducing(): Shaped {
    const { data, shape } = this.#state.inducing;
    return { data: data.slice(), shape: [...shape] };
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: SparseConditionOptions): Promise<SparseGP> {
    const state = this.#state;
    const x = this.readPoints(X);
    const [added, columns] = x.shape;
    const targets = readColumn(y, 'y', added, 'X');
    const { noise, signal, ...given } = checkCondition(options, 'options');
    const known = noise === undefined ? undefined : readPositiveVariances(noise, added);
    const observations = joinObservations(state, { x, y: targets, noise: known });
    const rows = observations.y.length;
    // A model that had too few rows for its inducing points grows into them.
    const kept = countOf(state.inducing) < state.settings.count ? state.settings.count : state.inducing;
    const wanted = given.inducing === undefined ? kept : readInducing(given.inducing, columns);
    const settings = { ...state.settings, count: countOf(wanted) };
    requireRoom(rows, coversRows(wanted, rows) ? rows : settings.count, settings.blockSize);

    const fitted = withObservations(state, observations);
    const model = await owning(fitted.regression, async () => {
      const inducing = typeof wanted === 'number' ? await greedyPoints(fitted, wanted, settings.seed, signal) : wanted;
      const definition = { ...fitted, inducing, settings };
      const start = state.correction && joinValues(state.correction.v, new Float64Array(added));
      return new SparseGP(await solveState(definition, await correct(definition, signal, start), signal));
    });
    model.table = this.table;
    return model;
  }

  /**
   * The posterior at the inducing points as a model without the rows, whose `condition` takes a time
   * that does not grow with them. CGLB's correction needs the rows, so its mean becomes SGPR's.
   */
  async toVariational(options?: RunOptions): Promise<VariationalGP> {
    const { signal } = check.runOptions(options, 'options');
    const model = new VariationalGP(await solveVariational(await variationalDefinition(this.#state, signal), signal));
    model.table = this.table;
    return model;
  }

  /** @internal The traced posterior, for acquisition functions and models built on this one. */
  override posterior(): Posterior {
    return posteriorOf(this.#state);
  }

  /** @internal */
  protected sharedNoise(): number | undefined {
    return this.#state.noise;
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    const { settings, inducing, correction } = this.#state;
    const v = correction && { v: columnOf(correction.v) };
    return recordOf(this.#state, { type: 'SparseGP', description: { settings }, arrays: { inducing, ...v } });
  }

  /** @internal */
  protected release(): void {
    for (const resource of [this.#state.regression, ...Object.values(this.#state.arrays)]) resource?.dispose();
  }
}

export const loadSparseGP: Loader = (record, covarianceOf) => {
  const { fitted, summary } = readRecord<SparseReport>(record, covarianceOf);
  const [rows, columns] = fitted.regression.observations.x.shape;
  const settings = readSettings((record.description as { settings: Settings }).settings);
  const inducing = readPoints(record.arrays.inducing, 'inducing', columns);
  const v = isCorrected(settings) ? readColumn(record.arrays.v, 'v', rows, 'X') : undefined;
  const correction = v && { v, steps: summary.report.iterations };
  return (signal) =>
    owning(fitted.regression, async () => {
      const state = await solveState({ ...fitted, inducing, settings }, correction, signal);
      return new SparseGP({ ...state, ...summary });
    });
};
