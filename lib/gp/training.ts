// Learns hyperparameters: finds good starts, optimises on a subset, and refines on all the rows.

import { adam } from '../optim/adam.js';
import { draw, shuffled } from '../optim/draws.js';
import { lbfgsbWithRestarts, type Minimum } from '../optim/lbfgsb.js';
import type { ParameterSpace } from '../optim/parameter-space.js';
import { project } from '../optim/quasi-newton.js';
import { along } from '../optim/vectors.js';
import { createLoss, type Loss, type Training } from './objective.js';
import type { OptimizeOptions } from './options.js';
import { planFor, type Settings } from './plan.js';
import type { Progress, TrainingReport } from './report.js';
import { unsolvable } from './solution.js';

const DEFAULTS = { method: 'lbfgs', iterations: 200, rate: 0.1, rows: 16_000 } as const;
/** Well above this many rows, most iterations are spent on a subset of this size. */
const SUBSET_ROWS = 2000;
/** Up to this many rows, restarts are cheap and several optima are likely. */
const RESTART_ROWS = 400;
/** The most that an iteration may move a log hyperparameter: long leaps land on plateaus. */
const MAX_MOVE = 3;

/**
 * Lengthscales that are far too long explain everything as noise, and have no gradient to say so.
 * So ever shorter ones are tried as starts, for as long as they fit better. The best comes first.
 */
async function scoutStarts(loss: Loss, space: ParameterSpace): Promise<Float64Array[]> {
  const origin = new Float64Array(space.size);
  if (!space.explore.includes(1)) return [origin];
  const tried: { theta: Float64Array; value: number }[] = [];
  for (let rung = 0; rung < 6; rung++) {
    const theta = project(along(origin, space.explore, -rung * Math.log(4)), space);
    const value = await loss.value(theta);
    tried.push({ theta, value: Number.isNaN(value) ? Infinity : value });
    if (rung > 0 && value > tried[rung - 1].value) break;
  }
  return tried.sort((a, b) => a.value - b.value || 0).map(({ theta }) => theta);
}

/** The best start, then the runner-up, then random neighbours of the best. */
async function chooseStarts({ space, seed }: Training, loss: Loss, restarts: number): Promise<Float64Array[]> {
  const starts = (await scoutStarts(loss, space)).slice(0, Math.min(2, 1 + restarts));
  const missing = 1 + restarts - starts.length;
  const normals = missing > 0 ? await draw('normal', seed, 3, missing * space.size) : new Float64Array();
  for (let i = 0; i < missing; i++) starts.push(along(starts[0], normals.subarray(i * space.size), 1));
  return starts;
}

type Optimum = Pick<Minimum, 'x' | 'value' | 'converged' | 'curvature'>;

/** `earlier` is the optimum on a subset, with its curvature scaled to these rows. */
async function optimise(
  training: Training,
  settings: Settings,
  options: OptimizeOptions,
  earlier: Optimum | undefined,
  onIteration: (loss: number) => void,
): Promise<Optimum> {
  const { regression, space, signal } = training;
  const { method, iterations, rate, restarts = regression.rows <= RESTART_ROWS ? 2 : 0 } = { ...DEFAULTS, ...options };
  const start = earlier?.x ?? new Float64Array(space.size);
  const loss = await createLoss(training, planFor(regression.rows, 'training', settings), start);
  const { lower, upper } = space;

  if (method === 'adam') {
    const [from] = earlier ? [start] : await chooseStarts(training, loss, 0);
    const found = await adam(loss.traced, from, { lower, upper, steps: iterations, rate, signal, onIteration });
    return { ...found, converged: true, curvature: [] };
  }
  return lbfgsbWithRestarts(loss.withGradient, earlier ? [start] : await chooseStarts(training, loss, restarts), {
    lower,
    upper,
    maxIterations: iterations,
    // In nats. A refinement is costly and starts near its optimum, so it settles for less.
    tolerance: regression.rows * (earlier ? 2e-4 : 2e-5),
    maxMove: MAX_MOVE,
    curvature: earlier?.curvature,
    onIteration,
  });
}

export async function train(
  training: Training,
  settings: Settings,
  options: OptimizeOptions,
  onProgress?: (progress: Progress) => void,
): Promise<{ theta: Float64Array; report: TrainingReport }> {
  const all = training.regression;
  const most = Math.min(all.rows, options.rows ?? DEFAULTS.rows);
  const stages = most > 1.5 * SUBSET_ROWS ? [SUBSET_ROWS, most] : [most];
  const order = stages[0] < all.rows ? await shuffled(all.rows, training.seed, 4) : undefined;

  let iteration = 0;
  let optimum: Optimum | undefined;
  for (const rows of stages) {
    const regression = order && rows < all.rows ? all.subset(order.subarray(0, rows)) : all;
    // A subset that only provides a start may use whichever solver is quicker.
    const solver = rows < most ? { ...settings.solver, method: 'auto' as const } : settings.solver;
    const earlier = optimum && {
      ...optimum,
      curvature: optimum.curvature.map(({ s, y }) => ({ s, y: y.map((change) => (change * rows) / stages[0]) })),
    };
    const onIteration = (loss: number): void => {
      iteration++;
      onProgress?.({ stage: 'optimize', iteration, rows, loss: -regression.inUserUnits(-loss) });
    };
    try {
      optimum = await optimise({ ...training, regression }, { ...settings, solver }, options, earlier, onIteration);
    } finally {
      if (regression !== all) regression.dispose();
    }
    if (!Number.isFinite(optimum.value)) throw unsolvable();
  }
  const { x, converged } = optimum as Optimum;
  return { theta: x, report: { rows: most, iterations: iteration, converged } };
}
