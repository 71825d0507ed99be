// How any family learns its hyperparameters from a loss.

import { shuffled } from '../optim/draws.js';
import { type Lesson, learn, type OptimizerOptions, type Optimum } from '../optim/learn.js';
import { borrowing, type FitContext, type Resource } from './context.js';
import { requireFinite } from './report.js';
import type { Settings } from './solvers/solver.js';

/** Well above this many rows, most iterations are spent on a subset of this size. */
export const SUBSET_ROWS = 2000;

export interface Course extends Pick<Lesson, 'loss' | 'space' | 'earlier'> {
  /** The rows in use, for progress. */
  readonly rows: number;
  /** How many observations the loss sums over, if not one for each row. */
  readonly observations?: number;
  /** What takes the loss to the user's units. */
  readonly offset?: number;
}

/** Minimises a loss under a context's seed, signal and progress. */
export async function optimise(course: Course, options: OptimizerOptions, context: FitContext): Promise<Optimum> {
  const { loss, space, earlier, rows, observations = rows, offset } = course;
  const { seed, signal } = context;
  const onIteration = context.counting(rows, offset);
  const optimum = await learn({ loss, space, earlier, rows: observations, seed, signal, onIteration }, options);
  requireFinite(optimum.value);
  context.reached(space, optimum.x);
  return optimum;
}

/** `count` of the rows, at random, or nothing if that is all of them. */
export async function trainingRows(rows: number, count: number, seed: number): Promise<Int32Array | undefined> {
  return count < rows ? (await shuffled(rows, seed, 4)).subarray(0, count) : undefined;
}

/** Lends `work` some of the rows of native data, or the data themselves. */
export function onRows<Data extends Resource & { subset(rows: Int32Array): Data }, T>(
  data: Data,
  rows: Int32Array | undefined,
  work: (some: Data) => Promise<T>,
): Promise<T> {
  return rows ? borrowing(data.subset(rows), work) : work(data);
}

/** An optimum of a loss over `from` rows, as a start for more. */
export function scaledUp(optimum: Optimum, rows: number, from: number): Optimum {
  return {
    ...optimum,
    curvature: optimum.curvature.map(({ s, y }) => ({ s, y: y.map((change) => (change * rows) / from) })),
  };
}

export interface Stage {
  readonly rows: number;
  /** False for a subset that only provides a start. It may use whichever solver is quicker. */
  readonly last: boolean;
  readonly settings: Settings;
  /** The subset's optimum, with its curvature scaled up to these rows. */
  readonly earlier?: Optimum;
}

/** On many rows, most iterations go to a subset, whose optimum is then refined. */
export async function inStages(
  rows: number,
  settings: Settings,
  run: (stage: Stage) => Promise<Optimum>,
): Promise<Optimum> {
  if (rows <= 1.5 * SUBSET_ROWS) return run({ rows, last: true, settings });
  const quick = { ...settings, solver: { ...settings.solver, method: 'auto' as const } };
  const start = await run({ rows: SUBSET_ROWS, last: false, settings: quick });
  return run({ rows, last: true, settings, earlier: scaledUp(start, rows, SUBSET_ROWS) });
}
