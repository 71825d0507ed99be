import { randomInt } from 'node:crypto';
import { type ArrayInput, readPoints, type Shaped } from '../data/arrays.js';
import { requireMemory } from '../data/memory.js';
import * as check from '../data/options.js';
import { sizeOf } from '../data/shape.js';
import { disposed, invalidOption } from '../errors.js';
import { joinChunks } from '../io/chunks.js';
import { writeAtomically } from '../io/files.js';
import { encodeModel, type ModelRecord, type TableSchema } from '../io/model-file.js';
import { checkExecutor, type Executor, type ExecutorOptions } from '../jobs/executor.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import type { LogDensityFunction } from '../likelihoods/density.js';
import type { RunOptions } from '../tensor/compile.js';
import { currentChoice, currentDevice, keepsDevice } from '../tensor/device.js';
import { type Forecaster, inBatches } from './batches.js';
import type { JointPosterior } from './joint-posterior.js';
import { readOutputVariances, readVariances } from './noise.js';
import type { Posterior } from './posterior.js';
import { createPredictor, type Predictor, type PredictorSettings } from './predictor.js';
import type { Report, SolveReport } from './report.js';

/** The options of `predict`. */
export interface PredictOptions extends RunOptions, ExecutorOptions {
  /**
   * Predict a new observation instead of the latent function: `true` adds the model's noise, and a
   * number or an array adds those variances. For several outputs, the array has one for each output.
   */
  noise?: boolean | number | ArrayInput;
  /**
   * `false` skips the variances, which cost far more than the means. Where each would take an iterative
   * solve, `'cached'` gives quick upper bounds instead, and `report` bounds their error.
   */
  variance?: boolean | 'cached';
  /** Also return the joint covariance. */
  covariance?: boolean;
}

/** Posterior means, in row-major order. */
export interface MeanPrediction {
  mean: Float64Array;
  shape: number[];
}

/** Posterior means and variances, in row-major order. */
export interface Prediction extends MeanPrediction {
  variance: Float64Array;
  /** If it was asked for: row-major [m, m], or [m·T, m·T] in the order of `mean` for T correlated outputs. */
  covariance?: Float64Array;
  /**
   * Present if the variances took iterative solves, which can only overstate them. Here `residual`
   * bounds that error, as a fraction of the noise variance.
   */
  report?: SolveReport;
}

/** The options of `sample`. */
export interface SampleOptions extends RunOptions {
  /** 1 by default. */
  count?: number;
  /** Left out, every call draws afresh. */
  seed?: number;
}

/** Checks a saved record, throwing if it is invalid, and returns the work of rebuilding its model. */
export type Loader = (
  record: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
  logDensityOf: (name: string) => LogDensityFunction,
) => (signal?: AbortSignal) => Promise<Model>;

const checkPredict = check.options({
  noise: (value) => value,
  variance: check.expect<boolean | 'cached'>(
    "true, false or 'cached'",
    (value) => typeof value === 'boolean' || value === 'cached',
  ),
  covariance: check.boolean,
  executor: checkExecutor,
  signal: check.signal,
});
const checkSample = check.options({ count: check.integer(1), seed: check.seed, signal: check.signal });

/**
 * What every fitted Gaussian process offers. A model is immutable and safe to call concurrently. If it
 * has several outputs, or a latent function for each class, they are the last axes of every result.
 */
@keepsDevice
export abstract class Model {
  /** Of the targets in their own units, without the priors. `report.likelihood` says how exact it is. */
  readonly logMarginalLikelihood: number;
  readonly report: Report;
  /** @internal Set by the command line, and kept through saving and loading. */
  table?: TableSchema;
  /** @internal */
  readonly deviceChoice = currentChoice();
  readonly #columns: number;
  /** The last axes of every result: none for one latent function. */
  readonly #outputs: readonly number[];
  readonly #settings: PredictorSettings;
  #predictor: Predictor | undefined;
  #cached: Promise<Predictor | undefined> = Promise.resolve(undefined);

  /** @internal */
  protected constructor(logMarginalLikelihood: number, report: Report, columns: number, settings: PredictorSettings) {
    this.logMarginalLikelihood = logMarginalLikelihood;
    const { training, warnings } = report;
    this.report = Object.freeze({
      ...report,
      device: currentDevice(),
      ...(training && { training: Object.freeze({ ...training }) }),
      warnings: Object.freeze([...warnings]),
    });
    this.#columns = columns;
    this.#outputs = settings.outputs ?? (settings.latents ? [settings.latents] : []);
    this.#settings = settings;
    this.#predictor = createPredictor(settings);
  }

  /** @internal The variance of a new observation's noise, or of each output's, unless it varies by row. */
  protected abstract sharedNoise(): number | Float64Array | undefined;
  /** @internal */
  protected abstract record(): Promise<ModelRecord>;
  /** @internal Frees the native arrays. */
  protected abstract release(): void;

  /** @internal A posterior with quicker, approximate variances, if the model has use for one. */
  protected async cacheVariances(_signal?: AbortSignal): Promise<PredictorSettings | undefined> {
    return undefined;
  }

  /** @internal How this model's predictions divide among machines. */
  protected spread(executor: Executor, cached: boolean): Forecaster {
    return inBatches(executor, this, cached);
  }

  /** @internal */
  predictor(cached: boolean, signal?: AbortSignal): Predictor | Promise<Predictor> {
    return cached ? this.#cachedPredictor(signal) : this.#live();
  }

