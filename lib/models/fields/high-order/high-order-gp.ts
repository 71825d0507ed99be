import { type ArrayInput, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { SeparablePosterior } from '../../../gp/kronecker/matheron.js';
import { type Loader, Model } from '../../../gp/model.js';
import { owning } from '../../../gp/owning.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { readFields } from '../fields.js';
import { foldingOf } from '../folding.js';
import { precisionWarnings } from '../report.js';
import { checkHighOrderOptions, type HighOrderOptions, readModes } from './options.js';
import { dataOf, FIELD_COPIES, fromRecord, type State, solveState, toRecord } from './state.js';
import { fitHyperparameters } from './training.js';

/** Fitted values in the user's units, which are also valid options for another fit. */
export interface HighOrderHyperparameters {
  readonly kernel: Kernel;
  /** Features can shift, and trade scale with their lengthscales, so only `kernel.matrix(features)` has meaning. */
  readonly modes: readonly { readonly kernel: Kernel; readonly features: Shaped }[];
  /** The sizes of the modes. */
  readonly fold: readonly number[];
  readonly noise: number;
  readonly mean: number;
}

/**
 * Regression of a whole field on each input: Zhe, Xing and Kirby, "Scalable High-Order Gaussian Process
 * Regression". The covariance is k(x, x′) times a kernel of learned features for each mode of the field.
 */
@keepsDevice
export class HighOrderGP extends Model {
  readonly #state: State;

  /** @internal */
  constructor(state: State) {
    super(state.logMarginalLikelihood, state.report, state.data.x.shape[1], state.predictor);
    this.#state = state;
  }

  /** Fits inputs X [n, d] to fields Y [n, …] of any shape, float32 or float64, with no gaps. */
  @takesDevice
  static async fit(X: ArrayInput, Y: ArrayInput, options?: HighOrderOptions): Promise<HighOrderGP> {
    const x = readPoints(X, 'X');
    const [rows] = x.shape;
    const given = checkHighOrderOptions(options, 'options');
    const { kernel = matern52(), noise = {}, optimize = {}, sampler = {}, seed = 0, signal, onProgress } = given;
    signal?.throwIfAborted();
    const fields = readFields(Y, 'Y', rows, FIELD_COPIES);
    return owning(fields, async () => {
      const data = dataOf(x, fields, given.mean);
      const modes = readModes(given, fields.outputs, rows);
      const request = { kernel, modes, noise, optimize, seed, signal, onProgress };
      const { training, ...fitted } = await fitHyperparameters(data, request);
      onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows });
      const history = { training, warnings: precisionWarnings(given.precision) };
      return new HighOrderGP(await solveState({ data, sampler, history, ...fitted }, signal));
    });
  }

  /** Sizes of modes, for `options.fold`, that make this many outputs cheap to fit at this many rows. */
  static folding(outputs: number, rows: number): number[] {
    return foldingOf(check.integer(1)(outputs, 'outputs'), check.integer(1)(rows, 'rows'));
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): HighOrderHyperparameters {
    const { kernel, modes, noise, data } = this.#state;
    return {
      kernel,
      modes: modes.map((mode) => ({ kernel: mode.kernel, features: structuredClone(mode.features) })),
      fold: modes.map(({ features }) => features.shape[0]),
      noise,
      mean: data.mean,
    };
  }

  /** @internal The fields are flattened into one last axis. */
  override posterior(): SeparablePosterior {
    return super.posterior() as SeparablePosterior;
  }

  /** @internal */
  protected sharedNoise(): number {
    return this.#state.noise;
  }

  /** @internal */
  protected record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    this.#state.release();
  }
}

export const loadHighOrderGP: Loader = (record, covarianceOf) => {
  const definition = fromRecord(record, covarianceOf);
  return (signal) => owning(definition.data.fields, async () => new HighOrderGP(await solveState(definition, signal)));
};
