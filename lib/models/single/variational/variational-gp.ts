import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption, MatheronError } from '../../../errors.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { constants } from '../../../gp/inducing/block.js';
import { type MeanPrediction, Model, type Prediction, type PredictOptions } from '../../../gp/model.js';
import { CONDITION_CHECKS, type FitOptions } from '../../../gp/options.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Likelihood } from '../../../likelihoods/likelihood.js';
import { type Compiled, compile, evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { inducingOf, latentMoments, type State, solveBelief } from './belief.js';
import { variationalFamily } from './family.js';
import { checkOnlineOptions, conditionState, type OnlineOptions, readNewRows } from './online.js';
import { batchFrom, Rows } from './rows.js';
import type { VariationalOptimizeOptions } from './schedule.js';
import { pseudoData } from './streaming.js';

/** The options of `VariationalGP.fit`. */
export interface VariationalOptions
  extends Pick<FitOptions, 'kernel' | 'noise' | 'seed' | 'device' | 'signal' | 'onProgress'>,
    Pick<FitOptions, 'precision'> {
  /** By default `likelihoods.gaussian()`, whose variance is `noise`. */
  likelihood?: Likelihood;
  /** How many inducing points, 256 by default, or the points [m, d] to start from. */
  inducing?: number | ArrayInput;
  /** A fixed prior mean of the latent function. Left out, it is taken from the targets. */
  mean?: number;
  /** The evidence lower bound, by default, or the predictive log likelihood. */
  objective?: 'elbo' | 'predictive';
  /** The weight of the KL divergence from the prior; 1 by default. */
  klWeight?: number;
  /** `false` keeps every starting value, and fits only the posterior. */
  optimize?: boolean | VariationalOptimizeOptions;
}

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

const checkScore = check.options(CONDITION_CHECKS);

/** Rows in one block of a quadrature. */
const RULE_ROWS = 256;

/** A sparse variational Gaussian process, for many rows and for any likelihood. */
@keepsDevice
export class VariationalGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = variationalFamily;
  readonly #state: State;
  readonly #respond: Compiled<Tensor[]>;
  readonly #score: Compiled<Tensor[]>;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    const { likelihood } = state;
    const { latents } = likelihood.family;
    this.#state = state;
    this.#respond = compile((x) => {
      const moments = likelihood.density().response?.(latentMoments(state, { x }));
      if (moments) return [moments.mean, moments.variance].map((part) => (latents ? part.transpose() : part));
      throw invalidOption(`The ${likelihood} likelihood has no mean at a point. Use predict or logPredictiveDensity.`);
    });
    this.#score = compile((...given) => {
      const batch = batchFrom(given);
      return [likelihood.density().logPredictive(batch, latentMoments(state, batch))];
    });
  }

  /**
   * Fits inputs X [n, d] and targets y, in any units. The likelihood says what y holds: by default, a
   * real number for each row.
   */
  static fit(X: ArrayInput, y: ArrayInput, options?: VariationalOptions): Promise<VariationalGP> {
    return fitModel(VariationalGP, X, y, options);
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
    const [mean, variance] = await rows.map(this.#respond, RULE_ROWS, check.runOptions(options, 'options').signal);
    return { mean, variance, shape: this.#latents ? [m, this.#latents] : [m] };
  }

  /** The log probability, or density, of each new observation on its own. X and y are as for `fit`. */
  override async logPredictiveDensity(
    X: ArrayInput,
    y: ArrayInput,
    options?: Pick<OnlineOptions, 'noise' | 'signal'>,
  ): Promise<Float64Array> {
    const { noise, signal } = checkScore(options, 'options');
    return (await readNewRows(this.#state, this.readPoints(X), y, noise).map(this.#score, RULE_ROWS, signal))[0];
  }

  /** A new model that has also seen these rows, without revisiting the old ones. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: OnlineOptions): Promise<VariationalGP> {
    const x = this.readPoints(X);
    const given = checkOnlineOptions(options, 'options');
    return this.derive(given, async (context) =>
      solveBelief(await conditionState(this.#state, x, y, given, context), context),
    );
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

  /** How many latent functions there are, if several. */
  get #latents(): number | undefined {
    return this.#state.likelihood.family.latents;
  }
}
