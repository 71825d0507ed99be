import { randomInt } from 'node:crypto';
import { type ArrayInput, readColumn, readPoints, type Shaped } from '../data/arrays.js';
import type { LabelInput } from '../data/labels.js';
import { requireMemory } from '../data/memory.js';
import * as check from '../data/options.js';
import { type OutputTable, readScored } from '../data/outputs.js';
import type { TableSchema } from '../data/schema.js';
import { sizeOf } from '../data/shape.js';
import { disposed, invalidOption } from '../errors.js';
import { joinChunks } from '../io/chunks.js';
import { writeAtomically } from '../io/files.js';
import { encodeModel, type ModelRecord } from '../io/model-file.js';
import { checkExecutor, type Executor, type ExecutorOptions } from '../jobs/executor.js';
import type { RunOptions } from '../tensor/compile.js';
import { currentChoice, currentDevice, keepsDevice } from '../tensor/device.js';
import { inBatches, type View } from './batches.js';
import { FitContext, type Resource, type RunSettings } from './context.js';
import { buildModel, type FamilyClass, type ModelFamily, type Predictive } from './family.js';
import type { JointPosterior } from './joint-posterior.js';
import { readOutputVariances, readVariances } from './noise.js';
import { createObserver, type Observer, readLevels } from './observer.js';
import type { Posterior } from './posterior.js';
import { type Answers, createPredictor, type Predictor } from './predictor.js';
import { withWarnings } from './record.js';
import type { Report, SolveReport } from './report.js';
import { review, type Seen } from './review.js';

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

/** The options of `quantiles` and `logPredictiveDensity`. */
export interface ObservationOptions extends RunOptions {
  /** The variances of the new observations' noise, after any transform: by default, the model's own. */
  noise?: number | ArrayInput;
  /** As for `predict`. */
  variance?: true | 'cached';
}

/** `logPredictiveDensity`, for a model of one output. */
export type RowDensities = (X: ArrayInput, y: ArrayInput, options?: ObservationOptions) => Promise<Float64Array>;

/** `logPredictiveDensity`, for a model of several outputs. */
export type OutputDensities = (X: ArrayInput, Y: OutputTable, options?: ObservationOptions) => Promise<Shaped>;

const checkPredict = check.options({
  noise: check.later,
  variance: check.expect<boolean | 'cached'>(
    "true, false or 'cached'",
    (value) => typeof value === 'boolean' || value === 'cached',
  ),
  covariance: check.boolean,
  executor: checkExecutor,
  signal: check.signal,
});
const checkSample = check.options({ count: check.integer(1), seed: check.seed, signal: check.signal });
/** @internal */
export const checkObservation = check.options({
  noise: check.later as check.Check<ObservationOptions['noise']>,
  variance: check.expect<true | 'cached'>("true or 'cached'", (value) => value === true || value === 'cached'),
  signal: check.signal,
});

/** The programs of one predictive, each traced on first use. */
interface Programs {
  readonly latent: Predictor;
  readonly observed?: Predictor;
  readonly observer: Observer;
  readonly terms?: Predictor;
}

/**
 * What every fitted Gaussian process offers. A model is immutable and safe to call concurrently. If it
 * has several outputs, or a latent function for each class, they are the last axes of every result.
 */
@keepsDevice
export abstract class Model {
  /** Of the targets in their own units, without the priors. `report.likelihood` says how exact it is. */
  readonly logMarginalLikelihood: number;
  readonly report: Report;
  /** @internal Set by `TableModel`, and kept through saving, loading and every model made from this one. */
  table?: TableSchema;
  /** @internal */
  readonly deviceChoice = currentChoice();
  readonly #family: ModelFamily;
  readonly #state: unknown;
  readonly #owned: Resource[];
  readonly #predictive: Predictive;
  /** The last axes of every result: none for one latent function. */
  readonly #outputs: readonly number[];
  /** What `review` added to the report. */
  #remarks: readonly string[] = [];
  #programs: Programs | undefined;
  /** Those that take work to build, each on first use. */
  readonly #deferred: Partial<Record<'cached' | 'complete', Promise<Programs | undefined>>> = {};

