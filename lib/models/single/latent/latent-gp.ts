import type { ArrayInput } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { Model, type RowDensities } from '../../../gp/model.js';
import type { FitOptions, VecchiaSettings } from '../../../gp/options.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { type LatentState, latentFamily, withObserved } from './family.js';

/** The options of `LatentGP.fit`. */
export interface LatentOptions extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'solver' | 'memory'> {
  /** One whose log-density is concave in the latent function, such as `likelihoods.poisson()`. */
  likelihood: Likelihood;
  /** `kernels.matern32()` by default. */
  kernel?: Kernel;
  /** A fixed prior mean of the latent function. Left out, it is learned. */
  mean?: number;
  solver?: 'vecchia' | Partial<VecchiaSettings>;
}

/** Counts and other observations of a latent function, in linear time, with finer detail than inducing points resolve. */
@keepsDevice
export class LatentGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<LatentState> = latentFamily;
  declare logPredictiveDensity: RowDensities;
  readonly #state: LatentState;

  /** @internal */
  constructor(state: LatentState, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] and what the likelihood observes. `predict` is of the latent function, and `quantiles` of an observation. */
  static fit(X: ArrayInput, y: ArrayInput, options: LatentOptions): Promise<LatentGP> {
    return fitModel(LatentGP, X, y, options);
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): { readonly kernel: Kernel; readonly likelihood: Likelihood; readonly mean: number } {
    const {
      regressions: [{ kernel, regression }],
      likelihood,
    } = this.#state;
    return { kernel, likelihood, mean: regression.mean };
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: RunOptions): Promise<LatentGP> {
    const x = this.readPoints(X);
    return this.derive(check.runOptions(options, 'options'), (context) => withObserved(this.#state, x, y, context));
  }
}
