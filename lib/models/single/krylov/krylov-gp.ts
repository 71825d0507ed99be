import { randomInt } from 'node:crypto';
import { type ArrayInput, readPoints, type Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { meanOf } from '../../../data/statistics.js';
import { invalidInput } from '../../../errors.js';
import { hyperparametersOf, readRecord, recordOf } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { affordableRank, bytesFor } from '../../../gp/inducing/low-rank.js';
import { type Loader, Model } from '../../../gp/model.js';
import { owning } from '../../../gp/owning.js';
import type { Posterior } from '../../../gp/posterior.js';
import { varianceRows } from '../../../gp/predictor.js';
import { Regression } from '../../../gp/regression.js';
import { fitHyperparameters } from '../../../gp/training.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { matern52 } from '../../../kernels/stationary.js';
import { shuffled } from '../../../optim/draws.js';
import { evaluate, type RunOptions } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { random } from '../../../tensor/primitives/random.js';
import { readObservations } from '../sparse/common.js';
import { findDirections, noDirections } from './directions.js';
import { findGrid } from './grid.js';
import { KernelBelief } from './kernel-posterior.js';
import {
  checkKernelPosterior,
  checkKernelSample,
  checkKrylovOptions,
  type KernelPosteriorOptions,
  type KernelSampleOptions,
  type KrylovOptions,
  readSubset,
} from './options.js';
import { equationOf, type KrylovReport, type KrylovState, posteriorOf, solveState } from './state.js';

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

const DEFAULT_TOLERANCE = 0.01;
const TRAINING_ROWS = 2000;

/** A count is drawn at random, and one that covers all the rows is no subset. */
async function chooseSubset(wanted: number | Int32Array, rows: number, seed: number): Promise<Int32Array | undefined> {
  if (typeof wanted !== 'number') return wanted;
  return wanted < rows ? (await shuffled(rows, seed, 2)).slice(0, wanted) : undefined;
}

/** Kernel machine conjugate gradients: a mean, a variance and a likelihood from one run of CG. */
@keepsDevice
export class KrylovGP extends Model {
  declare readonly report: KrylovReport;
  readonly #state: KrylovState;

  /** @internal */
  constructor(state: KrylovState) {
    super(state.logMarginalLikelihood, state.report, state.regression.observations.x.shape[1], {
      posterior: () => posteriorOf(state),
      blockRows: varianceRows(state.arrays.directions.shape[0]),
      tolerance: 0,
    });
    this.#state = state;
  }

  /** Fits inputs X [n, d] and targets y [n], in any units. Rows on a grid or in a series may leave gaps. */
  @takesDevice
  static async fit(X: ArrayInput, y: ArrayInput, options?: KrylovOptions): Promise<KrylovGP> {
    const given = checkKrylovOptions(options, 'options');
    const { kernel = matern52(), basis = 'lanczos', tolerance = DEFAULT_TOLERANCE, seed = 0 } = given;
    const { memory, signal, onProgress } = given;
    const { observations, noise } = readObservations(X, y, given.noise);
    const rows = observations.y.length;
    const name = 'options.subset';
    const { subset: asked = rows } = given;
    const wanted = typeof asked === 'number' ? check.integer(1)(asked, name) : readSubset(asked, name, rows);
    const points = typeof wanted === 'number' ? Math.min(wanted, rows) : wanted.length;
    const steps = Math.min(points, given.steps ?? affordableRank(rows, memory));
    requireMemory(
      bytesFor(rows, steps) + (basis === 'eigen' ? 32 * points ** 2 : 0),
      `Taking ${steps} steps on ${rows} rows`,
      basis === 'eigen' ? 'Use fewer steps, or a smaller subset.' : 'Use fewer of either.',
    );
    signal?.throwIfAborted();

    const optimize = given.optimize !== false && { rows: TRAINING_ROWS, ...given.optimize };
    const regression = new Regression(observations, given.mean ?? meanOf(observations.y), 'float64');
    return owning(regression, async () => {
      const { training, ...fitted } = await fitHyperparameters(
        regression,
        { kernel, noise, optimize, signal, onProgress },
        { solver: {}, memory, precision: 'float64', seed },
      );
      onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows });
      const subset = await chooseSubset(wanted, rows, seed);
      const grid = subset || given.structure === 'none' ? undefined : findGrid(observations.x, kernel);
      const definition = { regression, ...fitted, subset, grid };
      const directions = await findDirections(() => equationOf(definition), { basis, steps, tolerance }, signal);
      return new KrylovGP(await solveState(definition, directions, signal, training));
    });
  }

  /** The fitted values in the user's units, which are also valid options for another fit of any GP. */
  get hyperparameters(): Hyperparameters {
    return hyperparametersOf(this.#state);
  }

  /** The model as it stood after fewer steps, without running CG again. This one is unchanged. */
  async truncate(steps: number, options?: RunOptions): Promise<KrylovGP> {
    this.checkLive();
    const { arrays, report, ...state } = this.#state;
    check.integer(0, report.iterations)(steps, 'steps');
    const { signal } = check.runOptions(options, 'options');
    const [, width] = arrays.directions.shape;
    const { data } = await arrays.directions.read();
    const regression = new Regression(state.regression.observations, state.regression.mean, 'float64');
    return owning(regression, async () => {
      const whitened =
        steps > 0
          ? DeviceArray.from({ data: data.subarray(0, steps * width), shape: [steps, width] })
          : noDirections(width);
      const stop = steps < report.iterations ? 'steps' : report.stop;
      const directions = { whitened, residuals: report.residuals.slice(0, steps + 1), stop };
      return new KrylovGP(await solveState({ ...state, regression }, directions, signal, report.training));
    });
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

  /** @internal The traced posterior, for acquisition functions and models built on this one. */
  override posterior(): Posterior {
    return posteriorOf(this.#state);
  }

  /** @internal */
  protected sharedNoise(): number | undefined {
    return this.#state.noise;
  }

  /** @internal */
  protected async record(): Promise<ModelRecord> {
    const { regression, subset, arrays } = this.#state;
    const { data, shape } = await arrays.directions.read();
    const directions = { data: data.map((entry) => entry / regression.scale), shape };
    const rows = subset && { subset: { data: Float64Array.from(subset), shape: [subset.length] } };
    return recordOf(this.#state, { type: 'KrylovGP', description: {}, arrays: { directions, ...rows } });
  }

  /** @internal */
  protected release(): void {
    for (const resource of [this.#state.regression, ...Object.values(this.#state.arrays)]) resource.dispose();
  }
}

export const loadKrylovGP: Loader = (record, covarianceOf) => {
  const { fitted, summary } = readRecord<KrylovReport>(record, covarianceOf);
  const { regression, kernel } = fitted;
  const { iterations, residuals, stop, structure } = summary.report;
  const subset = record.arrays.subset && readSubset(record.arrays.subset.data, 'subset', regression.rows);
  const { data, shape } = readPoints(record.arrays.directions, 'directions', subset?.length ?? regression.rows);
  if (
    shape[0] !== Math.max(1, iterations) ||
    residuals.length !== iterations + 1 ||
    !residuals.every(Number.isFinite)
  ) {
    throw invalidInput('The directions, the residuals and the count of steps disagree.');
  }
  const grid = subset || structure === 'none' ? undefined : findGrid(regression.observations.x, kernel);
  return (signal) =>
    owning(regression, async () => {
      const whitened = DeviceArray.from({ data: data.map((entry) => entry * regression.scale), shape });
      const state = await solveState({ ...fitted, subset, grid }, { whitened, residuals, stop }, signal);
      return new KrylovGP({ ...state, ...summary });
    });
};
