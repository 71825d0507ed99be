import type { ArrayInput } from '../../../data/arrays.js';
import { type Label, type LabelInput, listLabels, positiveClasses } from '../../../data/labels.js';
import * as check from '../../../data/options.js';
import { describe, invalidInput, invalidOption } from '../../../errors.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import {
  checkObservation,
  type MeanPrediction,
  Model,
  type ObservationOptions,
  type Prediction,
  type PredictOptions,
} from '../../../gp/model.js';
import type { FitOptions, OptimizeOptions, VecchiaSettings } from '../../../gp/options.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Link } from '../../../likelihoods/discrete.js';
import { compile, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { type AnyState, classifierFamily, withLabels } from './family.js';
import { byClass, classProbabilities } from './probabilities.js';

/** The options of `GPClassifier.fit`. */
export interface ClassifierOptions
  extends Omit<FitOptions, 'noise' | 'mean' | 'precision' | 'optimize'>,
    Pick<FitOptions, 'precision'> {
  /** How a latent value becomes a probability; `probit` by default. */
  link?: Link;
  /** Expectation propagation by default. Laplace's is too cautious where classes separate cleanly. */
  approximation?: 'ep' | 'laplace';
  /** A fixed prior mean of the latent functions. Left out, it is 0, or under `ep` is learned with the kernel. */
  mean?: number;
  /** `false` keeps every starting value. The kernel is learned from at most 5,000 `rows` by default. */
  optimize?: boolean | OptimizeOptions;
}

/** The options of `GPClassifier.fit` in linear time, which learns from every row. */
export interface LocalClassifierOptions extends Omit<ClassifierOptions, 'solver'> {
  solver: 'vecchia' | VecchiaSettings;
}

/** `mean` and `variance` are of the latent functions: [m] for two classes, and [m, classes] for more. */
export interface ClassPrediction<L extends Label = Label> extends Prediction {
  /** The most probable class at each point. */
  labels: L[];
  /** Row-major [m, classes], in the order of `classes`. Each row sums to 1. */
  probabilities: Float64Array;
}

const decideByMean = compile((mean) => byClass(mean, true).argmax(1));
const decide = (link: Link) =>
  compile((mean, variance) => {
    const probabilities = classProbabilities(link, mean, variance);
    return { probabilities, codes: probabilities.argmax(1) };
  });
const DECIDE = { probit: decide('probit'), logit: decide('logit') };

/** Gaussian process classification by expectation propagation or Laplace's approximation, one class against the rest. */
@keepsDevice
export class GPClassifier<L extends Label = Label> extends Model {
  /** @internal */
  static readonly family: ModelFamily<AnyState> = classifierFamily;
  /** The distinct labels, sorted. With two, the latent function is high for the second. */
  readonly classes: readonly L[];
  readonly #state: AnyState;

  /** @internal */
  constructor(state: AnyState, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
    this.classes = state.data.labels.classes as readonly L[];
  }

  /** Fits a classifier to inputs X [n, d], in any units, and a label for each row. */
  static fit<L extends Label>(X: ArrayInput, y: LabelInput<L>, options?: ClassifierOptions): Promise<GPClassifier<L>>;
  static fit<L extends Label>(
    X: ArrayInput,
    y: LabelInput<L>,
    options?: LocalClassifierOptions,
  ): Promise<GPClassifier<L>>;
  static fit<L extends Label>(
    X: ArrayInput,
    y: LabelInput<L>,
    options?: ClassifierOptions | LocalClassifierOptions,
  ): Promise<GPClassifier<L>> {
    return fitModel(GPClassifier<L>, X, y, options);
  }

  /** The fitted values, which are also valid options for another fit. */
  get hyperparameters(): {
    readonly kernel: Kernel;
    readonly link: Link;
    readonly mean: number;
    readonly approximation: 'ep' | 'laplace';
  } {
    const { kernel, data, mean, approximation } = this.#state;
    return { kernel, link: data.link, mean, approximation };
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
    const shape = [latent.shape[0], positiveClasses(this.#state.data.labels).length];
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

  /** The log probability of each row's label. */
  override async logPredictiveDensity(
    X: ArrayInput,
    y: LabelInput<L>,
    options?: Omit<ObservationOptions, 'noise'>,
  ): Promise<Float64Array> {
    const points = this.readPoints(X);
    const codes = listLabels(y, points.shape[0]).map((label, i) => {
      if (this.classes.includes(label as L)) return this.classes.indexOf(label as L);
      throw invalidInput(`y[${i}] is ${describe(label)}, which is not among the model's classes. Remove its row.`);
    });
    const given: PredictOptions = checkObservation(options, 'options');
    const { probabilities } = await this.predict(points, given);
    return Float64Array.from(codes, (code, i) => Math.log(probabilities[i * this.classes.length + code]));
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: LabelInput<L>, options?: RunOptions): Promise<GPClassifier<L>> {
    const x = this.readPoints(X);
    const labels = listLabels(y, x.shape[0]);
    if (typeof labels[0] !== typeof this.classes[0]) {
      throw invalidInput(
        `y[0] is ${describe(labels[0])}, but the model's classes are like ${describe(this.classes[0])}. Use labels of one type.`,
      );
    }
    return this.derive(check.runOptions(options, 'options'), (context) => withLabels(this.#state, x, labels, context));
  }
}
