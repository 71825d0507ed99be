// Learns a model's parameters from its loss: the choice of optimiser, starts and stopping rule.

import { adagrad } from './adagrad.js';
import { adam } from './adam.js';
import { lbfgsbWithRestarts, type Minimum } from './lbfgsb.js';
import type { Loss } from './loss.js';
import type { ParameterSpace } from './parameter-space.js';
import { nextStart, scout } from './starts.js';

export interface OptimizerOptions {
  /** L-BFGS-B by default. */
  method?: 'lbfgs' | 'adam' | 'adagrad';
  /** The most iterations from each start; for Adam and AdaGrad, the number of steps. 200 by default. */
  iterations?: number;
  /** L-BFGS-B's further starts: by default 2 up to 400 rows, where they are cheap, and 0 beyond. */
  restarts?: number;
  /** The learning rate: by default 0.1 for Adam and 1 for AdaGrad. */
  rate?: number;
}

export type Optimum = Pick<Minimum, 'x' | 'value' | 'converged' | 'curvature'>;

export interface Lesson {
  /** In nats. */
  readonly loss: Loss;
  readonly space: ParameterSpace;
  /** How many observations the loss sums over. */
  readonly rows: number;
  readonly seed: number;
  /** An optimum of a similar loss, to refine instead of searching afresh. */
  readonly earlier?: Optimum;
  readonly signal?: AbortSignal;
  readonly onIteration?: (loss: number) => void;
}

const DEFAULTS = { method: 'lbfgs', iterations: 200 } as const;
const DESCENTS = { adam: { minimise: adam, rate: 0.1 }, adagrad: { minimise: adagrad, rate: 1 } };
/** Up to this many rows, restarts are cheap and several optima are likely. */
const RESTART_ROWS = 400;
/** The most that an iteration may move a log hyperparameter: long leaps land on plateaus. */
const MAX_MOVE = 3;

export async function learn(lesson: Lesson, options: OptimizerOptions): Promise<Optimum> {
  const { loss, space, rows, earlier, signal, onIteration } = lesson;
  const { method, iterations, restarts = rows <= RESTART_ROWS ? 2 : 0 } = { ...DEFAULTS, ...options };
  const origin = earlier?.x ?? new Float64Array(space.size);
  const first = earlier || !space.explore.includes(1) ? origin : (await scout(loss, space, origin)).theta;
  const { lower, upper } = space;

  if (method !== 'lbfgs') {
    const { minimise, rate: usual } = DESCENTS[method];
    const { rate = usual } = options;
    const found = await minimise(loss.traced, first, { lower, upper, steps: iterations, rate, signal, onIteration });
    return { ...found, converged: true, curvature: [] };
  }
  const next = (best: Minimum, count: number) => nextStart(lesson, loss, best, count, restarts);
  return lbfgsbWithRestarts(loss.withGradient, first, earlier ? async () => undefined : next, {
    lower,
    upper,
    maxIterations: iterations,
    // A refinement is costly and starts near its optimum, so it settles for less.
    tolerance: rows * (earlier ? 2e-4 : 2e-5),
    maxMove: MAX_MOVE,
    curvature: earlier?.curvature,
    onIteration,
  });
}