  /** @internal */
  protected constructor(state: unknown, owned: Resource[]) {
    this.#family = (new.target as unknown as { family: ModelFamily }).family;
    this.#state = state;
    this.#owned = owned;
    this.#predictive = this.#family.predictive(state);
    const { logMarginalLikelihood, report, outputs, latents } = this.#predictive;
    this.logMarginalLikelihood = logMarginalLikelihood;
    this.report = Object.freeze({
      ...report,
      device: currentDevice(),
      ...(report.training && { training: Object.freeze({ ...report.training }) }),
      warnings: Object.freeze([...report.warnings]),
    });
    this.#outputs = outputs ?? (latents ? [latents] : []);
    this.#programs = this.#programsOf(this.#predictive);
  }

  /** @internal Adds to the report what the model's predictions of its own rows show. Only `fit` calls it. */
  async review(seen: Seen, signal?: AbortSignal): Promise<void> {
    const { noise, observed, costly, logMarginalLikelihood, report } = this.#predictive;
    if (!report.training) return;
    const reviewed = {
      mean: async (points: Shaped) => (await this.#live().latent.mean(points, signal)).mean,
      plainNoise: noise !== undefined && !observed,
      costly,
      ...(report.likelihood === 'exact' &&
        noise !== undefined &&
        this.#outputs.length === 0 && { logMarginalLikelihood }),
    };
    this.#remarks = await review(reviewed, seen);
    const warnings = Object.freeze([...this.report.warnings, ...this.#remarks]);
    Object.assign(this, { report: Object.freeze({ ...this.report, warnings }) });
  }

  /** @internal */
  predictor({ cached, observed }: View, signal?: AbortSignal, points?: Shaped): Predictor | Promise<Predictor> {
    const pick = (programs: Programs) => (observed && programs.observed) || programs.latent;
    const programs = this.#programsAt(points, signal, cached);
    return programs instanceof Promise ? programs.then(pick) : pick(programs);
  }

  /** @internal Traces the posterior, or that of one latent function, into the caller's program. */
  posterior(latent = 0): Posterior | JointPosterior {
    this.#live();
    return this.#predictive.general?.() ?? this.#predictive.posterior(latent);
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
    const view = { cached: variance === 'cached', observed: noise === true && this.#predictive.observed !== undefined };
    const added = this.#noiseFor(view.observed ? false : noise, m);
    const asked = executor?.remote ? this.#spread(executor, view) : this.predictor(view, signal, points);
    // The work starts in this call, so that disposing of the model afterwards cannot fail it.
    const predictor = asked instanceof Promise ? await asked : asked;
    const shape = [m, ...this.#outputs];
    const width = sizeOf(this.#outputs);
    requireMemory((variance ? 16 : 8) * m * width, `Predicting at ${m} points`, 'Ask for fewer at a time.');
    const withNoise = (value: number, i: number): number =>
      Math.max(value, 0) + added.data[added.shape[0] > 1 ? Math.floor(i / width) : i % added.shape[1]];
    if (!variance) {
      if (covariance) throw invalidOption('options.covariance needs the variances. Leave out `variance: false`.');
      return { ...(await predictor.mean(points, signal)), shape };
    }
    if (!covariance) {
      const answer = await predictor.marginals(points, signal);
      for (let i = 0; i < answer.variance.length; i++) answer.variance[i] = withNoise(answer.variance[i], i);
      return { ...answer, shape };
    }
    const joint = this.#predictive.outputs !== undefined;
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

  /**
   * Quantiles [m, levels] of a new observation at each point, in the targets' units. They are exact where its
   * distribution has a closed form, and otherwise by quadrature or from fixed draws.
   */
  async quantiles(X: ArrayInput, levels: ArrayLike<number>, options?: ObservationOptions): Promise<Shaped> {
    const points = this.readPoints(X);
    const wanted = readLevels(levels);
    const { observer, noise, signal } = await this.#observing(points, options);
    const data = await observer.quantiles(points, wanted, noise, signal);
    return { data, shape: [points.shape[0], ...this.#outputs, wanted.length] };
  }

  /**
   * The log density, or log probability, of each new observation on its own, in the targets' units. For one output
   * it is a list. For several it has their shape, and NaN for a gap.
   */
  async logPredictiveDensity(
    X: ArrayInput,
    y: OutputTable | LabelInput,
    options?: ObservationOptions,
  ): Promise<Float64Array | Shaped> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    const { outputs } = this.#predictive;
    const targets = outputs ? readScored(y, m, outputs) : { data: readColumn(y, 'y', m, 'X'), shape: [m, 1] };
    const { observer, noise, signal } = await this.#observing(points, options);
    const data = await observer.logDensity(points, targets, noise, signal);
    return outputs ? { data, shape: [m, ...outputs] } : data;
  }

  /** Joint samples [count, m] of the latent function. */
  async sample(X: ArrayInput, options?: SampleOptions): Promise<Shaped & { report?: SolveReport }> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    const { count = 1, seed = randomInt(2 ** 47), signal } = checkSample(options, 'options');
    requireMemory(
      24 * m * ((this.#predictive.linearDraws ? 64 : m) + count * sizeOf(this.#outputs)),
      `Drawing ${count} joint samples at ${m} points`,
      'Ask for fewer of either.',
    );
    const { samples, ...rest } = await this.#ask(points, signal, ({ latent }) =>
      latent.sample(points, count, seed, signal),
    );
    return { data: samples, shape: [count, m, ...this.#outputs], ...rest };
  }

  /** The gradient [m, d] of the posterior mean. */
  async gradient(X: ArrayInput, options?: RunOptions): Promise<Shaped> {
    const points = this.readPoints(X);
    const { signal } = check.runOptions(options, 'options');
    const { gradient } = await this.#ask(undefined, signal, ({ latent }) => latent.gradient(points, signal));
    return { data: gradient, shape: [...points.shape, ...this.#outputs] };
  }

  /** Writes a file that `loadModel` opens. An existing file is replaced whole or not at all. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, this.#encode());
  }

  /** The bytes that `save` would write. */
  async toBytes(): Promise<Uint8Array> {
    return joinChunks(await this.#encode());
  }

  /** @internal All that its file would hold. */
  async record(): Promise<ModelRecord> {
    this.#live();
    const { description, arrays } = await this.#family.encode(this.#state);
    return {
      type: this.#family.type,
      description: withWarnings(description, this.#remarks),
      arrays,
      table: this.table,
    };
  }

  /** @internal The columns of a point, and the last axes of every result. */
  get dimensions(): { columns: number; outputs: readonly number[] } {
    return { columns: this.#predictive.columns, outputs: this.#outputs };
  }

  /** Frees native memory without waiting for garbage collection. Later calls reject with `DISPOSED`. */
  dispose(): void {
    this.#programs = undefined;
    for (const resource of this.#owned.splice(0)) resource.dispose();
  }

  /** @internal The means and variances [m, terms] of each term of the kernel. */
  protected async predictTerms(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    const points = this.readPoints(X);
    const { signal } = check.runOptions(options, 'options');
    const found = await this.#ask(points, signal, ({ terms }) => (terms as Predictor).marginals(points, signal));
    const variance = found.variance.map((value) => Math.max(value, 0));
    return { ...found, variance, shape: [points.shape[0], variance.length / points.shape[0]] };
  }

  /** @internal */
  protected checkLive(): void {
    this.#live();
  }

  /** @internal Points with the model's columns, for a model that is still in use. */
  protected readPoints(X: ArrayInput): Shaped {
    this.#live();
    return readPoints(X, 'X', this.#predictive.columns);
  }

  /** @internal A new model of the state that `work` makes from this one's, by default of the same class. */
  protected async derive<State, M extends Model = this>(
    settings: RunSettings,
    work: (context: FitContext) => Promise<State>,
    Class = this.constructor as unknown as FamilyClass<State, M>,
  ): Promise<M> {
    this.#live();
    return Object.assign(await buildModel(Class, settings, work), { table: this.table });
  }

  #live(): Programs {
    if (this.#programs) return this.#programs;
    throw disposed('model');
  }

  #programsOf(predictive: Predictive): Programs {
    const { observed, terms } = predictive;
    return {
      latent: createPredictor(predictive),
      observed: observed && createPredictor({ ...predictive, posterior: observed }),
      observer: createObserver(predictive, sizeOf(this.#outputs)),
      terms: terms && createPredictor({ ...predictive, posterior: terms.posterior, latents: terms.count }),
    };
  }

  /** Those that can answer at some points or, given none, anywhere. */
  #programsAt(points?: Shaped, signal?: AbortSignal, cached = false): Programs | Promise<Programs> {
    const { partial, cached: quicker } = this.#predictive;
    if (partial && !(points && partial.covers(points))) return this.#built('complete', partial.complete, signal);
    return cached && quicker ? this.#built('cached', quicker, signal) : this.#live();
  }

  /** If the programs are ready, the work starts in this call, so that disposing of the model afterwards cannot fail it. */
  #ask<T>(
    points: Shaped | undefined,
    signal: AbortSignal | undefined,
    work: (programs: Programs) => Promise<T>,
  ): Promise<T> {
    const programs = this.#programsAt(points, signal);
    return programs instanceof Promise ? programs.then(work) : work(programs);
  }

  /** Callers wait in turn, so one that is aborted leaves the work to the next. */
  #built(
    name: 'cached' | 'complete',
    make: (context: FitContext) => Promise<Predictive>,
    signal?: AbortSignal,
  ): Promise<Programs> {
    const build = async (context: FitContext): Promise<Programs> => {
      this.#live();
      const predictive = await make(context);
      this.#live();
      this.#owned.push(...context.owned);
      return this.#programsOf(predictive);
    };
    const ready = Promise.resolve(this.#deferred[name]).then((built) => built ?? FitContext.run({ signal }, build));
    this.#deferred[name] = ready.catch(() => undefined);
    return ready;
  }

  #spread(executor: Executor, view: View): Answers {
    const { spread } = this.#predictive;
    return spread && !view.cached && !view.observed ? spread(executor) : inBatches(executor, this, view);
  }

  async #encode(): Promise<Uint8Array[]> {
    return encodeModel(await this.record());
  }

  async #observing(points: Shaped, options: unknown) {
    const { noise, variance, signal } = checkObservation(options, 'options');
    const own = noise === undefined && this.#predictive.distribution;
    const variances = own ? undefined : this.#noiseFor(noise ?? true, points.shape[0]);
    const { observer } = await this.#programsAt(points, signal, variance === 'cached');
    return { observer, noise: variances, signal };
  }

  /** The variances to add to a prediction: [rows, 1], or for correlated outputs [1, outputs or 1]. */
  #noiseFor(option: unknown, rows: number): Shaped {
    const {
      noise: own,
      outputs,
      noiseRefusal = 'each row had its own noise. Pass the variance of each point',
    } = this.#predictive;
    const noise = option === true ? own : option === false ? 0 : option;
    if (noise === undefined)
      throw invalidOption(`options.noise cannot be true or left to the model, since ${noiseRefusal}.`);
    if (!outputs) return { data: readVariances(noise, rows), shape: [rows, 1] };
    const data = readOutputVariances(noise, sizeOf(outputs));
    return { data, shape: [1, data.length] };
  }
}
