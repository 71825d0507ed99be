import { type ArrayInput, readPoints } from '../../../data/arrays.js';
import { type Label, type LabelInput, readLabels } from '../../../data/labels.js';
import { invalidOption } from '../../../errors.js';
import { type Loader, type MeanPrediction, Model, type Prediction, type PredictOptions } from '../../../gp/model.js';
import { owning } from '../../../gp/owning.js';
import type { PredictorSettings } from '../../../gp/predictor.js';
import { blocksFor } from '../../../gp/solvers/plan.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import type { Link } from '../../../likelihoods/discrete.js';
import { compile } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { Classification } from './classification.js';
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

function predictorSettings(state: ClassifierState): PredictorSettings {
  const { latents } = state;
  return {
    posterior: (i) => posteriorOf(state, latents[i]),
    latents: latents.length > 1 ? latents.length : undefined,
    ...blocksFor(state.plan, state.data.rows),
  };
}

const decideByMean = compile((mean) => byClass(mean, true).argmax(1));
const decide = (link: Link) =>
  compile((mean, variance) => {
    const probabilities = classProbabilities(link, mean, variance);
    return { probabilities, codes: probabilities.argmax(1) };
  });
const DECIDE = { probit: decide('probit'), logit: decide('logit') };

/** Gaussian process classification by the Laplace approximation, one class against the rest. */
@keepsDevice
export class GPClassifier<L extends Label = Label> extends Model {
  /** The distinct labels, sorted. With two, the latent function is high for the second. */
  readonly classes: readonly L[];
  readonly #state: ClassifierState;
  readonly #cache: DeviceArray[] = [];

  /** @internal */
  constructor(state: ClassifierState) {
    const { data } = state;
    super(state.logMarginalLikelihood, state.report, data.points.shape[1], predictorSettings(state));
    this.classes = data.labels.classes as readonly L[];
    this.#state = state;
  }

  /** Fits a classifier to inputs X [n, d], in any units, and a label for each row. */
  @takesDevice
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
    const latent = await super.predict(X, options);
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

  /** @internal */
  protected override async cacheVariances(signal?: AbortSignal): Promise<PredictorSettings | undefined> {
    const state = this.#state;
    if (state.plan.method !== 'cg') return undefined;
    const latents: Latent[] = [];
    for (const latent of state.latents) {
      const cached = await withVarianceCache(state, latent, state.plan.rank, signal);
      this.#cache.push(...cached.factors.arrays);
      latents.push(cached);
    }
    return predictorSettings({ ...state, latents });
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
    for (const resource of [data, ...latents.flatMap(({ factors }) => factors.arrays), ...this.#cache])
      resource.dispose();
  }
}

/** Makes a model that owns `data`, which is freed if that fails. */
function build<L extends Label>(data: Classification, solve: () => Promise<ClassifierState>): Promise<GPClassifier<L>> {
  return owning(data, async () => new GPClassifier(await solve()));
}

export const loadClassifier: Loader = (record, covarianceOf) => {
  const saved = fromRecord(record, covarianceOf);
  return (signal) => build(saved.data, () => restoreState(saved, signal));
};
