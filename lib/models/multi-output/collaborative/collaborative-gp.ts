import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type OutputData, type OutputTable, readNewTable } from '../../../data/outputs.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { Model, type OutputDensities, type Prediction } from '../../../gp/model.js';
import { createPredictor, type Predictor } from '../../../gp/predictor.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { type Hyperparameter, toPlain } from '../../../optim/hyperparameter.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import type { CommonOptions, PerOutput, StochasticOptions } from '../options.js';
import { update } from './ascent.js';
import { sharedCount } from './bound.js';
import { BLOCK_ROWS, collaborativeFamily, noisesOf, type State, solved } from './family.js';

/** One sparse process. What it leaves out comes from the model's options. */
export interface ProcessOptions {
  /** `kernels.matern52()` by default. */
  kernel?: Kernel;
  /** How many inducing points, 100 by default, or the points [m, d] to start from. */
  inducing?: number | ArrayInput;
}

/** How a `CollaborativeGP` is trained. Giving `batch`, `outputs` or a rate asks for minibatches, however few the points. */
export interface CollaborativeOptimizeOptions extends StochasticOptions {
  /** The most outputs in a step; all by default. */
  outputs?: number;
  /** The length of a natural-gradient step, at most 1; 0.1 by default. */
  naturalRate?: number;
}

/** The options of `CollaborativeGP.fit`. */
export interface CollaborativeOptions extends CommonOptions, ProcessOptions {
  /** The processes that all outputs mix: how many, 2 by default; a list; or `auto` to add them while the bound rises. */
  shared?: number | 'auto' | readonly ProcessOptions[];
  /** Whether an output also has a process of its own, as it does by default among several; or that process. */
  individual?: PerOutput<boolean | ProcessOptions>;
  /** [outputs, shared], in the outputs' units; or one number for all. */
  weights?: Hyperparameter;
  /** `false` keeps every starting value, and fits only the posterior. */
  optimize?: boolean | CollaborativeOptimizeOptions;
}

/** Fitted values, which are also valid options for another fit. */
export interface CollaborativeHyperparameters {
  readonly shared: readonly { readonly kernel: Kernel; readonly inducing: Shaped }[];
  /** `false` for an output with no process of its own. */
  readonly individual: readonly ({ readonly kernel: Kernel; readonly inducing: Shaped } | false)[];
  /** [outputs, shared]. */
  readonly weights: readonly (readonly number[])[];
  readonly noise: readonly number[];
  readonly mean: readonly number[];
}

/**
 * Outputs that mix a few shared sparse processes, each with an optional one of its own: Nguyen and Bonilla,
 * "Collaborative Multi-output Gaussian Processes". For many points, and for filling one output's gaps from the others.
 */
@keepsDevice
export class CollaborativeGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = collaborativeFamily;
  declare logPredictiveDensity: OutputDensities;
  readonly #latent: Predictor;
  readonly #state: State;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
    const latents = state.evidence.length;
    this.#latent = createPredictor({ posterior: (j) => state.processes.posterior(j), latents, blockRows: BLOCK_ROWS });
  }

  /** Fits inputs X [n, d] and a table Y [n, outputs] with any gaps, or each output's own data, in any units. */
  static fit(X: ArrayInput, Y: OutputTable, options?: CollaborativeOptions): Promise<CollaborativeGP>;
  static fit(outputs: readonly OutputData[], options?: CollaborativeOptions): Promise<CollaborativeGP>;
  static fit(...args: unknown[]): Promise<CollaborativeGP> {
    return fitModel(CollaborativeGP, ...args);
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): CollaborativeHyperparameters {
    const { structure, values } = this.#state;
    const fitted = structure.processes.map(({ kernel }, j) => ({
      kernel,
      inducing: structuredClone(values[`${j}.inducing`]),
    }));
    return {
      shared: fitted.slice(0, sharedCount(structure)),
      individual: structure.means.map(
        (_, i) => fitted[structure.processes.findIndex(({ output }) => output === i)] ?? false,
      ),
      weights: toPlain(values.weights) as number[][],
      noise: noisesOf(this.#state),
      mean: [...structure.means],
    };
  }

  /** A new model that has also seen these rows, without revisiting the old ones. This one is unchanged. */
  async condition(X: ArrayInput, Y: OutputTable, options?: RunOptions): Promise<CollaborativeGP> {
    const added = readNewTable(this.readPoints(X), Y, this.#state.structure.means.length);
    return this.derive(check.runOptions(options, 'options'), async (context) =>
      solved(await update(this.#state, added, context), context),
    );
  }

  /** The posteriors [m, processes] of the shared processes, and then of the individual ones in their outputs' order. */
  async predictProcesses(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    const points = this.readPoints(X);
    const { mean, variance } = await this.#latent.marginals(points, check.runOptions(options, 'options').signal);
    const shape = [points.shape[0], this.#state.evidence.length];
    return { mean, variance: variance.map((value) => Math.max(value, 0)), shape };
  }
}
