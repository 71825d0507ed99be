import { randomInt } from 'node:crypto';
import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { hyperparametersOf, readRows } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { Model, type RowDensities, type SampleOptions } from '../../../gp/model.js';
import { CONDITION_CHECKS, type ConditionOptions, type FitOptions, type OptimizeOptions } from '../../../gp/options.js';
import { checkKernel } from '../../../kernels/kernel.js';
import { evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { random } from '../../../tensor/primitives/random.js';
import { krylovFamily, SEARCH_CHECKS, truncated, withKrylovRows } from './family.js';
import { KernelBelief, type KernelPrior } from './kernel-posterior.js';
import type { KrylovReport, KrylovState } from './posterior.js';

/** The options of `KrylovGP.fit`. */
export interface KrylovOptions extends Omit<FitOptions, 'optimize' | 'solver' | 'memory' | 'precision'> {
  /** The most directions, P. 256 by default, or fewer to stay within `memory`. */
  steps?: number;
  /** Stops at this relative residual of the noise-free system; 0.01 by default, and 0 never stops early. */
  tolerance?: number;
  /** The directions: reorthogonalised CG (the default), textbook CG, single rows, or leading eigenvectors. */
  basis?: 'lanczos' | 'cg' | 'points' | 'eigen';
  /** The M rows that the directions combine: a count to draw at random, or their positions. All by default. */
  subset?: number | ArrayLike<number>;
  /** `auto`, the default, multiplies by Kronecker factors or FFT where the rows and the kernel allow. */
  structure?: 'auto' | 'none';
  /** Hyperparameters are learned by the exact GP, on 2,000 `rows` by default. `false` keeps the starting values. */
  optimize?: boolean | OptimizeOptions;
  /** Bytes that training and the default number of steps may plan on; 2 GB by default. */
  memory?: number;
  precision?: 'float64' | 'float32';
}

/** The options of a `KrylovGP`'s `condition`. A model whose steps ran out takes as many again by default. */
export interface KrylovConditionOptions
  extends ConditionOptions,
    Pick<KrylovOptions, 'steps' | 'tolerance' | 'basis'> {}

/** The options of a `KrylovGP`'s posterior over the kernel. */
export interface KernelPosteriorOptions extends RunOptions {
  prior?: KernelPrior;
  /** Also return the covariance of every pair of entries. */
  covariance?: boolean;
}

/** The options of a `KrylovGP`'s samples of the kernel. */
export interface KernelSampleOptions extends SampleOptions {
  prior?: KernelPrior;
}

const { seed, signal } = check;

const prior = check.options({ mean: checkKernel, factor: checkKernel, scale: check.positive });

const checkCondition = check.options({ ...CONDITION_CHECKS, ...SEARCH_CHECKS });
export const checkKernelPosterior = check.options({ prior, covariance: check.boolean, signal });

export const checkKernelSample = check.options({ prior, count: check.integer(1), seed, signal });

/** The belief about k(x, x′) at m points. Each array is row-major [m, m]. */
export interface KernelPosterior {
  mean: Float64Array;
  variance: Float64Array;
  /** No entry of the mean is further than this from the kernel. */
  errorBound: Float64Array;
  /** [m, m, m, m], if it was asked for. */
  covariance?: Float64Array;
  shape: number[];
}

/** Kernel machine conjugate gradients: a mean, a variance and a likelihood from one run of CG. */
@keepsDevice
export class KrylovGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<KrylovState> = krylovFamily;
  declare readonly report: KrylovReport;
  declare logPredictiveDensity: RowDensities;
  readonly #state: KrylovState;

  /** @internal */
  constructor(state: KrylovState, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /** Fits inputs X [n, d] and targets y [n], in any units. Rows on a grid or in a series may leave gaps. */
  static fit(X: ArrayInput, y: ArrayInput, options?: KrylovOptions): Promise<KrylovGP> {
    return fitModel(KrylovGP, X, y, options);
  }

  /** The fitted values in the user's units, which are also valid options for another fit of any GP. */
  get hyperparameters(): Hyperparameters {
    return hyperparametersOf(this.#state);
  }

  /** A new model that has also seen these rows, with the same hyperparameters and new directions. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: KrylovConditionOptions): Promise<KrylovGP> {
    const x = this.readPoints(X);
    const { noise, signal, ...search } = checkCondition(options, 'options');
    const added = readRows(x, y, noise, 'refused');
    return this.derive({ signal }, (context) => withKrylovRows(this.#state, added, search, context));
  }

  /** The model as it stood after fewer steps, without running CG again. This one is unchanged. */
  async truncate(steps: number, options?: RunOptions): Promise<KrylovGP> {
    this.checkLive();
    check.integer(0, this.report.iterations)(steps, 'steps');
    return this.derive(check.runOptions(options, 'options'), (context) => truncated(this.#state, steps, context));
  }

  /** What the steps have shown of the kernel between the points [m, d], leaving out any white noise. */
  async kernelPosterior(X: ArrayInput, options?: KernelPosteriorOptions): Promise<KernelPosterior> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    const { prior = {}, covariance, signal } = checkKernelPosterior(options, 'options');
    const bytes = 64 * m ** 2 + (covariance ? 32 * m ** 4 : 0);
    requireMemory(bytes, `The kernel's posterior at ${m} points`, 'Ask for fewer points.');
    const ask = () => {
      const belief = new KernelBelief(this.#state, tensor(points), prior);
      const { mean, errorBound } = belief;
      return { mean, variance: belief.variance(), errorBound, ...(covariance && { covariance: belief.covariance() }) };
    };
    const arrays = Object.entries(await evaluate(ask, { signal })).map(([name, { data }]) => [name, data]);
    return { ...Object.fromEntries(arrays), shape: [m, m] };
  }

  /** Kernel matrices [count, m, m] drawn from that posterior. They are symmetric, but may be indefinite. */
  async sampleKernel(X: ArrayInput, options?: KernelSampleOptions): Promise<Shaped> {
    const points = this.readPoints(X);
    const [m] = points.shape;
    const { prior = {}, count = 1, seed = randomInt(2 ** 47), signal } = checkKernelSample(options, 'options');
    requireMemory(32 * m * m * (count + 2), `Drawing ${count} kernels at ${m} points`, 'Ask for fewer of either.');
    const draw = () =>
      new KernelBelief(this.#state, tensor(points), prior).sample(random.normal(random.key(seed), [count, m, m]));
    return (await evaluate(draw, { signal })) as Shaped;
  }
}
