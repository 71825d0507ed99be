// Chooses how to solve with a table's covariance.

import * as check from '../../../data/options.js';
import { invalidOption } from '../../../errors.js';
import { InputPrior } from '../../../gp/kronecker/input-prior.js';
import type { SamplerOptions } from '../../../gp/kronecker/matheron.js';
import type { CheckedSolver } from '../../../gp/options.js';
import type { CgPlan } from '../../../gp/solvers/cg/plan.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { DEFAULT_MEMORY } from '../../../gp/solvers/solver.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import { shuffled } from '../../../optim/draws.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { NystromPrior, PpcaPrior } from './approximations.js';
import { cgEngine, denseEngine, type Engine, eigenEngine, woodburyEngine } from './engines.js';
import { fewGapsEngine } from './few-gaps.js';
import type { Table } from './table.js';

/** A low-rank stand-in for the kernel matrix of the inputs. */
export interface Approximation {
  /** `nystrom` works from a random subset of the inputs. `ppca` keeps the leading eigenpairs, and levels the rest. */
  method: 'nystrom' | 'ppca';
  rank: number;
}

const checkApproximationOptions = check.options({ method: check.later, rank: check.later });

export function checkApproximation(value: unknown, name: string): Approximation {
  const { method, rank } = checkApproximationOptions(value, name);
  return {
    method: check.oneOf('nystrom', 'ppca')(method, `${name}.method`),
    rank: check.integer(1)(rank, `${name}.rank`),
  };
}

/** The options that decide how a model is computed. */
export interface Settings {
  readonly solver: CheckedSolver;
  readonly memory?: number;
  readonly seed: number;
  readonly approximation?: Approximation;
  readonly sampler: SamplerOptions;
}

export type Path = 'eigen' | 'dense' | 'woodbury' | 'cg';

export interface Plan {
  readonly path: Path;
  readonly engine: Engine;
  /** That of its iterative solves. */
  readonly tolerance: number;
  /** Whether the inputs' kernel matrix is replaced by one of lower rank. */
  readonly approximate: boolean;
  input(kernel: Covariance): InputPrior;
}

/** Rough operation counts of a likelihood and its gradient on the eigen path, and the bytes that it holds. */
function eigenCost({ shape: [n, tasks], size }: Table): { operations: number; bytes: number } {
  const gaps = n * tasks - size;
  return {
    // An eigendecomposition runs far below the speed of a product.
    operations: 15 * n ** 3 + gaps * n * tasks * (8 * n + 8 * tasks + gaps),
    bytes: 8 * (6 * n * n + 5 * gaps * n * tasks),
  };
}

/** The path that the table's structure makes cheapest, if it has one and the solver is left open. */
export function structuredPath(table: Table, terms: number, settings: Settings): Path | undefined {
  const { solver, approximation, memory = DEFAULT_MEMORY } = settings;
  if ((solver.method ?? 'auto') !== 'auto') return undefined;
  const { operations, bytes } = eigenCost(table);
  const onGrid = terms === 1 && bytes <= memory && (table.complete || operations < table.size ** 3);
  const features = approximation?.method === 'nystrom' ? terms * table.shape[1] * approximation.rank : Infinity;
  if (features < table.size && !(onGrid && operations < 4 * table.size * features ** 2)) return 'woodbury';
  return onGrid ? 'eigen' : undefined;
}

export async function makePlan(
  table: Table,
  terms: number,
  settings: Settings,
  purpose: 'training' | 'prediction',
): Promise<Plan> {
  const [n] = table.shape;
  const { seed, approximation } = settings;
  const approximate = approximation !== undefined && approximation.rank < n;
  const subset = approximation?.method === 'nystrom' && (await shuffled(n, seed, 5)).subarray(0, approximation.rank);
  const input = (kernel: Covariance): InputPrior => {
    if (subset) return new NystromPrior(kernel, table.points, tensor(subset));
    return approximate ? new PpcaPrior(kernel, table.points, approximation.rank) : new InputPrior(kernel, table.points);
  };
  const direct = (path: Path, engine: Engine): Plan => ({ path, engine, tolerance: 0, approximate, input });

  const path = structuredPath(table, terms, settings);
  if (path === 'eigen') return direct(path, table.complete ? eigenEngine(table) : fewGapsEngine(table));
  if (path === 'woodbury') return direct(path, woodburyEngine(table));
  const chosen = matrixSolvers.plan({ rows: table.size, purpose }, { ...settings, precision: 'float64' });
  if (chosen.method === 'cholesky') return direct('dense', denseEngine(table));
  const plan = chosen as CgPlan;
  if (plan.preconditioner) {
    throw invalidOption("options.solver.preconditioner must be 'pivotedCholesky' or 'none' for a MultiTaskGP.");
  }
  const pivots = (await shuffled(table.size, seed, 2)).subarray(0, plan.rank);
  return { ...direct('cg', cgEngine(table, plan, pivots, seed)), tolerance: plan.tolerance };
}
