import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import { type OutputData, type OutputTable, readOutputs } from '../../../data/outputs.js';
import { fittedPrior } from '../../../gp/kronecker/input-prior.js';
import { type SeparablePosterior, sumOf } from '../../../gp/kronecker/matheron.js';
import { type Loader, Model } from '../../../gp/model.js';
import { owning } from '../../../gp/owning.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import { evaluate } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { type History, precisionWarnings } from '../../fields/report.js';
import { checkMultiTaskOptions, type MultiTaskOptions, readPerTask, readTerms } from './options.js';
import {
  type Definition,
  fromRecord,
  type MultiTaskReport,
  type State,
  solveState,
  tableFor,
  toRecord,
} from './state.js';
import { correlationOf } from './task-covariance.js';
import { fitHyperparameters } from './training.js';

/** Fitted values in the user's units, which are also valid options for another fit. */
export interface MultiTaskHyperparameters {
  /** A list, if the prior is a sum of several terms. */
  readonly kernel: Kernel | readonly Kernel[];
  /** [tasks, tasks], or one for each kernel. */
  readonly taskCovariance: Shaped | readonly Shaped[];
  readonly noise: Float64Array;
  readonly mean: Float64Array;
}

/** The correlations of the terms' sum, each weighted by its kernel's mean variance. */
async function correlationsOf({ table, terms }: Definition): Promise<Shaped> {
  const weighted = () =>
    terms.map(({ kernel, tasks }) =>
      tensor(tasks).mul(fittedPrior(kernel, table.points).variance(table.points).mean()),
    );
  return (await evaluate(() => correlationOf(sumOf(weighted())))) as Shaped;
}

/**
 * Exact regression of several related outputs, with any gaps: Bonilla, Chai and Williams, "Multi-task
 * Gaussian Process Prediction". Tasks i and j have the covariance k(x, x′)·K[i, j], or a sum of such terms.
 */
@keepsDevice
export class MultiTaskGP extends Model {
  declare readonly report: MultiTaskReport;
  readonly #state: State;
  readonly #correlations: Shaped;

  private constructor(state: State, correlations: Shaped) {
    super(state.logMarginalLikelihood, state.report, state.table.x.shape[1], state.predictor);
    this.#state = state;
    this.#correlations = correlations;
  }

  /** Fits inputs X [n, d] to targets Y [n, tasks], in which `NaN` or `null` means not observed. */
  static fit(X: ArrayInput, Y: OutputTable, options?: MultiTaskOptions): Promise<MultiTaskGP>;
  /** Fits tasks that each have inputs of their own. */
  static fit(tasks: readonly OutputData[], options?: MultiTaskOptions): Promise<MultiTaskGP>;
  @takesDevice
  static async fit(first: unknown, second?: unknown, third?: unknown): Promise<MultiTaskGP> {
    const { outputs, options } = readOutputs(first, second, third);
    const given = checkMultiTaskOptions(options, 'options');
    const { kernel = matern52(), noise = {}, optimize = {}, signal, onProgress } = given;
    const { solver = {}, memory, seed = 0, approximation, sampler = {} } = given;
    const count = outputs.series.length;
    const terms = readTerms(kernel, given.taskCovariance, count);
    const mean = given.mean === undefined ? undefined : readPerTask(given.mean, 'options.mean', count);
    signal?.throwIfAborted();

    const settings = { solver, memory, seed, approximation, sampler };
    const table = tableFor(outputs, mean);
    return owning(table, async () => {
      const { training, ...fitted } = await fitHyperparameters(
        table,
        { terms, noise, optimize, signal, onProgress },
        settings,
      );
      onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows: table.shape[0] });
      const history = { training, warnings: precisionWarnings(given.precision) };
      return MultiTaskGP.solve({ table, settings, ...fitted }, history, signal);
    });
  }

  /** @internal */
  static async solve(definition: Definition, history: History, signal?: AbortSignal): Promise<MultiTaskGP> {
    const correlations = await correlationsOf(definition);
    return new MultiTaskGP(await solveState(definition, history, signal), correlations);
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
    return structuredClone(this.#correlations);
  }

  /** @internal */
  override posterior(): SeparablePosterior {
    return super.posterior() as SeparablePosterior;
  }

  /** @internal */
  protected sharedNoise(): Float64Array {
    return this.#state.noise;
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    this.#state.release();
  }
}

export const loadMultiTaskGP: Loader = (record, covarianceOf) => {
  const { definition, history } = fromRecord(record, covarianceOf);
  return (signal) => owning(definition.table, () => MultiTaskGP.solve(definition, history, signal));
};
