// Learns a sparse GP in two stages: the hyperparameters at greedy inducing points, then both together.

import type { Shaped } from '../../../data/arrays.js';
import { columnsOf } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import { distinctRows } from '../../../gp/copies.js';
import { fittedHyperparameters, resolveHyperparameters, type Specification } from '../../../gp/hyperparameters.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { Regression } from '../../../gp/regression.js';
import { requireFinite, type TrainingReport } from '../../../gp/report.js';
import { onRows, optimise, trainingRows } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { means } from '../../../means/index.js';
import { type Parameter, startsOf } from '../../../optim/hyperparameter.js';
import type { OptimizerOptions } from '../../../optim/learn.js';
import { ParameterSpace, type Values } from '../../../optim/parameter-space.js';
import { greedyPoints } from './inducing.js';
import { isCorrected, type Settings } from './method.js';
import { Objective } from './objective.js';

/** How a `SparseGP` learns. */
export interface SparseOptimizeOptions extends OptimizeOptions {
  /** The most rows to learn from: by default 16,000 for CGLB, whose steps cost n², and all otherwise. */
  rows?: number;
  /** `false` learns the hyperparameters alone, and keeps the inducing points where they were chosen or given. */
  inducing?: boolean;
}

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

/** Chooses inducing points under the given hyperparameters, unless the user has. */
type Placement = (values: Values<Shaped>) => Promise<Shaped>;

async function train(
  regression: Regression,
  hyperparameters: readonly Parameter[],
  place: Placement,
  request: Request,
  settings: Settings,
  context: FitContext,
): Promise<{ values: Values<Shaped>; training: SparseTrainingReport }> {
  const { kernel, optimize } = request;
  const { inducing: movable = true, iterations = DEFAULT_ITERATIONS, ...optimizer } = optimize || {};
  const { rows, observations } = regression;
  const { cglb } = settings;
  const spreads = columnsOf(observations.x).map(({ spread }) => spread);
  const zeros = { data: new Float64Array(rows), shape: [rows, 1] };
  const learned = [...hyperparameters];
  if (cglb.auxiliary === 'joint') learned.push(unconstrained('auxiliary', zeros, [1], false));

  const objective = new Objective(regression, kernel, settings);
  const { signal } = context;
  const spaceAt = (values: Values<Shaped>, { moving = false, exploring = false }): ParameterSpace =>
    new ParameterSpace([
      ...learned.map((known) => ({ ...known, start: values[known.name], explore: exploring && known.explore })),
      unconstrained('inducing', values.inducing, spreads, !moving),
    ]);
  const descend = async (space: ParameterSpace, options: OptimizerOptions) => {
    const loss = objective.over(space, signal);
    const { x, value, converged } =
      space.size > 0
        ? await optimise({ loss, space, rows, offset: regression.logScale }, { ...optimizer, ...options }, context)
        : { x: new Float64Array(), value: requireFinite(await loss.value(new Float64Array())), converged: true };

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
    const last = context.iterations + iterations;
    for (let gain = Infinity; gain > cglb.trainingSlack && context.iterations < last; ) {
      const next = await descend(spaceAt(best.values, { moving: movable }), {
        iterations: last - context.iterations,
        restarts: 0,
      });
      gain = isCorrected(settings) ? best.value - next.value : 0;
      best = next;
    }
    const counts = await objective.counts();
    const training = { ...context.trained(rows, best.converged), ...(counts.solves > 0 && counts) };
    return { values: best.values, training };
  } finally {
    objective.dispose();
  }
}

export async function learnSparse(
  all: Regression,
  request: Request,
  settings: Settings,
  context: FitContext,
): Promise<Learned> {
  const [{ inducing, fixedMean, optimize }, { signal }] = [request, context];
  const offset = means.constant({ offset: { fixed: fixedMean } }).resolve({ columns: [], y: all.residuals() }, '');
  const hyperparameters = [...resolveHyperparameters(all, request, NOISE_FLOOR), ...offset.parameters];
  const place: Placement = async (values) =>
    typeof inducing === 'number'
      ? greedyPoints({ regression: all, ...fittedHyperparameters(request, values) }, inducing, settings.seed, signal)
      : inducing;
  if (!optimize) {
    const starts = startsOf(hyperparameters);
    return { ...fittedHyperparameters(request, starts), mean: all.mean, inducing: await place(starts) };
  }

  const rows = optimize.rows ?? (isCorrected(settings) ? CGLB_ROWS : Infinity);
  const { values, training } = await onRows(
    all,
    request.noise && distinctRows(all.observations, request, context),
    async (distinct) =>
      onRows(distinct, await trainingRows(distinct.rows, rows, settings.seed), (some) =>
        train(some, hyperparameters, place, request, settings, context),
      ),
  );
  const mean = all.mean + values.offset.data[0];
  return { ...fittedHyperparameters(request, values), mean, inducing: values.inducing, training };
}
