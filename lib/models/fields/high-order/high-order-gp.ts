import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import type { SamplerOptions } from '../../../gp/kronecker/matheron.js';
import { Model, type OutputDensities } from '../../../gp/model.js';
import type { FitOptions } from '../../../gp/options.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Hyperparameter } from '../../../optim/hyperparameter.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { foldingOf } from '../folding.js';
import type { ModeOptions } from '../modes.js';
import { highOrderFamily, type State, withFields } from './family.js';

/** The options of `HighOrderGP.fit`. */
export interface HighOrderOptions extends Omit<FitOptions, 'noise' | 'solver'>, Pick<ModeOptions, 'rank' | 'latent'> {
  /** The noise variance, which all outputs share. */
  noise?: Hyperparameter<number>;
  /** One item for each mode. They override `rank` and `latent`. */
  modes?: readonly ModeOptions[];
  /** The sizes of the modes. By default they are the field's axes, with any longer than 256 folded; `false` folds none. */
  fold?: boolean | readonly number[];
  sampler?: SamplerOptions['method'] | SamplerOptions;
}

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
  /** @internal */
  static readonly family: ModelFamily<State> = highOrderFamily;
  declare logPredictiveDensity: OutputDensities;
  readonly #state: State;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] to fields Y [n, …] of any shape, float32 or float64, with no gaps. */
  static fit(X: ArrayInput, Y: ArrayInput, options?: HighOrderOptions): Promise<HighOrderGP> {
    return fitModel(HighOrderGP, X, Y, options);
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

  /** A new model that has also seen these fields, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, Y: ArrayInput, options?: RunOptions): Promise<HighOrderGP> {
    const x = this.readPoints(X);
    return this.derive(check.runOptions(options, 'options'), (context) => withFields(this.#state, x, Y, context));
  }
}
