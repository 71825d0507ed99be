// Learns a model's parameters from its loss: the choice of optimiser, starts and stopping rule.

import { adagrad } from './adagrad.js';
import { adam } from './adam.js';
import { lbfgsb, lowerOf, type Minimum } from './lbfgsb.js';
import type { AwaitedLoss, Loss } from './loss.js';
import type { ParameterSpace } from './parameter-space.js';
import { firstStart, laterStarts, randomStart } from './starts.js';

export interface OptimizerOptions {
  /** L-BFGS-B by default. */
  method?: 'lbfgs' | 'adam' | 'adagrad';
  /** The most iterations from each start; for Adam and AdaGrad, the number of steps. 200 by default. */
  iterations?: number;
  /** L-BFGS-B's further starts: by default 2 up to 400 rows, where they are cheap, and 0 beyond. */
  restarts?: number;
  /** The learning rate: by default 0.1 for Adam and 1 for AdaGrad. */
  rate?: number;
  /** @internal Has Vecchia's approximation learn in one stage, at the cost of so many conditionals of 30 neighbours. */
  conditionals?: number;
}

export type Optimum = Pick<Minimum, 'x' | 'value' | 'converged' | 'curvature'>;

export interface Lesson {
  /** In nats. */
  readonly loss: Loss | AwaitedLoss;
  readonly space: ParameterSpace;
  /** How many observations the loss sums over. */
  readonly rows: number;
  readonly seed: number;
  /** An optimum of a similar loss, to refine instead of searching afresh. */
  readonly earlier?: Optimum;
  /** One of `branchesOf`, to follow alone. */
  readonly branch?: number;
  readonly signal?: AbortSignal;
  readonly onIteration?: (loss: number) => void;
}

const DEFAULTS = { method: 'lbfgs', iterations: 200 } as const;
const DESCENTS = { adam: { minimise: adam, rate: 0.1 }, adagrad: { minimise: adagrad, rate: 1 } };
/** Up to this many rows, restarts are cheap and several optima are likely. */
const RESTART_ROWS = 400;
/** The most that an iteration may move a log hyperparameter: long leaps land on plateaus. */
const MAX_MOVE = 3;
/** The change in the loss for each row at which L-BFGS-B stops. A refinement starts near its optimum, and settles for less. */
const TOLERANCE = { afresh: 2e-5, refining: 2e-4 };

function restartsOf(rows: number, { restarts = rows <= RESTART_ROWS ? 2 : 0 }: OptimizerOptions): number {
  return restarts;
}

/** The starts that need no other's result: 0, which takes in the start that follows from it, and the random ones. */
export function branchesOf({ rows, earlier }: Pick<Lesson, 'rows' | 'earlier'>, options: OptimizerOptions): number[] {
  const restarts = earlier || (options.method ?? DEFAULTS.method) !== 'lbfgs' ? 0 : restartsOf(rows, options);
  return [0, ...Array.from({ length: Math.max(0, restarts - 1) }, (_, i) => i + 2)];
}

/** Of the branches' optima, the one that `learn` finds by following them all. */
export function bestBranch(optima: readonly Optimum[], rows: number): Optimum {
  return optima.reduce((best, found) => lowerOf(best, found, rows * TOLERANCE.afresh));
}

export async function learn(lesson: Lesson, options: OptimizerOptions): Promise<Optimum> {
  const { loss, space, rows, earlier, branch, signal, onIteration } = lesson;
  const { method, iterations } = { ...DEFAULTS, ...options };
  const restarts = Math.min(restartsOf(rows, options), branch === 0 ? 1 : Infinity);
  const quick = loss.rough ?? loss;
  const first = branch ? await randomStart(lesson, branch) : (earlier?.x ?? (await firstStart(quick, space)));
  const { lower, upper } = space;

  if (method !== 'lbfgs') {
    const { minimise, rate: usual } = DESCENTS[method];
    const { rate = usual } = options;
    const stepped = 'traced' in loss ? loss.traced : loss;
    const found = await minimise(stepped, first, { lower, upper, steps: iterations, rate, signal, onIteration });
    return { ...found, converged: true, curvature: [] };
  }
  const settings = {
    lower,
    upper,
    maxIterations: iterations,
    tolerance: rows * (earlier ? TOLERANCE.refining : TOLERANCE.afresh),
    maxMove: MAX_MOVE,
    curvature: earlier?.curvature,
    onIteration,
  };
  const descend = async (start: Float64Array): Promise<Minimum> => {
    const found = await lbfgsb(quick.withGradient, start, settings);
    if (quick === loss) return found;
    // Where the two agree, rounding has not misled the search.
    const value = await loss.value(found.x);
    if (Math.abs(value - found.value) <= settings.tolerance) return { ...found, value };
    const { x, curvature, converged: confirming } = found;
    const maxIterations = Math.max(iterations - found.iterations, Number(confirming));
    return lbfgsb(loss.withGradient, x, { ...settings, curvature, confirming, maxIterations });
  };
  let best = await descend(first);
  if (earlier || branch) return best;
  for await (const start of laterStarts(lesson, quick, () => best, restarts)) {
    best = lowerOf(best, await descend(start), settings.tolerance);
  }
  return best;
}
