// What Cholesky and conjugate gradients share: they solve with any operator, and predict from its cross-covariances.

import type { LinearOperator } from '../../linalg/operator.js';
import type { Outcome, SolverOptions } from '../../linalg/solver.js';
import type { AwaitedProduct } from '../../linalg/stepped-pcg.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { FitContext, Resource } from '../context.js';
import { varianceRows } from '../predictor.js';
import type { System } from '../regression.js';
import { type Report, withJitter } from '../report.js';
import type { Plan, Solution, Solved, Solver } from './solver.js';

/** A system with all its hyperparameters known. */
export interface Problem {
  /** Traces the system, with jitter in the system's own units. */
  system(jitter?: number): System;
  /** The product with that system's operator, if other machines are to take it. */
  product?(jitter?: number): AwaitedProduct;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

/** Products with A⁻¹ for cross-covariances [..., n, m] from the training points, traced. */
export interface Inverse {
  /** aᵀA⁻¹b. */
  between(a: Tensor, b: Tensor): Tensor;
  /** The diagonal of aᵀA⁻¹a. */
  diagonal(a: Tensor): Tensor;
}

/**
 * From any u ≈ A⁻¹k with its residual r = k - Au. The estimate uᵀ(k + r) of kᵀA⁻¹k errs by only
 * -rᵀA⁻¹r, so a variance is accurate to second order and is never understated.
 */
export function fromResiduals(approximate: (k: Tensor) => { u: Tensor; r: Tensor }): Inverse {
  const known = new Map<Tensor, { u: Tensor; r: Tensor }>();
  const solved = (k: Tensor): { u: Tensor; r: Tensor } => {
    const found = known.get(k) ?? approximate(k);
    known.set(k, found);
    return found;
  };
  return {
    between(a, b) {
      const { u, r } = solved(a);
      return u
        .transpose()
        .matmul(b)
        .add(r.transpose().matmul(solved(b).u));
    },
    diagonal(a) {
      const { u, r } = solved(a);
      return u.mul(a.add(r)).sum(-2);
    },
  };
}

/** What a solver keeps in native memory, so that no prediction repeats its work. */
export interface Factors extends Resource {
  /** Adds the outcome of any iterative solve that it traces to `solves`. */
  inverse(system: System, solves: Outcome[]): Inverse;
  /** That of those solves. */
  readonly tolerance?: number;
  /** Factors of this rank that give quick upper bounds on variances, if these take a solve for each. */
  cached?(rank: number, signal?: AbortSignal): Promise<Factors>;
}

/** A solved system, in its own units. */
export interface Factored extends Solved {
  readonly factors: Factors;
  /** A⁻¹ times the targets. */
  readonly weights: DeviceArray;
  readonly jitter: number;
}

/** The facts of a solve whose system is in units of `scale`. */
export function factsOf({ facts, jitter }: Pick<Factored, 'facts' | 'jitter'>, scale: number): Partial<Report> {
  const added = withJitter(jitter * scale ** 2);
  return { ...facts, ...added, warnings: [...(facts.warnings ?? []), ...added.warnings] };
}

/** The least favourable of several solves' facts, in each respect. `error` combines their standard errors. */
export function worstOf(all: readonly Partial<Report>[], error: (...each: number[]) => number): Partial<Report> {
  const each = (name: 'iterations' | 'residual' | 'jitter' | 'standardError') => all.map((facts) => facts[name] ?? 0);
  return {
    ...(all.find(({ solver }) => solver === 'cg') ?? all[0]),
    iterations: Math.max(...each('iterations')),
    residual: Math.max(...each('residual')),
    jitter: Math.max(...each('jitter')),
    converged: all.every(({ converged = true }) => converged),
    standardError: error(...each('standardError')),
    warnings: [...new Set(all.flatMap(({ warnings = [] }) => warnings))],
  };
}

/** How to predict variances with some factors, if each holds `height` numbers at a time. */
export function blocksFor({ tolerance }: Factors, height: number): ReturnType<Solution['blocks']> {
  return { blockRows: varianceRows(height, tolerance ? 32 : undefined), tolerance };
}

/** A solver that needs nothing of a system but its operator, so that other models can use it too. */
export interface MatrixSolver<P extends Plan = Plan> extends Solver<P> {
  /** The context owns what it keeps. */
  solve(problem: Problem, plan: P, context: FitContext): Promise<Factored>;
  /** The factors of an earlier solve, again. */
  factorise(problem: Problem, plan: P, jitter: number, context: FitContext): Promise<Factors>;
  /** For a traced solve with an operator, which draws what it needs from the key. */
  options(plan: P, operator: LinearOperator, key: Tensor): SolverOptions;
}
