import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { Model, type OutputDensities } from '../../../gp/model.js';
import type { FitOptions } from '../../../gp/options.js';
import type { Report } from '../../../gp/report.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Hyperparameter } from '../../../optim/hyperparameter.js';
import type { OptimizerOptions } from '../../../optim/learn.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { scoreFields } from '../fields.js';
import type { TuckerRanks } from './candidates.js';
import { blockRowsOf, posteriorOf, type State, tensorFamily } from './family.js';
import type { FittedMode } from './likelihood.js';
import type { RankScore } from './selection.js';

/** One mode's covariance, of the signal or of the noise: `basis` · kernel(`features`) · `basis`ᵀ. */
export interface FactorOptions {
  /** By default linear + RBF + white. */
  kernel?: Kernel;
  /** Orthonormal columns [size, rank], in place of Tucker's. */
  basis?: ArrayInput;
  /** The kernel's inputs, in place of the rows of the core: a row for each column of `basis`, or for each coordinate. */
  features?: ArrayInput;
}

/** The options of `TensorGP.fit`. */
export interface TensorGPOptions extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize' | 'solver'> {
  /** The covariance between rows, of the inputs less their mean: by default linear + RBF + white. */
  kernel?: Kernel;
  /** ω, which multiplies the noise's covariance. */
  noise?: Hyperparameter<number>;
  /** A fixed prior mean, in place of the fixed effect. */
  mean?: number;
  /** Whether each output has slopes as well as its mean. By default it does if they better predict rows left out. */
  fixedEffect?: boolean;
  /**
   * `false` treats the fitted fixed effect as known, as the paper does. By default the likelihood is restricted
   * to what it leaves free, and predictions allow for its error.
   */
  restricted?: boolean;
  /** `false` gives all outputs one scale, where by default each has its own. */
  rescale?: boolean;
  /** Left out, the model is exact. From a list, or the paper's four with `auto`, held-out rows choose. */
  ranks?: TuckerRanks | readonly TuckerRanks[] | 'auto';
  /** Adds δI to each low-rank noise factor, so that no data are projected away. */
  fullNoise?: boolean;
  /** One item for each mode. */
  modes?: readonly { signal?: FactorOptions; noise?: FactorOptions }[];
  /** The sizes of the modes. By default they are the field's axes, with any longer than 256 folded; `false` folds none. */
  fold?: boolean | readonly number[];
  optimize?: boolean | OptimizerOptions;
}

/** How a `TensorGP` was computed. */
export interface TensorGPReport extends Report {
  /** For each mode, the singular values of the noise's basis against the signal's. Near 0, that signal is unseen. */
  readonly overlaps: readonly (readonly number[])[];
  /** Each candidate's score, if the ranks were chosen. */
  readonly selection?: readonly RankScore[];
}

/** Fitted values. The kernel and the noise are in the user's units, for an output of average variance. */
export interface TensorGPHyperparameters {
  readonly kernel: Kernel;
  readonly noise: number;
  readonly modes: readonly Pick<FittedMode, 'signal' | 'noise'>[];
  /** The sizes of the modes. */
  readonly fold: readonly number[];
}

/**
 * A linear fixed effect, a tensor-normal random effect and tensor-normal noise: Kia, Beckmann and Marquand,
 * "Scalable Multi-Task Gaussian Process Tensor Regression for Normative Modeling of Structured Variation in
 * Neuroimaging Data". `predict` gives the epistemic variance, to which `noise: true` adds the aleatoric.
 */
@keepsDevice
export class TensorGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = tensorFamily;
  declare readonly report: TensorGPReport;
  declare logPredictiveDensity: OutputDensities;
  readonly #state: State;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] to fields Y [n, …] of any shape, float32 or float64, with no gaps. */
  static fit(X: ArrayInput, Y: ArrayInput, options?: TensorGPOptions): Promise<TensorGP> {
    return fitModel(TensorGP, X, Y, options);
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): TensorGPHyperparameters {
    const { kernel, noise, modes } = this.#state;
    const copy = ({ kernel: own, ...arrays }: FittedMode['signal']) => ({ kernel: own, ...structuredClone(arrays) });
    return {
      kernel,
      noise,
      modes: modes.map((mode) => ({ signal: copy(mode.signal), noise: copy(mode.noise) })),
      fold: modes.map(({ signal }) => signal.basis.shape[0]),
    };
  }

  /** For each mode, the δ that `fullNoise` added to the noise's covariance. */
  get nuggets(): number[] {
    return this.#state.modes.map(({ nugget }) => nugget);
  }

  /** The noise variance of each output, which is the same at every input. */
  get aleatoricVariance(): Shaped {
    return { data: this.#state.aleatoric.slice(), shape: [...this.#state.outputs] };
  }

  /** Deviation maps [m, …]: (Y - mean) / √(epistemic + aleatoric), and 0 at outputs that were constant in training. */
  async deviations(X: ArrayInput, Y: ArrayInput, options?: RunOptions): Promise<Shaped> {
    const points = this.readPoints(X);
    const { outputs } = this.#state;
    const settings = { outputs, blockRows: blockRowsOf(this.#state), ...check.runOptions(options, 'options') };
    const data = await scoreFields(points, Y, settings, (x, y) => posteriorOf(this.#state).deviations(x, y));
    return { data, shape: [points.shape[0], ...outputs] };
  }
}
