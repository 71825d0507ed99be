// The settings of conjugate gradients for a number of rows.

import { widthOf } from '../../../data/dtype.js';
import * as check from '../../../data/options.js';
import { defaultRank, type PreconditionerName, sampledRank } from '../../../linalg/preconditioner.js';
import { DEFAULT_PROBES } from '../../../linalg/solver.js';
import { requireRoom } from '../../../tensor/device.js';
import { DEFAULT_MAX_ITERATIONS, defaultTolerance } from '../../../tensor/primitives/krylov.js';
import { checkSolver } from '../../options.js';
import type { Report } from '../../report.js';
import { budgetFor, CHOLESKY_LIMIT } from '../cholesky.js';
import type { Outline, Settings } from '../solver.js';

export interface CgPlan {
  readonly method: 'cg';
  readonly tolerance: number;
  readonly maxIterations: number;
  readonly probes: number;
  /** The preconditioner's; 0 for none. */
  readonly rank: number;
  /** Absent for pivoted Cholesky, and for none. */
  readonly preconditioner?: PreconditionerName;
}

/** Solving further than this would change a gradient far less than its probes do. */
const TRAINING_TOLERANCE = 1e-2;
const LOOSEST_TOLERANCE = 1e-3;

/**
 * Beyond Cholesky's reach, each digit of a solve costs minutes. There the default tolerance leaves a residual
 * of a hundredth of the noise's deviation, which bounds the error of the mean at the rows.
 */
function toleranceFor({ rows, purpose, noise }: Outline, { solver, precision, unbiased }: Settings): number {
  const asked = solver.tolerance ?? defaultTolerance(precision);
  if (purpose === 'training') return unbiased ? asked : Math.max(asked, TRAINING_TOLERANCE);
  if (solver.tolerance || noise === undefined || rows <= CHOLESKY_LIMIT.prediction) return asked;
  return Math.max(asked, Math.min(Math.sqrt(noise) / 100, LOOSEST_TOLERANCE));
}

export function planCg(outline: Outline, settings: Settings): CgPlan {
  const { rows: n } = outline;
  const { preconditioner, maxIterations = DEFAULT_MAX_ITERATIONS, probes = DEFAULT_PROBES } = settings.solver;
  const width = widthOf(settings.precision);
  // Building the preconditioner takes two copies of its factor; a third share is left for the solve.
  const affordable = Math.max(1, Math.floor(budgetFor(outline, settings) / (3 * n * width)));
  const { method: name = 'pivotedCholesky' } = preconditioner ?? {};
  const named = name !== 'pivotedCholesky' && name !== 'none';
  const wanted = preconditioner?.rank ?? Math.min(named ? sampledRank(n) : defaultRank(n), affordable);
  const rank = name === 'none' ? 0 : Math.min(n, wanted);
  const bytes = (2 * rank + 10 * probes) * n * width;
  requireRoom(bytes, `Conjugate gradients on ${n} rows`, "Lower `memory`, the preconditioner's rank or the probes.");
  const tolerance = toleranceFor(outline, settings);
  return { method: 'cg', tolerance, maxIterations, probes, rank, ...(named && { preconditioner: name }) };
}

export function readCgPlan(plan: CgPlan, rows: number): CgPlan {
  const { rank, ...solver } = plan;
  checkSolver(solver, 'plan');
  for (const name of ['tolerance', 'maxIterations', 'probes'] as const) check.positive(plan[name], `plan.${name}`);
  check.integer(0, rows)(rank, 'plan.rank');
  if (plan.preconditioner) check.text(plan.preconditioner, 'plan.preconditioner');
  return plan;
}

/** The facts of a solve by conjugate gradients. */
export function cgFacts(
  found: Pick<Report, 'iterations' | 'residual' | 'standardError'>,
  tolerance: number,
): Partial<Report> {
  const { iterations, residual } = found;
  const converged = residual <= tolerance;
  const warning =
    `Conjugate gradients stopped after ${iterations} iterations at a residual of ${residual.toPrecision(2)}, above ` +
    `the tolerance of ${tolerance}. Raise solver.maxIterations, the preconditioner's rank or the noise.`;
  return { solver: 'cg', likelihood: 'estimate', ...found, converged, warnings: converged ? [] : [warning] };
}
