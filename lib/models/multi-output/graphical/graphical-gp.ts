import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { joinOutputs, type OutputData, type OutputTable, readNewTable } from '../../../data/outputs.js';
import { invalidOption } from '../../../errors.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { Model, type ObservationOptions } from '../../../gp/model.js';
import type { FitOptions } from '../../../gp/options.js';
import type { ExecutorOptions } from '../../../jobs/executor.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { FlowLayer } from '../../../likelihoods/flows.js';
import { type Hyperparameter, toPlain } from '../../../optim/hyperparameter.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { compile, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import type { CommonOptions, PerOutput, StochasticOptions } from '../options.js';
import { Attended } from './attention.js';
import { type GraphicalHyperparameters, graphicalFamily, hyperparametersOf, type State, solved } from './family.js';
import type { Definition } from './pruning.js';
import type { GraphicalWorker } from './setup.js';
import { prepare, serve } from './shares.js';

/** The score of output j for output i is LeakyReLU(Gᵢⱼwᵢⱼ + cᵢⱼ), where G is the outputs' similarity. */
export interface AttentionOptions {
  /** w, [outputs, outputs]. */
  weights?: Hyperparameter;
  /** c, [outputs, outputs]. */
  offsets?: Hyperparameter;
  /** Where outputs have different inputs: the square matrix that aligns their smoothed values. */
  alignment?: Hyperparameter;
}

/** How a `GraphicalGP` is trained. `batch`, `rate`, `naturalRate` and `inducing` are for flows. */
export interface GraphicalOptimizeOptions extends StochasticOptions {
  /** The most rows of each output that the exact likelihood is learned from: 2,000 by default. Predictions use all. */
  rows?: number;
  /** The length of a natural-gradient step, at most 1; 0.2 by default. */
  naturalRate?: number;
}

/** The options of `GraphicalGP.fit`. */
export interface GraphicalOptions extends CommonOptions, ExecutorOptions, Pick<FitOptions, 'solver'> {
  /** Each output's own kernel, in its units; `kernels.matern52()` by default. */
  kernel?: PerOutput<Kernel>;
  /** Each output's own constant mean, where it starts or as a fuller specification. A number in `mean` is fixed. */
  offset?: PerOutput<Hyperparameter<number>>;
  attention?: AttentionOptions;
  /** The outputs that each may attend to; all the others by default. */
  parents?: readonly (readonly number[])[];
  /** An edge with less attention than this is unlinked in training; 0.01 by default. */
  threshold?: number;
  /** The positive weight of each output's likelihood; 1 by default. */
  importance?: PerOutput<number>;
  /** Passes each output's function through a flow: three `sal` layers, these layers, or a list of layers for each output. */
  flow?: boolean | readonly FlowLayer[] | readonly (readonly FlowLayer[])[];
  /** With a flow: how many inducing points each output has, 100 by default; or a list with each one's count or points. */
  inducing?: PerOutput<number | ArrayInput>;
  /** Without a flow: the outputs' likelihoods are shared out among these, and their gradients summed. */
  workers?: readonly GraphicalWorker[];
  /** `false` keeps every starting value. */
  optimize?: boolean | GraphicalOptimizeOptions;
}

/** Which outputs borrow which others' kernels and means. It may have cycles, and says nothing of causes. */
export interface Graph {
  /** Row i has output i's attention to each output: 1 to itself, and 0 to one that is not its parent. */
  readonly attention: readonly (readonly number[])[];
  readonly parents: readonly (readonly number[])[];
}

/** The prior of an output and its parents at m points, before any flow. */
export interface ParentPrior {
  /** The output, and then its parents. */
  outputs: number[];
  /** [outputs, m]. */
  mean: Shaped;
  /** [outputs·m, outputs·m], with the point as the faster index. */
  covariance: Shaped;
}

/**
 * A GP for each output that borrows the others' kernels and means by attention, with an optional flow: Dai, Yan and
 * Yin, "Graphical Multioutput Gaussian Process with Attention". Outputs share hyperparameters, not observations.
 */
@keepsDevice
export class GraphicalGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<State> = graphicalFamily;
  /** The learned attention, and each output's parents. */
  readonly graph: Graph;
  readonly #definition: Definition;

  /** @internal */
  constructor(state: State, owned: Resource[]) {
    super(state, owned);
    const { definition, attention } = state;
    this.graph = Object.freeze({
      attention: toPlain(attention) as number[][],
      parents: structuredClone(definition.structure.parents),
    });
    this.#definition = definition;
  }

  /** Fits inputs X [n, d] and a table Y [n, outputs] with any gaps, or each output's own data, in any units. */
  static fit(X: ArrayInput, Y: OutputTable, options?: GraphicalOptions): Promise<GraphicalGP>;
  static fit(outputs: readonly OutputData[], options?: GraphicalOptions): Promise<GraphicalGP>;
  static fit(...args: unknown[]): Promise<GraphicalGP> {
    return fitModel(GraphicalGP, ...args);
  }

  /** A function for `options.workers`, to make in each thread or machine from the data and options of the fit. */
  static worker(X: ArrayInput, Y: OutputTable, options?: GraphicalOptions): Promise<GraphicalWorker>;
  static worker(outputs: readonly OutputData[], options?: GraphicalOptions): Promise<GraphicalWorker>;
  @takesDevice
  static async worker(...args: unknown[]): Promise<GraphicalWorker> {
    const { data, options } = graphicalFamily.read(...args);
    return serve(await prepare(data, options));
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): GraphicalHyperparameters {
    return hyperparametersOf(this.#definition);
  }

  /** The joint prior of one output and its parents at the points [m, d]. */
  async priorWithParents(output: number, X: ArrayInput, options?: RunOptions): Promise<ParentPrior> {
    const points = this.readPoints(X);
    const { structure, values } = this.#definition;
    const outputs = [output, ...structure.parents[check.integer(0, structure.parents.length - 1)(output, 'output')]];
    requireMemory(
      24 * (outputs.length * points.shape[0]) ** 2,
      `The prior at ${points.shape[0]} points`,
      'Ask for fewer.',
    );
    const program = compile((x) => new Attended(structure, traceValues(values)).joint(output, x));
    return {
      outputs,
      ...((await program.run([points], check.runOptions(options, 'options'))) as Omit<ParentPrior, 'outputs'>),
    };
  }

  /** The log density [m, outputs] of each new observation on its own, and NaN for a gap. */
  override logPredictiveDensity(X: ArrayInput, Y: OutputTable, options?: RunOptions): Promise<Shaped>;
  override logPredictiveDensity(X: ArrayInput, Y: OutputTable, options?: ObservationOptions): Promise<Shaped>;
  override logPredictiveDensity(X: ArrayInput, Y: OutputTable, options?: ObservationOptions): Promise<Shaped> {
    return super.logPredictiveDensity(X, Y, options) as Promise<Shaped>;
  }

  /** A new model that has also seen these rows, with the same hyperparameters and graph. A model with a flow has none. */
  async condition(X: ArrayInput, Y: OutputTable, options?: RunOptions): Promise<GraphicalGP> {
    const old = this.#definition;
    const added = readNewTable(this.readPoints(X), Y, old.structure.parents.length);
    if (!('data' in old))
      throw invalidOption(
        'A model with a flow keeps no rows, and cannot be conditioned. Fit it again with all the rows.',
      );
    const data = joinOutputs(old.data, added);
    return this.derive(check.runOptions(options, 'options'), (context) =>
      solved({ ...old, data, history: context.history() }, context),
    );
  }
}
