import { randomInt } from 'node:crypto';
import { invalidOption, MatheronError } from '../../errors.js';
import type { ArrayInput, Shaped } from '../../input/arrays.js';
import * as check from '../../input/options.js';
import type { ModelRecord } from '../../io/model-file.js';
import type { Kernel } from '../../kernels/kernel.js';
import type { Likelihood } from '../../likelihoods/likelihood.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import { type Compiled, compile, evaluate, type RunOptions } from '../../tensor/compile.js';
import { stack } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type MeanPrediction, Model, type Prediction, type PredictOptions, type SampleOptions } from '../model.js';
import type { Posterior } from '../posterior.js';
import type { Places } from './block.js';
import { conditionState, readNewRows } from './online.js';
import type { OnlineOptions, VariationalOptions } from './options.js';
import { marginalsAt } from './posterior.js';
import { toRecord } from './record.js';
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

const checkRun = check.options({ signal: check.signal });
const checkScore = check.options({ noise: (value) => value, signal: check.signal });
const checkSample = check.options({ count: check.integer(1), seed: check.seed, signal: check.signal });

/** Entries of the cross-covariance in one block of predicted variances. */
const BLOCK_ENTRIES = 2 ** 21;
/** Rows in one block of a quadrature. */
const RULE_ROWS = 256;

/** Arrays of equal length, as one with an axis for them before the last `width` values. */
function interleave(parts: readonly Float64Array[], width = 1): Float64Array {
  return new Float64Array(parts.length * parts[0].length).map((_, i) => {
    const run = Math.floor(i / width);
    return parts[run % parts.length][Math.floor(run / parts.length) * width + (i % width)];
  });
}

/** A sparse variational Gaussian process, for many rows and for any likelihood. */
export class VariationalGP extends Model {
  readonly #state: State;
  /** A view of each latent function, if there are several. */
  readonly #latents?: readonly VariationalGP[];
  readonly #respond: Compiled<Tensor[]>;
  readonly #score: Compiled<Tensor[]>;

  /** @internal */
  constructor(state: State, latent?: number) {
    const { belief, likelihood } = state;
    const [m, d] = belief.inducing.shape;
    super(state.logMarginalLikelihood, state.report, d, {
      posterior: () => posteriorOf(state, latent),
      blockRows: Math.max(256, Math.floor(BLOCK_ENTRIES / (m + (belief.sites?.x.shape[0] ?? 0)))),
      tolerance: 0,
    });
    const { latents } = likelihood.family;
    this.#state = state;
    if (latents && latent === undefined)
      this.#latents = Array.from({ length: latents }, (_, c) => new VariationalGP(state, c));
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
    if (!this.#latents) return super.predict(X, options);
    const parts = await Promise.all(this.#latents.map((latent) => latent.predict(X, options)));
    const names = (['mean', 'variance', 'covariance'] as const).filter((name) => parts[0][name]);
    const arrays = names.map((name) => [name, interleave(parts.map((part) => part[name] as Float64Array))]);
    return { ...Object.fromEntries(arrays), shape: [...parts[0].shape, parts.length] };
  }

  /** Joint samples [count, m] of the latent function, or [count, m, classes]. */
  override async sample(X: ArrayInput, options?: SampleOptions): Promise<Shaped> {
    if (!this.#latents) return super.sample(X, options);
    const { seed = randomInt(2 ** 47), ...rest } = checkSample(options, 'options');
    // Each function needs draws of its own.
    const seedOf = (c: number) => (seed % 2 ** 44) * 2 ** 8 + c;
    const parts = await Promise.all(this.#latents.map((latent, c) => latent.sample(X, { ...rest, seed: seedOf(c) })));
    return { data: interleave(parts.map(({ data }) => data)), shape: [...parts[0].shape, parts.length] };
  }

  /** The gradient [m, d] of the posterior mean, or [m, classes, d]. */
  override async gradient(X: ArrayInput, options?: RunOptions): Promise<Shaped> {
    if (!this.#latents) return super.gradient(X, options);
    const parts = await Promise.all(this.#latents.map((latent) => latent.gradient(X, options)));
    const [m, d] = parts[0].shape;
    return {
      data: interleave(
        parts.map(({ data }) => data),
        d,
      ),
      shape: [m, parts.length, d],
    };
  }

  /** The mean and variance of a new observation at each point. For labels, the means are their probabilities. */
  async predictResponse(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    if (this.#state.knownNoise) throw invalidOption('Each row had its own noise. Use predict, with options.noise.');
    const rows = new Rows(points, { y: new Float64Array(m) });
    const [mean, variance] = await overBlocks(this.#respond, rows, checkRun(options, 'options').signal);
    return { mean, variance, shape: this.#latents ? [m, this.#latents.length] : [m] };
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
      checkRun(options, 'options'),
    );
    if (noise.data.every(Number.isFinite))
      return { X, y: Float64Array.from(y.data, (value) => value + belief.mean), noise: noise as Shaped };
    throw new MatheronError(
      'NUMERICAL_FAILURE',
      'The posterior is as wide as the prior in some direction, which no finite noise gives. Use fewer inducing points.',
    );
  }

  /** @internal The traced posterior of the latent function, or of one of several. */
  posterior(latent?: number): Posterior {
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
    for (const resource of [...this.#state.arrays, ...(this.#latents ?? [])]) resource.dispose();
  }

  #marginals(places: Places): Moments {
    const each = this.#latents?.map((_, c) => marginalsAt(this.posterior(c), places));
    if (!each) return marginalsAt(this.posterior(), places);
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
