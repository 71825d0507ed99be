import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption, MatheronError } from '../../../errors.js';
import type { Places } from '../../../gp/inducing/block.js';
import { marginalsAt } from '../../../gp/inducing/posterior.js';
import { type Loader, type MeanPrediction, Model, type Prediction, type PredictOptions } from '../../../gp/model.js';
import type { Posterior } from '../../../gp/posterior.js';
import { varianceRows } from '../../../gp/predictor.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import { type Compiled, compile, evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { conditionState, readNewRows } from './online.js';
import type { OnlineOptions, VariationalOptions } from './options.js';
import { fromRecord, toRecord } from './record.js';
import { batchFrom, Rows } from './rows.js';
import { constants, inducingOf, posteriorOf, type State, solveState } from './state.js';
import { pseudoData } from './streaming.js';
import { train } from './training.js';

/** Fitted values, which are also valid options for another fit. */
export interface VariationalHyperparameters {
  readonly kernel: Kernel;
  readonly likelihood: Likelihood;
  readonly mean: number;
  /** [m, d]. */
  readonly inducing: Shaped;
}

/** Observations with correlated noise. */
export interface PseudoData {
  /** [m, d]. */
  X: Shaped;
  y: Float64Array;
  /** A covariance [m, m]. */
  noise: Shaped;
}

const checkScore = check.options({ noise: (value) => value, signal: check.signal });

/** Rows in one block of a quadrature. */
const RULE_ROWS = 256;

/** A sparse variational Gaussian process, for many rows and for any likelihood. */
@keepsDevice
export class VariationalGP extends Model {
  readonly #state: State;
  readonly #respond: Compiled<Tensor[]>;
  readonly #score: Compiled<Tensor[]>;

