import { randomInt } from 'node:crypto';
import { type ArrayInput, readFinite } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { sizeOf } from '../../../data/shape.js';
import { invalidInput } from '../../../errors.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { solveOnce } from '../../../gp/kept.js';
import { Model, type OutputDensities } from '../../../gp/model.js';
import type { FitOptions } from '../../../gp/options.js';
import { blockRowsFor } from '../../../gp/predictor.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Hyperparameter } from '../../../optim/hyperparameter.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { random } from '../../../tensor/primitives/random.js';
import { scoreFields } from '../fields.js';
import { networkFamily, posteriorOf, type State, withNoises } from './family.js';
import type { RegressionNetworkHyperparameters } from './formulation.js';

/** How a `RegressionNetwork` is trained. */
export interface RegressionNetworkOptimizeOptions {
  /** Exact `coordinate` updates by default. `adam` takes gradient steps on everything at once, as the paper does. */
  method?: 'coordinate' | 'adam';
  /** The most sweeps, 200 by default; or Adam's steps, 2,000 by default. */
  iterations?: number;
  /** Adam's learning rate; 0.01 by default. */
  rate?: number;
}

/** The options of `RegressionNetwork.fit`. */
export interface RegressionNetworkOptions
  extends Omit<FitOptions, 'kernel' | 'noise' | 'mean' | 'optimize' | 'solver'> {
  /** K, the number of latent functions: by default 5, or fewer with few outputs or many rows. */
  latents?: number;
  /** The covariance of each latent function; `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** That of each weight, in the outputs' units squared; `kernels.matern52()` by default. */
  weightKernel?: Kernel;
  /** The variance of the noise on the outputs. */
  noise?: Hyperparameter<number>;
  /** The variance of the noise on the latent functions, which the weights pass to the outputs. */
  latentNoise?: Hyperparameter<number>;
  /** A fixed prior mean. Left out, each output has the mean of its targets. */
  mean?: number;
  /** Whether each output has its own scale: by default a table's columns do, and a field with several axes has one. */
  rescale?: boolean;
  /** `false` keeps the kernels and noises, and fits the posterior alone. */
  optimize?: boolean | RegressionNetworkOptimizeOptions;
}

/** The options of `RegressionNetwork.logDensity`. */
export interface LogDensityOptions extends RunOptions {
  /** The draws of the latent values to average over; 1,000 by default. */
  count?: number;
  /** Left out, every call draws afresh. */
  seed?: number;
}

const checkDensity = check.options({ count: check.integer(1), seed: check.seed, signal: check.signal });

/**
 * Outputs that mix a few latent GPs through weights that are GPs too: Li, Xing, Kirby and Zhe, "Scalable Gaussian
 * Process Regression Networks". Its predictions are not Gaussian, though their moments are exact.
 */
@keepsDevice
export class RegressionNetwork extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = networkFamily;
  declare logPredictiveDensity: OutputDensities;
  readonly #state: State;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] to a table or fields Y [n, …] of any shape, float32 or float64, with no gaps. */
  static fit(X: ArrayInput, Y: ArrayInput, options?: RegressionNetworkOptions): Promise<RegressionNetwork> {
    return fitModel(RegressionNetwork, X, Y, options);
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): RegressionNetworkHyperparameters {
    return { ...this.#state.hyperparameters };
  }

  /** The log predictive density of each row of observations Y [m, …], jointly over its outputs, by Monte Carlo. */
  async logDensity(X: ArrayInput, Y: ArrayInput, options?: LogDensityOptions): Promise<Float64Array> {
    const points = this.readPoints(X);
    const { count = 1000, seed = randomInt(2 ** 47), signal } = checkDensity(options, 'options');
    const { outputs, hyperparameters, solution } = this.#state;
    const entries = hyperparameters.latents * (solution.trace().inputs.shape[0] + sizeOf(outputs) + count);
    return scoreFields(points, Y, { outputs, blockRows: blockRowsFor(entries), signal }, (x, y) =>
      posteriorOf(this.#state).logDensity(x, y, random.key(seed), count),
    );
  }

  /**
   * A new model of the chosen outputs alone, by their row-major positions, which costs nothing in the others.
   * Its `logMarginalLikelihood` is still that of the whole fit.
   */
  async select(outputs: ArrayLike<number>): Promise<RegressionNetwork> {
    this.checkLive();
    const { data, shape } = readFinite(outputs, 'outputs');
    const size = this.#state.noises.length;
    const valid = data.every((at) => Number.isInteger(at) && at >= 0 && at < size);
    if (shape.length !== 1 || data.length === 0 || !valid || new Set(data).size < data.length) {
      throw invalidInput(`outputs must list different positions from 0 to ${size - 1}, and at least one.`);
    }
    const chosen = () => {
      const all = this.#state.solution.trace();
      const [basis, offset, scale] = [all.basis, all.offset, all.scale].map((array) =>
        array.take(tensor(Int32Array.from(data)), -1),
      );
      return { scalars: [tensor(0)], solution: { ...all, basis, offset, scale } };
    };
    return this.derive({}, async (context) =>
      withNoises({ ...this.#state, outputs: [data.length], solution: context.own((await solveOnce(chosen)).solution) }),
    );
  }
}
