// Learns hyperparameters: finds good starts, optimises on a subset, and refines on all the rows.

import { adam } from '../optim/adam.js';
import { shuffled } from '../optim/draws.js';
import { lbfgsbWithRestarts, type Minimum } from '../optim/lbfgsb.js';
import { createLoss, type Training } from './objective.js';
import type { OptimizeOptions } from './options.js';
import { planFor, type Settings } from './plan.js';
import type { Progress, TrainingReport } from './report.js';
import { unsolvable } from './solution.js';
import { nextStart, scout } from './starts.js';

const DEFAULTS = { method: 'lbfgs', iterations: 200, rate: 0.1, rows: 16_000 } as const;
/** Well above this many rows, most iterations are spent on a subset of this size. */
const SUBSET_ROWS = 2000;
/** Up to this many rows, restarts are cheap and several optima are likely. */
const RESTART_ROWS = 400;
/** The most that an iteration may move a log hyperparameter: long leaps land on plateaus. */
const MAX_MOVE = 3;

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
  const { rows } = regression;
  const { method, iterations, rate, restarts = rows <= RESTART_ROWS ? 2 : 0 } = { ...DEFAULTS, ...options };
  const origin = earlier?.x ?? new Float64Array(space.size);
  const loss = await createLoss(training, planFor(rows, 'training', settings), origin);
  const first = earlier || !space.explore.includes(1) ? origin : (await scout(loss, space, origin)).theta;
  const { lower, upper } = space;

  if (method === 'adam') {
    const found = await adam(loss.traced, first, { lower, upper, steps: iterations, rate, signal, onIteration });
    return { ...found, converged: true, curvature: [] };
  }
  const next = (best: Minimum, count: number) => nextStart(training, loss, best, count, restarts);
  return lbfgsbWithRestarts(loss.withGradient, first, earlier ? async () => undefined : next, {
    lower,
    upper,
    maxIterations: iterations,
    // In nats. A refinement is costly and starts near its optimum, so it settles for less.
    tolerance: rows * (earlier ? 2e-4 : 2e-5),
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