  /** @internal */
  constructor(state: State) {
    const { belief, likelihood } = state;
    const [m, d] = belief.inducing.shape;
    const { latents } = likelihood.family;
    super(state.logMarginalLikelihood, state.report, d, {
      posterior: (latent) => posteriorOf(state, latents && latent),
      latents,
      blockRows: varianceRows(m + (belief.sites?.x.shape[0] ?? 0)),
      tolerance: 0,
    });
    this.#state = state;
    this.#respond = compile((x) => {
      const moments = likelihood.density().response?.(this.#marginals({ x }));
      if (moments) return [moments.mean, moments.variance].map((part) => (latents ? part.transpose() : part));
      throw invalidOption(`The ${likelihood} likelihood has no mean at a point. Use predict or logPredictiveDensity.`);
    });
    this.#score = compile((...given) => {
      const batch = batchFrom(given);
      return [likelihood.density().logPredictive(batch, this.#marginals(batch))];
    });
  }

  /**
   * Fits inputs X [n, d] and targets y, in any units. The likelihood says what y holds: by default, a
   * real number for each row.
   */
  @takesDevice
  static async fit(X: ArrayInput, y: ArrayInput, options?: VariationalOptions): Promise<VariationalGP> {
    const signal = options?.signal;
    return new VariationalGP(await solveState(await train(X, y, options), signal));
  }

  get hyperparameters(): VariationalHyperparameters {
    const { belief, likelihood } = this.#state;
    return { kernel: belief.kernel, likelihood, mean: belief.mean, inducing: structuredClone(belief.inducing) };
  }

  /** The posterior of the latent function at the points [m, d]. Under a softmax, results have a last axis of classes. */
  override predict(X: ArrayInput, options: PredictOptions & { variance: false }): Promise<MeanPrediction>;
  override predict(
    X: ArrayInput,
    options: PredictOptions & { covariance: true },
  ): Promise<Prediction & { covariance: Float64Array }>;
  override predict(X: ArrayInput, options?: PredictOptions): Promise<Prediction>;
  override async predict(X: ArrayInput, options?: PredictOptions): Promise<MeanPrediction> {
    const { likelihood } = this.#state;
    if (options?.noise === true && likelihood.type !== 'gaussian') {
      throw invalidOption(`options.noise cannot be true for a ${likelihood} likelihood. Use predictResponse.`);
    }
    return super.predict(X, options);
  }

  /** The mean and variance of a new observation at each point. For labels, the means are their probabilities. */
  async predictResponse(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    if (this.#state.knownNoise) throw invalidOption('Each row had its own noise. Use predict, with options.noise.');
    const rows = new Rows(points, { y: new Float64Array(m) });
    const [mean, variance] = await overBlocks(this.#respond, rows, check.runOptions(options, 'options').signal);
    return { mean, variance, shape: this.#latents ? [m, this.#latents] : [m] };
  }

  /** The log probability, or density, of each new observation on its own. X and y are as for `fit`. */
  async logPredictiveDensity(
    X: ArrayInput,
    y: ArrayInput,
    options?: Pick<OnlineOptions, 'noise' | 'signal'>,
  ): Promise<Float64Array> {
    const { noise, signal } = checkScore(options, 'options');
    return (await overBlocks(this.#score, readNewRows(this.#state, this.readPoints(X), y, noise), signal))[0];
  }

  /** A new model that has also seen these rows, without revisiting the old ones. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: OnlineOptions): Promise<VariationalGP> {
    const signal = options?.signal;
    const model = new VariationalGP(
      await solveState(await conditionState(this.#state, this.readPoints(X), y, options), signal),
    );
    model.table = this.table;
    return model;
  }

  /** The observations at the inducing points that would give an exact GP this posterior. */
  async pseudoData(options?: RunOptions): Promise<PseudoData> {
    const { belief } = this.#state;
    const X = this.readPoints(belief.inducing);
    if (this.#latents || belief.sites) {
      throw invalidOption("Pseudo-data need one latent function and no exact rows. Condition with into: 'sparse'.");
    }
    const { y, noise } = await evaluate(
      () => pseudoData(inducingOf(belief), constants(belief.q)),
      check.runOptions(options, 'options'),
    );
    if (noise.data.every(Number.isFinite))
      return { X, y: Float64Array.from(y.data, (value) => value + belief.mean), noise: noise as Shaped };
    throw new MatheronError(
      'NUMERICAL_FAILURE',
      'The posterior is as wide as the prior in some direction, which no finite noise gives. Use fewer inducing points.',
    );
  }

  /** @internal The traced posterior of the latent function, or of one of several. */
  override posterior(latent?: number): Posterior {
    return posteriorOf(this.#state, latent);
  }

  /** @internal */
  protected sharedNoise(): number | undefined {
    const { likelihood, knownNoise } = this.#state;
    return knownNoise ? undefined : (likelihood.parameters.noise as number);
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    for (const resource of this.#state.arrays) resource.dispose();
  }

  /** How many latent functions there are, if several. */
  get #latents(): number | undefined {
    return this.#state.likelihood.family.latents;
  }

  #marginals(places: Places): Moments {
    if (!this.#latents) return marginalsAt(this.posterior(), places);
    const each = Array.from({ length: this.#latents }, (_, c) => marginalsAt(this.posterior(c), places));
    return { mean: stack(each.map(({ mean }) => mean)), variance: stack(each.map(({ variance }) => variance)) };
  }
}

/** Runs a program on a block of rows at a time, and joins each of its results. */
async function overBlocks(program: Compiled<Tensor[]>, rows: Rows, signal?: AbortSignal): Promise<Float64Array[]> {
  const results: Float64Array[] = [];
  let done = 0;
  for (const block of rows.blocks(RULE_ROWS)) {
    const parts = await program.run(block, { signal });
    for (const [i, { data, shape }] of parts.entries()) {
      const width = data.length / shape[0];
      results[i] ??= new Float64Array(rows.count * width);
      results[i].set(data, done * width);
    }
    done += parts[0].shape[0];
  }
  return results;
}

export const loadVariationalGP: Loader = (record, covarianceOf, logDensityOf) => {
  const definition = fromRecord(record, covarianceOf, logDensityOf);
  return async (signal) => new VariationalGP(await solveState(definition, signal));
};
