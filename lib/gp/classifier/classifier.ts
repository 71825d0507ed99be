import { randomInt } from 'node:crypto';
import { invalidOption } from '../../errors.js';
import { type ArrayInput, readPoints, type Shaped } from '../../input/arrays.js';
import * as check from '../../input/options.js';
import type { ModelRecord } from '../../io/model-file.js';
import type { Kernel } from '../../kernels/kernel.js';
import { matern52 } from '../../kernels/stationary.js';
import type { Link } from '../../likelihoods/discrete.js';
import { compile, type RunOptions } from '../../tensor/compile.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import { blocksFor } from '../exact/plan.js';
import {
  type Loader,
  type MeanPrediction,
  Model,
  type Prediction,
  type PredictOptions,
  type SampleOptions,
} from '../model.js';
import { type PredictorSettings, worse } from '../predictor.js';
import type { SolveReport } from '../report.js';
import { Classification } from './classification.js';
import { type Label, type LabelInput, readLabels } from './labels.js';
import { type ClassifierOptions, checkClassifierOptions } from './options.js';
import { byClass, classProbabilities } from './probabilities.js';
import { fromRecord, toRecord } from './record.js';
import {
  type ClassifierState,
  type Latent,
  posteriorOf,
  restoreState,
  solveState,
  withVarianceCache,
} from './state.js';
import { fitKernel } from './training.js';

/** `mean` and `variance` are of the latent functions: [m] for two classes, and [m, classes] for more. */
export interface ClassPrediction<L extends Label = Label> extends Prediction {
  /** The most probable class at each point. */
  labels: L[];
  /** Row-major [m, classes], in the order of `classes`. Each row sums to 1. */
  probabilities: Float64Array;
}

function predictorSettings(state: ClassifierState, latent: Latent): PredictorSettings {
  return { posterior: () => posteriorOf(state, latent), ...blocksFor(state.plan, state.data.rows) };
}

const decideByMean = compile((mean) => byClass(mean, true).argmax(1));
const decide = (link: Link) =>
  compile((mean, variance) => {
    const probabilities = classProbabilities(link, mean, variance);
    return { probabilities, codes: probabilities.argmax(1) };
  });
const DECIDE = { probit: decide('probit'), logit: decide('logit') };

/** The latent functions' answers as one, whose arrays have a last axis for the class. */
function sideBySide<Answer extends { shape: readonly number[]; report?: SolveReport }>(answers: Answer[]): Answer {
  const count = answers.length;
  const arrays = Object.entries(answers[0]).flatMap(([name, first]) => {
    if (!(first instanceof Float64Array)) return [];
    const parts = answers.map((answer) => answer[name as keyof Answer] as Float64Array);
    return [[name, new Float64Array(first.length * count).map((_, i) => parts[i % count][Math.floor(i / count)])]];
  });
  const reports = answers.flatMap(({ report }) => report ?? []);
  const report = reports.length > 0 && { report: reports.reduce(worse) };
  return { ...Object.fromEntries(arrays), shape: [...answers[0].shape, count], ...report };
}

/** Gaussian process classification by the Laplace approximation, one class against the rest. */
export class GPClassifier<L extends Label = Label> extends Model {
  /** The distinct labels, sorted. With two, the latent function is high for the second. */
  readonly classes: readonly L[];
  readonly #state: ClassifierState;
  /** With several latent functions, a view of each alone. */
  readonly #views: readonly GPClassifier[];
  readonly #cache: DeviceArray[] = [];

  /** @internal */
  constructor(state: ClassifierState) {
    const { data, latents } = state;
    super(state.logMarginalLikelihood, state.report, data.points.shape[1], predictorSettings(state, latents[0]));
    this.classes = data.labels.classes as readonly L[];
    this.#state = state;
    this.#views = latents.length > 1 ? latents.map((latent) => new GPClassifier({ ...state, latents: [latent] })) : [];
  }

