// The training loss by conjugate gradients, whose pivots are fixed and whose probes are drawn for each step.

import { gaussianLogDensity, warmLogDensity } from '../../../linalg/gaussian.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { isNested, partialCholesky } from '../../../linalg/preconditioner.js';
import { shuffled } from '../../../optim/draws.js';
import type { Loss } from '../../../optim/loss.js';
import { compile } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Variable } from '../../../tensor/variable.js';
import type { FitContext } from '../../context.js';
import type { System } from '../../regression.js';
import { lossFrom, type Training } from '../solver.js';
import type { CgPlan } from './plan.js';
import { cgOptions, pivotKey, plannedPreconditioner } from './solve.js';

function operatorAt({ regression, kernel, space }: Training, theta: Tensor): LinearOperator {
  return regression.system(kernel, space.trace(theta)).operator;
}

/**
 * Pivots chosen at `start`, topped up with random rows for when the kernel becomes rougher. Fixed
 * pivots and probes make the estimate a smooth function of θ, which L-BFGS-B needs.
 */
async function choosePivots(training: Training, rank: number, { seed, signal }: FitContext): Promise<Int32Array> {
  const { regression, start } = training;
  const choose = compile((theta) => partialCholesky(operatorAt(training, theta), rank, { key: pivotKey(seed) }).pivots);
  const pivots = new Set((await choose.run([start], { signal })).data.filter((pivot) => pivot >= 0));
  for (const row of await shuffled(regression.rows, seed, 2)) if (pivots.size < rank) pivots.add(row);
  return Int32Array.from(pivots);
}

/** Each step draws its own probes and, unless it is pivoted Cholesky, its own preconditioner. */
export async function stepOptions(training: Training, plan: CgPlan, context: FitContext) {
  const pivoted = plan.rank > 0 && (!plan.preconditioner || isNested(plan.preconditioner));
  const pivots = pivoted ? await choosePivots(training, plan.rank, context) : undefined;
  return (operator: LinearOperator, step: Tensor) => {
    const key = random.fold(random.key(context.seed), step.add(16));
    const preconditioner = pivots
      ? partialCholesky(operator, plan.rank, { pivots: tensor(pivots) }).preconditioner
      : plannedPreconditioner(plan, operator, random.fold(key, 0));
    return { ...cgOptions(plan, preconditioner), preconditioner, key };
  };
}

/**
 * Given `solutions` [n, 1 + probes], each solve starts from the last one's, which suits L-BFGS-B near an optimum.
 * Then only the first value is an estimate. The later ones are left to the line search, which integrates the gradients.
 */
export async function cgLoss(
  training: Training,
  plan: CgPlan,
  context: FitContext,
  solutions?: Variable,
): Promise<Loss> {
  const optionsAt = await stepOptions(training, plan, context);
  const logDensity = ({ operator, targets }: System, step: Tensor) => {
    if (!solutions) return gaussianLogDensity(operator, targets, optionsAt(operator, step));
    const guess = solutions.value;
    const found = warmLogDensity(operator, targets, optionsAt(operator, step), guess);
    // A line search may try parameters that overflow, and that must not spoil the next start.
    solutions.assign(where(found.residual.less(1), found.solutions, guess));
    return { value: found.value, standardError: full([], Infinity) };
  };
  return lossFrom(training, logDensity, context.signal);
}
