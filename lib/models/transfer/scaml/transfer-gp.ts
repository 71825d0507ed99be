import { type ArrayInput, joinValues, readColumn, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { amplitudeOf } from '../../../data/statistics.js';
import { Stream } from '../../../data/stream.js';
import { invalidInput, invalidOption } from '../../../errors.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { type Loader, Model } from '../../../gp/model.js';
import { isPerRow, readVariances } from '../../../gp/noise.js';
import { owning } from '../../../gp/owning.js';
import type { Posterior } from '../../../gp/posterior.js';
import { varianceRows } from '../../../gp/predictor.js';
import type { TrainingReport } from '../../../gp/report.js';
import { unsolvable } from '../../../gp/solvers/factors.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { readKernel } from '../../../kernels/index.js';
import type { Kernel, KernelDescription } from '../../../kernels/kernel.js';
import { rbf } from '../../../kernels/stationary.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { minimiseFrom } from '../../../optim/multi-start.js';
import { ParameterSpace } from '../../../optim/parameter-space.js';
import { recipe } from '../../../optim/recipe.js';
import { evaluate } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { ConditionOptions } from '../../single/exact/gaussian-process.js';
import { fromRecord, toRecord } from '../../single/exact/record.js';
import { restoreState } from '../../single/exact/state.js';
import { checkTransferOptions, pooled, readSources, readTask, type TransferOptions } from './options.js';
import { drawStart, type Specification, transferLoss, transferParameters } from './scaml.js';
import { Sources } from './sources.js';
import {
  type Definition,
  posteriorOf,
  rowsOf,
  type State,
  solveState,
  type Target,
  transferOf,
  unitsOf,
} from './state.js';

/** Fitted values in the user's units. With `sources`, they are valid options for another fit. */
export interface TransferHyperparameters extends Hyperparameters {
  readonly weights: Float64Array;
}

interface Description {
  readonly kernel: KernelDescription;
  readonly noise: number;
  readonly mean: number;
  readonly prune: number;
  readonly training?: TrainingReport;
  readonly sources: readonly unknown[];
}

const DEFAULTS = { iterations: 200, restarts: 5, prune: 1e-3 };

const checkCondition = check.options({ noise: (value) => value, signal: check.signal });

type Given = ReturnType<typeof checkTransferOptions>;

async function learn(
  sources: Sources,
  target: Target,
  specification: Specification,
  given: Given,
): Promise<Definition> {
  const { kernel = rbf(), optimize = {}, prune = DEFAULTS.prune, seed = 0, signal, onProgress } = given;
  const units = unitsOf(sources, target, given.mean);
  const parameters = transferParameters(
    specification,
    pooled([...sources.tasks, target]),
    sources.states.length,
    units,
  );
  const space = new ParameterSpace(parameters);
  const rows = target.y.length;
  let theta: Float64Array = new Float64Array(space.size);
  let training: TrainingReport | undefined;
  if (optimize && rows > 0 && space.size > 0) {
    const { iterations: maxIterations, restarts } = { ...DEFAULTS, ...optimize };
    const stream = new Stream(seed);
    const starts = [theta, ...Array.from({ length: restarts }, () => drawStart(parameters, stream))];
    const model = recipe(() => ({ ...transferOf(sources, kernel, units), space }), {});
    let iteration = 0;
    const onIteration = (loss: number): void => {
      iteration++;
      onProgress?.({ stage: 'optimize', iteration, rows, loss: loss + rows * Math.log(units.scale) });
    };
    const { lower, upper } = space;
    const search = { lower, upper, maxIterations, tolerance: 1e-4, maxMove: 2, memory: 10, signal, onIteration };
    const best = await minimiseFrom(recipe(transferLoss, { model, ...rowsOf(sources, target, units) }), starts, search);
    if (best.value === Infinity) throw unsolvable();
    [theta, training] = [best.x, { rows, iterations: iteration, converged: best.converged }];
  }
  onProgress?.({ stage: 'solve', iteration: training?.iterations ?? 0, rows });
  const values = space.decode(theta);
  const [noise, weights] = [values.noise.data[0], values.weights.data];
  return { sources, target, kernel: kernel.withValues(values, ''), noise, weights, mean: units.mean, prune, training };
}

/** Makes a model that holds `sources`, which are let go if that fails. */
async function holding(sources: Sources, define: () => Promise<Definition> | Definition, signal?: AbortSignal) {
  try {
    return new TransferGP(await solveState(await define(), signal));
  } catch (error) {
    sources.release();
    throw error;
  }
}

/** Regression on a new task that learns how much it resembles each earlier one, in time linear in their number. */
@keepsDevice
export class TransferGP extends Model {
  /** Of the target's and every source's values together, under `jointCovariance`. */
  readonly jointLogMarginalLikelihood: number;
  readonly #state: State;
  #released = false;

  /** @internal */
  constructor(state: State) {
    const { sources, target } = state;
    const rows = Math.max(...[...sources.tasks, target].map(({ y }) => y.length));
    super(state.logMarginalLikelihood, state.report, target.x.shape[1], {
      posterior: () => posteriorOf(state),
      blockRows: varianceRows(rows),
      tolerance: 0,
    });
    this.#state = state;
    this.jointLogMarginalLikelihood = sources.states.reduce(
      (sum, source) => sum + source.logMarginalLikelihood,
      state.logMarginalLikelihood,
    );
  }

  /**
   * Fits a GP to each source, and then the target's inputs X [n, d] and values y [n], which may both be empty.
   * `logMarginalLikelihood` is that of y given the sources.
   */
  @takesDevice
  static async fit(X: ArrayInput, y: ArrayInput, options: TransferOptions): Promise<TransferGP> {
    const given = checkTransferOptions(options, 'options');
    const { kernel, weights, signed, optimize, seed, executor, signal } = given;
    const tasks = readSources(given.sources);
    const task = readTask(X, y, tasks[0].x.shape[1]);
    const known = isPerRow(given.noise) ? readVariances(given.noise, task.y.length) : undefined;
    const noise = known ? { fixed: true } : hyperparameter('nonNegative')(given.noise ?? {}, 'options.noise');
    const starts = [weights?.value ?? []].flat(2);
    if (
      !signed &&
      optimize !== false &&
      !weights?.fixed &&
      [...starts, weights?.min ?? 0].some((weight) => weight < 0)
    ) {
      throw invalidOption('options.weights can be negative only with `signed: true`. Add it, or change them.');
    }
    if (Array.isArray(weights?.value) && starts.length !== tasks.length) {
      throw invalidOption(
        `options.weights has ${starts.length} values, but there are ${tasks.length} sources. Give one for each.`,
      );
    }
    signal?.throwIfAborted();
    const sources = await Sources.fit(tasks, { kernel: rbf(), optimize: optimize !== false, seed, executor, signal });
    return holding(
      sources,
      () => learn(sources, { ...task, known }, { kernel, noise, weights, signed }, given),
      signal,
    );
  }

  /** Those of the target. */
  get hyperparameters(): TransferHyperparameters {
    const { kernel, noise, mean, weights, target } = this.#state;
    return { kernel, noise: target.known?.slice() ?? noise, mean, weights: weights.slice() };
  }

  /** Each source's data and fitted values. As `options.sources`, they give the same GPs without learning them again. */
  get sources(): {
    X: Shaped;
    y: Float64Array;
    kernel: Kernel;
    noise: number | Float64Array;
    mean: number;
    optimize: false;
  }[] {
    return this.#state.sources.states.map(({ regression: { observations, mean }, kernel, noise }) => {
      const { x, y, noise: known } = structuredClone(observations);
      return { X: x, y, kernel, noise: noise ?? (known as Float64Array), mean, optimize: false };
    });
  }

  /** A new model that has also seen these rows of the target, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: ConditionOptions): Promise<TransferGP> {
    const { sources, target: old, noise: shared } = this.#state;
    const x = this.readPoints(X);
    const added = { x, y: readColumn(y, 'y', x.shape[0], 'X') };
    const { noise, signal } = checkCondition(options, 'options');
    if (noise === undefined && old.known) {
      throw invalidOption("options.noise is required, since each row had its own noise. Pass the new rows' variances.");
    }
    const before = old.known ?? readVariances(shared, old.y.length);
    const known = noise === undefined ? undefined : joinValues(before, readVariances(noise, added.y.length));
    const target = { ...pooled([old, added]), known };
    const model = await holding(sources.share(), () => ({ ...this.#state, target, training: undefined }), signal);
    model.table = this.table;
    return model;
  }

  /**
   * The prior covariance [m, m] of the tasks' functions at the points X [m, d]. `tasks` gives each point's: a source's
   * position, or the number of sources for the target. It is Σ gₛ(x)gₛ(x′)kₛ, plus k within the target, where gₛ is
   * 1 for source s, its weight for the target, and otherwise 0.
   */
  async jointCovariance(X: ArrayInput, tasks: ArrayInput): Promise<Shaped> {
    const { sources, kernel, weights } = this.#state;
    const points = this.readPoints(X);
    const labels = readColumn(tasks, 'tasks', points.shape[0], 'X');
    const target = weights.length;
    const bad = labels.findIndex((task) => !Number.isInteger(task) || task < 0 || task > target);
    if (bad >= 0)
      throw invalidInput(`tasks[${bad}] is ${labels[bad]}. Use a source's position, or ${target} for the target.`);
    const term = (k: Kernel, own: number, weight: number) => {
      const g = tensor(labels.map((task) => (task === target ? weight : Number(task === own))));
      return k.operator(tensor(points)).dense().mul(g).mul(g.expand(1));
    };
    const matrix = () =>
      sources.states.reduce((sum, source, m) => sum.add(term(source.kernel, m, weights[m])), term(kernel, target, 1));
    return (await evaluate(matrix)) as Shaped;
  }

  /** @internal */
  override posterior(): Posterior {
    return super.posterior() as Posterior;
  }

  /** @internal */
  protected sharedNoise(): number | undefined {
    return this.#state.target.known ? undefined : this.#state.noise;
  }

  /** @internal */
  protected async record(): Promise<ModelRecord<Description>> {
    const { sources, target, kernel, noise, mean, weights, prune, training } = this.#state;
    const records = await Promise.all(sources.states.map(toRecord));
    const column = (data: Float64Array) => ({ data, shape: [data.length] });
    const theirs = records.flatMap(({ arrays }, m) =>
      Object.entries(arrays).map(([name, array]) => [`sources.${m}.${name}`, array]),
    );
    return {
      type: 'TransferGP',
      description: {
        kernel: kernel.toJSON(),
        noise,
        mean,
        prune,
        training,
        sources: records.map(({ description }) => description),
      },
      arrays: {
        X: target.x,
        y: column(target.y),
        weights: column(weights),
        ...(target.known && { noise: column(target.known) }),
        ...Object.fromEntries(theirs),
      },
    };
  }

  /** @internal */
  protected release(): void {
    if (this.#released) return;
    this.#released = true;
    for (const array of Object.values(this.#state.solved)) array.dispose();
    this.#state.sources.release();
  }
}

export const loadTransferGP: Loader = ({ description, arrays }, covarianceOf) => {
  const { kernel, noise, mean, prune, training, sources: described } = description as Description;
  const saved = described.map((source, m) => {
    const own = Object.fromEntries(
      ['X', 'y', 'weights', 'noise'].map((name) => [name, arrays[`sources.${m}.${name}`]]),
    );
    return fromRecord({ type: 'GaussianProcess', description: source, arrays: own }, covarianceOf);
  });
  const tasks = readSources(
    saved.map(({ definition: { regression } }) => ({ X: regression.observations.x, y: regression.observations.y })),
  );
  const task = readTask(arrays.X, arrays.y, tasks[0].x.shape[1]);
  const rest = {
    target: { ...task, known: arrays.noise && readVariances(arrays.noise, task.y.length) },
    kernel: readKernel(kernel, covarianceOf, task.x.shape[1]),
    noise: check.nonNegative(noise, 'noise'),
    weights: readColumn(arrays.weights, 'weights', saved.length, 'sources'),
    mean: check.finite(mean, 'mean'),
    prune: check.nonNegative(prune, 'prune'),
    training,
  };
  // Refuses a mean that is too far from the targets to work with.
  for (const { y } of [task, ...tasks]) amplitudeOf(y, rest.mean);
  return async (signal) => {
    const sources = await Sources.gather(
      saved.map(
        ({ definition, saved: solution }) =>
          () =>
            owning(definition.regression, () => restoreState(definition, solution, signal)),
      ),
    );
    return holding(sources, () => ({ ...rest, sources }), signal);
  };
};
