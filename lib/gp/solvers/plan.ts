// Chooses the solver for a number of rows, and its settings.

import { type Precision, widthOf } from '../../data/dtype.js';
import { availableMemory, requireMemory } from '../../data/memory.js';
import { amplitudeOf } from '../../data/statistics.js';
import { defaultRank, type PreconditionerName, sampledRank } from '../../linalg/preconditioner.js';
import { DEFAULT_PROBES } from '../../linalg/solver.js';
import { DEFAULT_MAX_ITERATIONS, defaultTolerance } from '../../tensor/primitives/krylov.js';
import type { Fitted } from '../fitted.js';
import type { CheckedSolver } from '../options.js';
import { varianceRows } from '../predictor.js';

/** The options that decide how a model is computed, which its descendants inherit. */
export interface Settings {
  readonly solver: CheckedSolver;
  readonly memory?: number;
  readonly precision: Precision;
  readonly seed: number;
  /** Training solves to the full tolerance, as a gradient needs to be unbiased. */
  readonly unbiased?: boolean;
}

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

export type Plan = { readonly method: 'cholesky' } | CgPlan;

export const DEFAULT_MEMORY = 2e9;
/** Solving further than this would change a gradient far less than its probes do. */
const TRAINING_TOLERANCE = 1e-2;
const LOOSEST_TOLERANCE = 1e-3;

/**
 * The rows up to which Cholesky is quicker. A training step inverts the matrix, where CG needs only a
 * loose tolerance. A final factorisation costs a third as much, and saves a solve for each variance.
 */
const CHOLESKY_LIMIT = { training: 5000, prediction: 20_000 };

export function planFor(n: number, purpose: keyof typeof CHOLESKY_LIMIT, settings: Settings): Plan {
  const { method = 'auto', preconditioner, ...given } = settings.solver;
  const width = widthOf(settings.precision);
  // The matrix, its factor or inverse, and a little workspace.
  const dense = 2.1 * n * n * width;
  if (method === 'cholesky') {
    requireMemory(dense, `The Cholesky factorisation of ${n} rows`, "Use solver: 'auto' or 'cg', or fewer rows.");
    return { method };
  }
  // Asking the system takes a while, and the smallest problems always fit.
  const budget = settings.memory ?? (dense < 16e6 ? DEFAULT_MEMORY : Math.min(DEFAULT_MEMORY, 0.8 * availableMemory()));
  if (method === 'auto' && n <= CHOLESKY_LIMIT[purpose] && dense <= budget) return { method: 'cholesky' };

  // Building the preconditioner takes two copies of its factor; a third share is left for the solve.
  const affordable = Math.max(1, Math.floor(budget / (3 * n * width)));
  const { method: name = 'pivotedCholesky' } = preconditioner ?? {};
  const named = name !== 'pivotedCholesky' && name !== 'none';
  const rank = Math.min(n, preconditioner?.rank ?? Math.min(named ? sampledRank(n) : defaultRank(n), affordable));
  const plan = {
    method: 'cg',
    tolerance: defaultTolerance(settings.precision),
    maxIterations: DEFAULT_MAX_ITERATIONS,
    probes: DEFAULT_PROBES,
    rank: name === 'none' ? 0 : rank,
    ...(named && { preconditioner: name }),
    ...given,
  } as const;
  const bytes = (2 * plan.rank + 10 * plan.probes) * n * width;
  requireMemory(bytes, `Conjugate gradients on ${n} rows`, "Lower `memory`, the preconditioner's rank or the probes.");
  const loose = purpose === 'training' && !settings.unbiased;
  return loose ? { ...plan, tolerance: Math.max(plan.tolerance, TRAINING_TOLERANCE) } : plan;
}

/**
 * Beyond Cholesky's reach, each digit of a solve costs minutes. There the default tolerance leaves a residual
 * of a hundredth of the noise's deviation, which bounds the error of the mean at the rows.
 */
export function suitedToNoise(plan: Plan, { regression, noise }: Fitted, { solver }: Settings): Plan {
  if (plan.method !== 'cg' || solver.tolerance || regression.rows <= CHOLESKY_LIMIT.prediction) return plan;
  const { y, noise: known = Float64Array.of(noise as number) } = regression.observations;
  const relative = Math.sqrt(known.reduce((a, b) => Math.min(a, b)) / amplitudeOf(y, regression.mean));
  return { ...plan, tolerance: Math.max(plan.tolerance, Math.min(relative / 100, LOOSEST_TOLERANCE)) };
}

/** How to predict variances under a plan, if each holds `height` numbers at a time. */
export function blocksFor(plan: Plan, height: number): { blockRows: number; tolerance: number } {
  return {
    blockRows: varianceRows(height, plan.method === 'cg' ? 32 : undefined),
    tolerance: plan.method === 'cg' ? plan.tolerance : 0,
  };
}
