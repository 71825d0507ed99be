// Training on many rows: most iterations go to a subset, whose optimum is then refined.

import type { Optimum } from '../optim/learn.js';
import type { Settings } from './solvers/plan.js';

/** Well above this many rows, most iterations are spent on a subset of this size. */
const SUBSET_ROWS = 2000;

export interface Stage {
  readonly rows: number;
  /** False for a subset that only provides a start. It may use whichever solver is quicker. */
  readonly last: boolean;
  readonly settings: Settings;
  /** The subset's optimum, with its curvature scaled up to these rows. */
  readonly earlier?: Optimum;
}

export async function inStages(
  rows: number,
  settings: Settings,
  run: (stage: Stage) => Promise<Optimum>,
): Promise<Optimum> {
  if (rows <= 1.5 * SUBSET_ROWS) return run({ rows, last: true, settings });
  const quick = { ...settings, solver: { ...settings.solver, method: 'auto' as const } };
  const start = await run({ rows: SUBSET_ROWS, last: false, settings: quick });
  const curvature = start.curvature.map(({ s, y }) => ({ s, y: y.map((change) => (change * rows) / SUBSET_ROWS) }));
  return run({ rows, last: true, settings, earlier: { ...start, curvature } });
}