  /** @internal Traces the posterior, or that of one latent function, into the caller's program. */
  posterior(latent = 0): Posterior | JointPosterior {
    this.#live();
    return this.#settings.posterior(latent);
  }

  /** The posterior of the latent function at the points [m, d]. */
  predict(X: ArrayInput, options: PredictOptions & { variance: false }): Promise<MeanPrediction>;
  predict(
    X: ArrayInput,
    options: PredictOptions & { covariance: true },
  ): Promise<Prediction & { covariance: Float64Array }>;
  predict(X: ArrayInput, options?: PredictOptions): Promise<Prediction>;
  async predict(X: ArrayInput, options?: PredictOptions): Promise<MeanPrediction | Prediction> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    const { noise = false, variance = true, covariance = false, executor, signal } = checkPredict(options, 'options');
    const added = this.#noiseFor(noise, m);
    const cached = variance === 'cached';
    const predictor = executor?.remote
      ? this.spread(executor, cached)
      : cached
        ? await this.#cachedPredictor(signal)
        : this.#live();
    const shape = [m, ...this.#outputs];
    const width = sizeOf(this.#outputs);
    requireMemory((variance ? 16 : 8) * m * width, `Predicting at ${m} points`, 'Ask for fewer at a time.');
    const withNoise = (value: number, i: number): number => Math.max(value, 0) + added(i);
    if (!variance) {
      if (covariance) throw invalidOption('options.covariance needs the variances. Leave out `variance: false`.');
      return { ...(await predictor.mean(points, signal)), shape };
    }
    if (!covariance) {
      const answer = await predictor.marginals(points, signal);
      for (let i = 0; i < answer.variance.length; i++) answer.variance[i] = withNoise(answer.variance[i], i);
      return { ...answer, shape };
    }
    const joint = this.#settings.outputs !== undefined;
    requireMemory(
      24 * m * m * width * (joint ? width : 1),
      `The covariance of ${m} points`,
      'Ask for fewer points, or for their variances alone.',
    );
    const answer = await predictor.joint(points, signal);
    const onDiagonal = (i: number): number => i + (joint ? i : Math.floor(i / width)) * m * width;
    const variances = answer.mean.map((_, i) => withNoise(answer.covariance[onDiagonal(i)], i));
    for (const [i, value] of variances.entries()) answer.covariance[onDiagonal(i)] = value;
    return { ...answer, variance: variances, shape };
  }

  /** Joint samples [count, m] of the latent function. */
  async sample(X: ArrayInput, options?: SampleOptions): Promise<Shaped & { report?: SolveReport }> {
    const predictor = this.#live();
    const points = this.readPoints(X);
    const [m] = points.shape;
    const { count = 1, seed = randomInt(2 ** 47), signal } = checkSample(options, 'options');
    requireMemory(
      24 * m * (m + count * sizeOf(this.#outputs)),
      `Drawing ${count} joint samples at ${m} points`,
      'Ask for fewer of either.',
    );
    const { samples, ...rest } = await predictor.sample(points, count, seed, signal);
    return { data: samples, shape: [count, m, ...this.#outputs], ...rest };
  }

  /** The gradient [m, d] of the posterior mean. */
  async gradient(X: ArrayInput, options?: RunOptions): Promise<Shaped> {
    const predictor = this.#live();
    const points = this.readPoints(X);
    const { gradient } = await predictor.gradient(points, check.runOptions(options, 'options').signal);
    return { data: gradient, shape: [...points.shape, ...this.#outputs] };
  }

  /** Writes a file that `loadModel` opens. An existing file is replaced whole or not at all. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, await this.#encode());
  }

  /** The bytes that `save` would write. */
  async toBytes(): Promise<Uint8Array> {
    return joinChunks(await this.#encode());
  }

  /** Frees native memory without waiting for garbage collection. Later calls reject with `DISPOSED`. */
  dispose(): void {
    this.#predictor = undefined;
    this.release();
  }

  /** @internal */
  protected checkLive(): void {
    this.#live();
  }

  /** @internal Points with the model's columns, for a model that is still in use. */
  protected readPoints(X: ArrayInput): Shaped {
    this.#live();
    return readPoints(X, 'X', this.#columns);
  }

  #live(): Predictor {
    if (this.#predictor) return this.#predictor;
    throw disposed('model');
  }

  /** Built on first use. Callers wait in turn, so one that is aborted leaves the work to the next. */
  #cachedPredictor(signal?: AbortSignal): Promise<Predictor> {
    const ready = this.#cached.then(async (built) => {
      if (built) return built;
      const settings = await this.cacheVariances(signal);
      return settings ? createPredictor(settings) : this.#live();
    });
    this.#cached = ready.catch(() => undefined);
    return ready;
  }

  async #encode(): Promise<Uint8Array[]> {
    this.#live();
    return encodeModel({ ...(await this.record()), table: this.table });
  }

  /** The variance to add to each entry of a prediction. */
  #noiseFor(option: unknown, rows: number): (entry: number) => number {
    const noise = option === true ? this.sharedNoise() : option === false ? 0 : option;
    if (noise === undefined) {
      throw invalidOption(
        'options.noise cannot be true, since each row had its own noise. Pass the variance of each point.',
      );
    }
    const width = sizeOf(this.#outputs);
    const joint = this.#settings.outputs !== undefined;
    const variances = joint ? readOutputVariances(noise, width) : readVariances(noise, rows);
    return (entry) => variances[joint ? entry % variances.length : Math.floor(entry / width)];
  }
}
