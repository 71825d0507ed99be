// The loss that training minimises: the negative log marginal likelihood and log prior.

import type { Kernel } from '../../kernels/kernel.js';
import { gaussianLogDensity, warmLogDensity } from '../../linalg/gaussian.js';
import type { LinearOperator } from '../../linalg/operator.js';
import { isNested, partialCholesky } from '../../linalg/preconditioner.js';
import type { SolverOptions } from '../../linalg/solver.js';
import { shuffled } from '../../optim/draws.js';
import { compileLoss, type Loss } from '../../optim/loss.js';
import type { ParameterSpace } from '../../optim/parameter-space.js';
import { compile } from '../../tensor/compile.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { full, where } from '../../tensor/primitives/elementwise.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Variable } from '../../tensor/variable.js';
import type { Regression } from '../regression.js';
import { cgOptions, pivotKey, plannedPreconditioner } from './cg.js';
import type { CgPlan, Plan } from './plan.js';

export interface Training {
  readonly regression: Regression;
  readonly kernel: Kernel;
  readonly space: ParameterSpace;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

function operatorAt({ regression, kernel, space }: Training, theta: Tensor): LinearOperator {
  return regression.system(kernel, space.trace(theta)).operator;
}

/**
 * Pivots chosen at `start`, topped up with random rows for when the kernel becomes rougher. Fixed
 * pivots and probes make the estimate a smooth function of θ, which L-BFGS-B needs.
 */
async function choosePivots(training: Training, rank: number, start: Float64Array): Promise<Int32Array> {
  const { regression, seed, signal } = training;
  const choose = compile((theta) => partialCholesky(operatorAt(training, theta), rank, { key: pivotKey(seed) }).pivots);
  const pivots = new Set((await choose.run([start], { signal })).data.filter((pivot) => pivot >= 0));
  for (const row of await shuffled(regression.rows, seed, 2)) if (pivots.size < rank) pivots.add(row);
  return Int32Array.from(pivots);
}

/** Each step draws its own probes and, unless it is pivoted Cholesky, its own preconditioner. */
export async function cgSolver(training: Training, plan: CgPlan, start: Float64Array) {
  const pivoted = plan.rank > 0 && (!plan.preconditioner || isNested(plan.preconditioner));
  const pivots = pivoted ? await choosePivots(training, plan.rank, start) : undefined;
  return (operator: LinearOperator, step: Tensor) => {
    const key = random.fold(random.key(training.seed), step.add(16));
    const preconditioner = pivots
      ? partialCholesky(operator, plan.rank, { pivots: tensor(pivots) }).preconditioner
      : plannedPreconditioner(plan, operator, random.fold(key, 0));
    return { ...cgOptions(plan, preconditioner), preconditioner, key };
  };
}

/** The loss is that of the targets divided by their scale, so it is the same in any units. */
export async function createLoss(training: Training, plan: Plan, start: Float64Array): Promise<Loss> {
  const { regression, kernel, space, signal } = training;
  const solver = plan.method === 'cg' ? await cgSolver(training, plan, start) : (): SolverOptions => plan;
  return compileLoss((theta, step) => {
    const { operator, targets } = regression.system(kernel, space.trace(theta));
    const { value, standardError } = gaussianLogDensity(operator, targets, solver(operator, step));
    return { value: value.cast('float64').add(space.logPrior(theta)).neg(), standardError };
  }, signal);
}

/**
 * For L-BFGS-B near an optimum, where each CG solve starts from the last one's `solutions` [n, 1 + probes].
 * Only the first value is an estimate. The later ones are left to the line search, which integrates the gradients.
 */
export async function createWarmLoss(
  training: Training,
  plan: CgPlan,
  start: Float64Array,
  solutions: Variable,
): Promise<Loss> {
  const { regression, kernel, space, signal } = training;
  const solver = await cgSolver(training, plan, start);
  return compileLoss((theta, step) => {
    const { operator, targets } = regression.system(kernel, space.trace(theta));
    const guess = solutions.value;
    const found = warmLogDensity(operator, targets, solver(operator, step), guess);
    // A line search may try parameters that overflow, and that must not spoil the next start.
    solutions.assign(where(found.residual.less(1), found.solutions, guess));
    return { value: found.value.cast('float64').add(space.logPrior(theta)).neg(), standardError: full([], Infinity) };
  }, signal);
}