  /** Fits a classifier to inputs X [n, d], in any units, and a label for each row. */
  static async fit<L extends Label>(
    X: ArrayInput,
    y: LabelInput<L>,
    options?: ClassifierOptions,
  ): Promise<GPClassifier<L>> {
    const points = readPoints(X, 'X');
    const labels = readLabels(y, points.shape[0]);
    const given = checkClassifierOptions(options, 'options');
    const { kernel = matern52(), link = 'probit', mean = 0, optimize = {}, solver = {}, seed = 0 } = given;
    const { memory, signal, onProgress } = given;
    signal?.throwIfAborted();

    const settings = { solver, memory, precision: 'float64', seed } as const;
    const data = new Classification(points, labels, link, mean);
    return build<L>(data, async () => {
      const plan = data.plan(settings);
      const { training, ...fitted } = await fitKernel(data, { kernel, optimize, signal, onProgress }, settings);
      onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows: data.rows });
      return solveState({ data, ...fitted, plan, seed }, signal, training);
    });
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): { readonly kernel: Kernel; readonly link: Link; readonly mean: number } {
    const { kernel, data } = this.#state;
    return { kernel, link: data.link, mean: data.mean };
  }

  /**
   * Labels and probabilities at the points [m, d], with the latent functions' posterior. Probabilities need
   * the variances, so `variance: false` gives labels alone, from the means.
   */
  override predict(
    X: ArrayInput,
    options: PredictOptions & { variance: false },
  ): Promise<MeanPrediction & { labels: L[] }>;
  override predict(
    X: ArrayInput,
    options: PredictOptions & { covariance: true },
  ): Promise<ClassPrediction<L> & { covariance: Float64Array }>;
  override predict(X: ArrayInput, options?: PredictOptions): Promise<ClassPrediction<L>>;
  override async predict(X: ArrayInput, options?: PredictOptions): Promise<MeanPrediction & { labels: L[] }> {
    if (options?.noise) throw invalidOption('options.noise does not apply to a classifier. Read its probabilities.');
    const latent = await this.#overLatents(X, (view, points) => view.#predictLatent(points, options));
    const shape = [latent.shape[0], this.#state.latents.length];
    const mean = { data: latent.mean, shape };
    const run = { signal: options?.signal };
    const labelsOf = ({ data }: { data: ArrayLike<number> }) => Array.from(data, (code) => this.classes[code]);
    if (!latent.variance) return { ...latent, labels: labelsOf(await decideByMean.run([mean], run)) };
    const { codes, probabilities } = await DECIDE[this.#state.data.link].run(
      [mean, { data: latent.variance, shape }],
      run,
    );
    return { ...latent, labels: labelsOf(codes), probabilities: probabilities.data } as ClassPrediction<L>;
  }

  /** Joint samples of the latent functions: [count, m], or [count, m, classes] for more than two classes. */
  override async sample(X: ArrayInput, options?: SampleOptions): Promise<Shaped & { report?: SolveReport }> {
    if (this.#views.length === 0) return super.sample(X, options);
    const seed = check.seed(options?.seed ?? randomInt(2 ** 47), 'options.seed') % 2 ** 52;
    return this.#overLatents(X, (view, points, i) => view.sample(points, { ...options, seed: seed + i * 2 ** 44 }));
  }

  /** The gradient of the latent means: [m, d], or [m, d, classes] for more than two classes. */
  override async gradient(X: ArrayInput, options?: RunOptions): Promise<Shaped> {
    if (this.#views.length === 0) return super.gradient(X, options);
    return this.#overLatents(X, (view, points) => view.gradient(points, options));
  }

  /** @internal */
  protected override async cacheVariances(signal?: AbortSignal): Promise<PredictorSettings | undefined> {
    const state = this.#state;
    if (state.plan.method !== 'cg') return undefined;
    const cached = await withVarianceCache(state, state.latents[0], state.plan.rank, signal);
    this.#cache.push(...cached.factors.arrays);
    return predictorSettings(state, cached);
  }

  /** @internal */
  protected sharedNoise(): number {
    return 0;
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#state);
  }

  /** @internal */
  protected release(): void {
    const { data, latents } = this.#state;
    for (const resource of [data, ...latents.flatMap(({ factors }) => factors.arrays), ...this.#cache, ...this.#views])
      resource.dispose();
  }

  #predictLatent(points: Shaped, options?: PredictOptions): Promise<Prediction> {
    return super.predict(points, options);
  }

  async #overLatents<Answer extends { shape: readonly number[] }>(
    X: ArrayInput,
    ask: (view: GPClassifier, points: Shaped, i: number) => Promise<Answer>,
  ): Promise<Answer> {
    const points = this.readPoints(X);
    if (this.#views.length === 0) return ask(this, points, 0);
    return sideBySide(await Promise.all(this.#views.map((view, i) => ask(view, points, i))));
  }
}

/** Makes a model that owns `data`, which is freed if that fails. */
async function build<L extends Label>(
  data: Classification,
  solve: () => Promise<ClassifierState>,
): Promise<GPClassifier<L>> {
  try {
    return new GPClassifier(await solve());
  } catch (error) {
    data.dispose();
    throw error;
  }
}

export const loadClassifier: Loader = (record, covarianceOf) => {
  const saved = fromRecord(record, covarianceOf);
  return (signal) => build(saved.data, () => restoreState(saved, signal));
};
