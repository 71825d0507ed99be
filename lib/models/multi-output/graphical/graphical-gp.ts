import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { type OutputData, type OutputTable, readOutputs } from '../../../data/outputs.js';
import { MixedPosterior } from '../../../gp/mixed-posterior.js';
import { type Loader, Model } from '../../../gp/model.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { toPlain } from '../../../optim/hyperparameter.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { compile, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { mapOver, readScoredTable } from '../table.js';
import { Attended } from './attention.js';
import { type Conditioned, conditionExactly } from './exact.js';
import { conditionFlowed } from './flowed.js';
import { type GraphicalOptions, type GraphicalWorker, readOptions } from './options.js';
import { fromRecord, type GraphicalHyperparameters, hyperparametersOf, toRecord } from './record.js';
import { prepare, serve } from './shares.js';
import { attentionAt, type Definition, train } from './training.js';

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
  /** The learned attention, and each output's parents. */
  readonly graph: Graph;
  readonly #definition: Definition;
  readonly #conditioned: Conditioned;

  private constructor(definition: Definition, conditioned: Conditioned, attention: Shaped) {
    const { parents, origin } = definition.structure;
    super(conditioned.logMarginalLikelihood, conditioned.report, origin.shape[1], {
      posterior: () => new MixedPosterior(conditioned.posteriors()),
      outputs: [parents.length],
      ...conditioned.blocks,
    });
    this.graph = Object.freeze({ attention: toPlain(attention) as number[][], parents: structuredClone(parents) });
    this.#definition = definition;
    this.#conditioned = conditioned;
  }

  /** Fits inputs X [n, d] and a table Y [n, outputs] with any gaps, or each output's own data, in any units. */
  static fit(X: ArrayInput, Y: OutputTable, options?: GraphicalOptions): Promise<GraphicalGP>;
  static fit(outputs: readonly OutputData[], options?: GraphicalOptions): Promise<GraphicalGP>;
  @takesDevice
  static async fit(first: unknown, second?: unknown, third?: unknown): Promise<GraphicalGP> {
    const { outputs, options } = readOutputs(first, second, third);
    const settings = readOptions(options, outputs.series.length);
    return GraphicalGP.from(await train(outputs, settings), settings.signal);
  }

  /** A function for `options.workers`, to make in each thread or machine from the data and options of the fit. */
  static worker(X: ArrayInput, Y: OutputTable, options?: GraphicalOptions): Promise<GraphicalWorker>;
  static worker(outputs: readonly OutputData[], options?: GraphicalOptions): Promise<GraphicalWorker>;
  @takesDevice
  static async worker(first: unknown, second?: unknown, third?: unknown): Promise<GraphicalWorker> {
    const { outputs, options } = readOutputs(first, second, third);
    return serve(await prepare(outputs, readOptions(options, outputs.series.length)));
  }

  /** @internal */
  static async from(definition: Definition, signal?: AbortSignal): Promise<GraphicalGP> {
    const attention = await attentionAt(definition.structure, definition.values);
    const conditioned =
      'data' in definition ? conditionExactly(definition, signal) : conditionFlowed(definition, signal);
    return new GraphicalGP(definition, await conditioned, attention);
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
  async logPredictiveDensity(X: ArrayInput, Y: OutputTable, options?: RunOptions): Promise<Shaped> {
    const table = readScoredTable(this.readPoints(X), Y, this.graph.parents.length);
    const program = compile((x, y, seen) =>
      where(seen, stack(this.#conditioned.logPredictive(x, y)), Number.NaN).transpose(),
    );
    return mapOver(table, program, {
      size: this.#conditioned.blocks.blockRows,
      ...check.runOptions(options, 'options'),
    });
  }

  /** @internal */
  protected sharedNoise(): Float64Array {
    return Float64Array.from(this.graph.parents, (_, i) => this.#definition.values[`${i}.noise`].data[0]);
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#definition, this.logMarginalLikelihood);
  }

  /** @internal */
  protected release(): void {
    this.#conditioned.dispose();
  }
}

export const loadGraphicalGP: Loader = (record, covarianceOf) => {
  const definition = fromRecord(record, covarianceOf);
  return (signal) => GraphicalGP.from(definition, signal);
};
