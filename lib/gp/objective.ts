// The loss that training minimises: the negative log marginal likelihood and log prior.

import type { Kernel } from '../kernels/kernel.js';
import { gaussianLogDensity } from '../linalg/gaussian.js';
import type { LinearOperator } from '../linalg/operator.js';
import { partialCholesky, preconditioners } from '../linalg/preconditioner.js';
import type { SolverOptions } from '../linalg/solver.js';
import { shuffled } from '../optim/draws.js';
import type { Objective } from '../optim/lbfgsb.js';
import type { ParameterSpace } from '../optim/parameter-space.js';
import { vjp } from '../tensor/autodiff.js';
import { compile } from '../tensor/compile.js';
import { tensor } from '../tensor/primitives/constants.js';
import { full } from '../tensor/primitives/elementwise.js';
import { stack } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { cgOptions, pivotKey } from './cg-solution.js';
import type { CgPlan, Plan } from './plan.js';
import type { Regression } from './regression.js';

export interface Training {
  readonly regression: Regression;
  readonly kernel: Kernel;
  readonly space: ParameterSpace;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

export interface Loss {
  /** With fresh probes for each `int32` step, if it is an estimate. */
  traced(theta: Tensor, step: Tensor): Tensor;
  value(theta: Float64Array): Promise<number>;
  readonly withGradient: Objective;
}

/** Solving further than this would change a gradient far less than its probes do. */
const TRAINING_TOLERANCE = 1e-2;
/** How many standard errors an estimated loss is trusted to. */
const STANDARD_ERRORS = 3;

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

async function cgSolver(training: Training, plan: CgPlan, start: Float64Array) {
  const pivots = plan.rank > 0 ? await choosePivots(training, plan.rank, start) : undefined;
  const loose = { ...plan, tolerance: Math.max(plan.tolerance, TRAINING_TOLERANCE) };
  return (operator: LinearOperator, step: Tensor): SolverOptions => {
    const preconditioner = pivots
      ? partialCholesky(operator, plan.rank, { pivots: tensor(pivots) }).preconditioner
      : preconditioners.none(operator);
    return { ...cgOptions(loose, preconditioner), key: random.fold(random.key(training.seed), step.add(16)) };
  };
}

/** The loss is that of the targets divided by their scale, so it is the same in any units. */
export async function createLoss(training: Training, plan: Plan, start: Float64Array): Promise<Loss> {
  const { regression, kernel, space, signal } = training;
  const solver = plan.method === 'cg' ? await cgSolver(training, plan, start) : (): SolverOptions => plan;
  const estimate = (theta: Tensor, step = full([], 0, 'int32')): Tensor[] => {
    const { operator, targets } = regression.system(kernel, space.trace(theta));
    const { value, standardError } = gaussianLogDensity(operator, targets, solver(operator, step));
    return [value.cast('float64').add(space.logPrior(theta)).neg(), standardError];
  };
  const valueOnly = compile((theta) => estimate(theta)[0]);
  const both = compile((theta) => {
    let error = full([], 0);
    const { value, pullback } = vjp((at: Tensor) => {
      const [loss, standardError] = estimate(at);
      error = standardError;
      return loss;
    }, theta);
    return [stack([value, error]), pullback(full([], 1))];
  });
  return {
    traced: (theta, step) => estimate(theta, step)[0],
    value: async (theta) => (await valueOnly.run([theta], { signal })).data[0],
    async withGradient(theta) {
      const [{ data: scalars }, gradient] = await both.run([theta], { signal });
      return { value: scalars[0], gradient: gradient.data as Float64Array, uncertainty: STANDARD_ERRORS * scalars[1] };
    },
  };
}
