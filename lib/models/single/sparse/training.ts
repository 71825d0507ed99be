// Learns a sparse GP in two stages: the hyperparameters at greedy inducing points, then both together.

import type { Shaped } from '../../../data/arrays.js';
import { amplitudeOf, columnsOf } from '../../../data/statistics.js';
import { fittedHyperparameters, resolveHyperparameters, type Specification } from '../../../gp/hyperparameters.js';
import type { Regression } from '../../../gp/regression.js';
import type { Progress, TrainingReport } from '../../../gp/report.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { shuffled } from '../../../optim/draws.js';
import { type Parameter, resolveParameter } from '../../../optim/hyperparameter.js';
import { learn, type OptimizerOptions } from '../../../optim/learn.js';
import { ParameterSpace, type Values } from '../../../optim/parameter-space.js';
import { notFinite } from './common.js';
import { greedyPoints } from './inducing.js';
import { Objective } from './objective.js';
import { isCorrected, type Settings, type SparseOptimizeOptions } from './options.js';

export interface SparseTrainingReport extends TrainingReport {
  /** CGLB's warm-started solves, one for each evaluation by L-BFGS-B. */
  readonly solves?: number;
  /** Their conjugate gradient steps in all. */
  readonly solverIterations?: number;
}

export interface Request extends Specification {
  readonly inducing: number | Shaped;
  readonly fixedMean: boolean;
  readonly optimize: SparseOptimizeOptions | false;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

export interface Learned {
  readonly kernel: Kernel;
  readonly noise?: number;
  readonly mean: number;
  readonly inducing: Shaped;
  readonly training?: SparseTrainingReport;
}

/** As a fraction of the targets' variance. */
const NOISE_FLOOR = 1e-6;
const CGLB_ROWS = 16_000;
const DEFAULT_ITERATIONS = 200;

/** A parameter with no bounds and no prior, which moves by a `unit` for each column. */
function unconstrained(name: string, start: Shaped, units: readonly number[], fixed: boolean): Parameter {
  const each = (value: (i: number) => number): number[] => Array.from(start.data, (_, i) => value(i));
  return {
    name,
    start,
    fixed,
    logarithmic: false,
    explore: false,
    lower: each(() => -Infinity),
    upper: each(() => Infinity),
    centre: each((i) => start.data[i]),
    unit: each((i) => units[i % units.length]),
    prior: Infinity,
  };
}

/** How far the prior mean is from the regression's. */
function meanOffset({ observations, mean }: Regression, fixed: boolean): Parameter {
  const size = Math.sqrt(amplitudeOf(observations.y, mean));
  const suggestion = { value: [0], below: 100 * size, above: 100 * size, spread: 3 * size, unit: [size] };
  return resolveParameter('offset', { fixed }, 'real', [], suggestion);
}

function startsOf(parameters: readonly Parameter[]): Values<Shaped> {
  return Object.fromEntries(parameters.map(({ name, start }) => [name, start]));
}

/** Chooses inducing points under the given hyperparameters, unless the user has. */
type Placement = (values: Values<Shaped>) => Promise<Shaped>;

async function train(
  regression: Regression,
  hyperparameters: readonly Parameter[],
  place: Placement,
  request: Request,
  settings: Settings,
): Promise<{ values: Values<Shaped>; training: SparseTrainingReport }> {
  const { kernel, optimize, signal, onProgress } = request;
  const { inducing: movable = true, iterations = DEFAULT_ITERATIONS, ...optimizer } = optimize || {};
  const { rows, observations } = regression;
  const { seed, cglb } = settings;
  const spreads = columnsOf(observations.x).map(({ spread }) => spread);
  const zeros = { data: new Float64Array(rows), shape: [rows, 1] };
  const learned = [...hyperparameters];
  if (cglb.auxiliary === 'joint') learned.push(unconstrained('auxiliary', zeros, [1], false));

  let iteration = 0;
  const onIteration = (loss: number): void => {
    iteration++;
    onProgress?.({ stage: 'optimize', iteration, rows, loss: -regression.inUserUnits(-loss) });
  };
  const objective = new Objective(regression, kernel, settings);
  const spaceAt = (values: Values<Shaped>, { moving = false, exploring = false }): ParameterSpace =>
    new ParameterSpace([
      ...learned.map((known) => ({ ...known, start: values[known.name], explore: exploring && known.explore })),
      unconstrained('inducing', values.inducing, spreads, !moving),
    ]);
  const descend = async (space: ParameterSpace, options: OptimizerOptions) => {
    const loss = objective.over(space, signal);
    const { x, value, converged } =
      space.size > 0
        ? await learn({ loss, space, rows, seed, signal, onIteration }, { ...optimizer, ...options })
        : { x: new Float64Array(), value: await loss.value(new Float64Array()), converged: true };
    if (!Number.isFinite(value)) throw notFinite();
    return { values: space.decode(x), value, converged };
  };

  try {
    const starts = startsOf(learned);
    let best = await descend(spaceAt({ ...starts, inducing: await place(starts) }, { exploring: true }), {
      iterations,
    });

    // The first points were chosen before the kernel knew which columns matter.
    const rechosen = { ...best.values, inducing: await place(best.values) };
    const space = spaceAt(rechosen, {});
    const value = await objective.over(space, signal).value(new Float64Array(space.size));
    if (value < best.value) best = { ...best, values: rechosen, value };

    // The loss depends on v's history by up to the slack, which can fail a line search too soon. So
    // L-BFGS-B is launched again for as long as a launch gains more than that.
    const last = iteration + iterations;
    for (let gain = Infinity; gain > cglb.trainingSlack && iteration < last; ) {
      const next = await descend(spaceAt(best.values, { moving: movable }), {
        iterations: last - iteration,
        restarts: 0,
      });
      gain = isCorrected(settings) ? best.value - next.value : 0;
      best = next;
    }
    const counts = await objective.counts();
    const training = { rows, iterations: iteration, converged: best.converged, ...(counts.solves > 0 && counts) };
    return { values: best.values, training };
  } finally {
    objective.dispose();
  }
}

export async function learnSparse(all: Regression, request: Request, settings: Settings): Promise<Learned> {
  const { inducing, fixedMean, optimize, signal } = request;
  const hyperparameters = [...resolveHyperparameters(all, request, NOISE_FLOOR), meanOffset(all, fixedMean)];
  const place: Placement = async (values) =>
    typeof inducing === 'number'
      ? greedyPoints({ regression: all, ...fittedHyperparameters(request, values) }, inducing, settings.seed, signal)
      : inducing;
  if (!optimize) {
    const starts = startsOf(hyperparameters);
    return { ...fittedHyperparameters(request, starts), mean: all.mean, inducing: await place(starts) };
  }

  const rows = optimize.rows ?? (isCorrected(settings) ? CGLB_ROWS : Infinity);
  const some = rows < all.rows ? all.subset((await shuffled(all.rows, settings.seed, 4)).subarray(0, rows)) : all;
  try {
    const { values, training } = await train(some, hyperparameters, place, request, settings);
    const mean = all.mean + values.offset.data[0];
    return { ...fittedHyperparameters(request, values), mean, inducing: values.inducing, training };
  } finally {
    if (some !== all) some.dispose();
  }
}
