import { randomInt } from 'node:crypto';
import { type ArrayInput, readFinite, readPoints } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { sizeOf } from '../../../data/shape.js';
import { invalidInput } from '../../../errors.js';
import { solveOnce } from '../../../gp/kept.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import { type Loader, Model } from '../../../gp/model.js';
import { owning } from '../../../gp/owning.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { random } from '../../../tensor/primitives/random.js';
import { readFields } from '../fields.js';
import { directReport } from '../report.js';
import { blockRowsFor, scoreFields } from '../rows.js';
import type { RegressionNetworkHyperparameters } from './formulation.js';
import { checkNetworkOptions, type RegressionNetworkOptions } from './options.js';
import { NetworkPosterior } from './posterior.js';
import { reduceFields } from './row-space.js';
import { fromRecord, type State, toRecord, train } from './state.js';

/** The options of `RegressionNetwork.logDensity`. */
export interface LogDensityOptions extends RunOptions {
  /** The draws of the latent values to average over; 1,000 by default. */
  count?: number;
  /** Left out, every call draws afresh. */
  seed?: number;
}

/** The targets, their standardised residuals, and the basis. */
const FIELD_COPIES = 3;
/** By default there are this many latent functions, or as few as 2 to keep the means' system to this order. */
const [LATENTS, SYSTEM_ORDER] = [5, 1000];

const checkDensity = check.options({ count: check.integer(1), seed: check.seed, signal: check.signal });

/**
 * Outputs that mix a few latent GPs through weights that are GPs too: Li, Xing, Kirby and Zhe, "Scalable Gaussian
 * Process Regression Networks". Its predictions are not Gaussian, though their moments are exact.
 */
@keepsDevice
export class RegressionNetwork extends Model {
  readonly #state: State;
  readonly #noises: Float64Array;

  private constructor(state: State, noises: Float64Array) {
    const { solution, hyperparameters, pooled, outputs, history, bound } = state;
    const [rows, columns] = solution.trace().inputs.shape;
    const report = directReport(history, Math.max(0, LEAST_NOISE * pooled ** 2 - hyperparameters.noise));
    super(bound, { ...report, likelihood: 'bound' }, columns, {
      posterior: () => new NetworkPosterior(solution.trace(), hyperparameters, pooled),
      outputs,
      blockRows: blockRowsFor(hyperparameters.latents * (rows + sizeOf(outputs))),
      tolerance: 0,
    });
    this.#state = state;
    this.#noises = noises;
  }

  /** @internal */
  static async from(state: State): Promise<RegressionNetwork> {
    const { solution, pooled, hyperparameters } = state;
    const { data } = await evaluate(() => solution.trace().scale.div(pooled).square().mul(hyperparameters.noise));
    return new RegressionNetwork(state, data as Float64Array);
  }

  /** Fits inputs X [n, d] to a table or fields Y [n, …] of any shape, float32 or float64, with no gaps. */
  @takesDevice
  static async fit(X: ArrayInput, Y: ArrayInput, options?: RegressionNetworkOptions): Promise<RegressionNetwork> {
    const x = readPoints(X, 'X');
    const [rows] = x.shape;
    const request = checkNetworkOptions(options, 'options');
    request.signal?.throwIfAborted();
    const fields = readFields(Y, 'Y', rows, FIELD_COPIES);
    try {
      const affordable = Math.max(2, Math.floor(SYSTEM_ORDER / rows));
      const { latents = Math.min(LATENTS, affordable, rows, sizeOf(fields.outputs)) } = request;
      requireMemory(
        8 * rows ** 2 * (3 * latents ** 2 + 8 * latents + 24),
        `A network of ${latents} latent functions at ${rows} rows`,
        'Use fewer of either, or CollaborativeGP for many rows.',
      );
      const reduced = await reduceFields(fields, request);
      fields.dispose();
      return await owning(reduced.solution, async () =>
        RegressionNetwork.from(await train(x, reduced, latents, request)),
      );
    } finally {
      fields.dispose();
    }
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
      this.posterior().logDensity(x, y, random.key(seed), count),
    );
  }

  /**
   * A new model of the chosen outputs alone, by their row-major positions, which costs nothing in the others.
   * Its `logMarginalLikelihood` is still that of the whole fit.
   */
  async select(outputs: ArrayLike<number>): Promise<RegressionNetwork> {
    this.checkLive();
    const { data, shape } = readFinite(outputs, 'outputs');
    const size = this.#noises.length;
    const valid = data.every((at) => Number.isInteger(at) && at >= 0 && at < size);
    if (shape.length !== 1 || data.length === 0 || !valid || new Set(data).size < data.length) {
      throw invalidInput(`outputs must list different positions from 0 to ${size - 1}, and at least one.`);
    }
    const { solution } = await solveOnce(() => {
      const [all, chosen] = [this.#state.solution.trace(), tensor(Int32Array.from(data))];
      const [basis, offset, scale] = [all.basis, all.offset, all.scale].map((array) => array.take(chosen, -1));
      return { scalars: [tensor(0)], solution: { ...all, basis, offset, scale } };
    });
    return RegressionNetwork.from({ ...this.#state, outputs: [data.length], solution });
  }

  /** @internal The fields are flattened into one last axis. */
  override posterior(): NetworkPosterior {
    return super.posterior() as NetworkPosterior;
  }

  /** @internal */
  protected sharedNoise(): Float64Array {
    return this.#noises;
  }

  /** @internal */
  protected record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    this.#state.solution.dispose();
  }
}

export const loadRegressionNetwork: Loader = (record, covarianceOf) => {
  const state = fromRecord(record, covarianceOf);
  return () => RegressionNetwork.from(state);
};
