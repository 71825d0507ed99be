import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type OutputData, type OutputTable, readOutputs } from '../../../data/outputs.js';
import { MixedPosterior } from '../../../gp/mixed-posterior.js';
import { type Loader, Model, type Prediction } from '../../../gp/model.js';
import { createPredictor, type Predictor } from '../../../gp/predictor.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { toPlain } from '../../../optim/hyperparameter.js';
import { traceValues } from '../../../optim/parameter-space.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { type SparseProcesses, solveProcesses } from '../processes.js';
import { boundReport } from '../records.js';
import { inducingOf, mixingOf, sharedCount } from './bound.js';
import { type CollaborativeOptions, readOptions } from './options.js';
import { fromRecord, noiseOf, toRecord } from './record.js';
import { type Definition, train } from './training.js';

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

const BLOCK_ROWS = 2048;

/**
 * Outputs that mix a few shared sparse processes, each with an optional one of its own: Nguyen and Bonilla,
 * "Collaborative Multi-output Gaussian Processes". For many points, and for filling one output's gaps from the others.
 */
@keepsDevice
export class CollaborativeGP extends Model {
  readonly #definition: Definition;
  readonly #processes: SparseProcesses;
  readonly #latent: Predictor;

  private constructor(definition: Definition, processes: SparseProcesses) {
    const { structure, values } = definition;
    const functions = () => structure.processes.map((_, j) => processes.posterior(j));
    const blocks = { blockRows: BLOCK_ROWS, tolerance: 0 };
    const report = boundReport(definition, processes.jitter);
    super(definition.logMarginalLikelihood, report, values['0.inducing'].shape[1], {
      posterior: () =>
        new MixedPosterior(functions(), mixingOf(structure, traceValues(values)), tensor(structure.means)),
      outputs: [structure.means.length],
      ...blocks,
    });
    this.#definition = definition;
    this.#processes = processes;
    this.#latent = createPredictor({
      posterior: (j) => processes.posterior(j),
      latents: structure.processes.length,
      ...blocks,
    });
  }

  /** Fits inputs X [n, d] and a table Y [n, outputs] with any gaps, or each output's own data, in any units. */
  static fit(X: ArrayInput, Y: OutputTable, options?: CollaborativeOptions): Promise<CollaborativeGP>;
  static fit(outputs: readonly OutputData[], options?: CollaborativeOptions): Promise<CollaborativeGP>;
  @takesDevice
  static async fit(first: unknown, second?: unknown, third?: unknown): Promise<CollaborativeGP> {
    const { outputs, options } = readOutputs(first, second, third);
    const settings = readOptions(options, outputs.series.length);
    return CollaborativeGP.from(await train(outputs, settings), settings.signal);
  }

  /** @internal */
  static async from(definition: Definition, signal?: AbortSignal): Promise<CollaborativeGP> {
    const { structure, values, evidence } = definition;
    const solved = solveProcesses(
      (j, factor) => inducingOf(structure, traceValues(values), j, factor),
      evidence,
      signal,
    );
    return new CollaborativeGP(definition, await solved);
  }

  /** The fitted values in the user's units, which are also valid options for another fit. */
  get hyperparameters(): CollaborativeHyperparameters {
    const { structure, values } = this.#definition;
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
      noise: noiseOf(this.#definition),
      mean: [...structure.means],
    };
  }

  /** The posteriors [m, processes] of the shared processes, and then of the individual ones in their outputs' order. */
  async predictProcesses(X: ArrayInput, options?: RunOptions): Promise<Prediction> {
    const points = this.readPoints(X);
    const { mean, variance } = await this.#latent.marginals(points, check.runOptions(options, 'options').signal);
    const shape = [points.shape[0], this.#definition.evidence.length];
    return { mean, variance: variance.map((value) => Math.max(value, 0)), shape };
  }

  /** @internal */
  protected sharedNoise(): Float64Array {
    return Float64Array.from(noiseOf(this.#definition));
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    return toRecord(this.#definition);
  }

  /** @internal */
  protected release(): void {
    this.#processes.dispose();
  }
}

export const loadCollaborativeGP: Loader = (record, covarianceOf) => {
  const definition = fromRecord(record, covarianceOf);
  return (signal) => CollaborativeGP.from(definition, signal);
};
