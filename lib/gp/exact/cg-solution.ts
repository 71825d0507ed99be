// Matrix-free inference: every solve is preconditioned conjugate gradients.

import { gaussianLogDensity } from '../../linalg/gaussian.js';
import type { LinearOperator } from '../../linalg/operator.js';
import {
  LowRankPreconditioner,
  type Preconditioner,
  partialCholesky,
  preconditioners,
} from '../../linalg/preconditioner.js';
import { solve } from '../../linalg/solve.js';
import type { SolverOptions } from '../../linalg/solver.js';
import { evaluate, keep } from '../../tensor/compile.js';
import { type DeviceArray, dtypeOf } from '../../tensor/device-array.js';
import { type DType, epsilonOf } from '../../tensor/dtype.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { defaultTolerance } from '../../tensor/primitives/krylov.js';
import { overColumns } from '../../tensor/primitives/matmul.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { CgPlan } from './plan.js';
import { type Factors, fromResiduals, type Problem, type Solution, unsolvable } from './solution.js';

/** Jitter to try in turn, relative to the mean of the diagonal, as for Cholesky. */
const LADDER: Partial<Record<DType, readonly number[]>> = {
  float32: [1e-5, 1e-4, 1e-3, 1e-2],
  float64: [1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4],
};

export function cgOptions({ tolerance, maxIterations, probes }: CgPlan, preconditioner: Preconditioner): SolverOptions {
  return { method: 'cg', tolerance, maxIterations, probes, preconditioner };
}

/** The key from which a fit draws its pivots. */
export function pivotKey(seed: number): Tensor {
  return random.fold(random.key(seed), 0);
}

function preconditionerOf(arrays: readonly DeviceArray[], operator: LinearOperator): Preconditioner {
  if (arrays.length === 0) return preconditioners.none(operator);
  const [factor, diagonal, core] = arrays.map((array) => tensor(array));
  return new LowRankPreconditioner({ factor, diagonal, core });
}

/** The mean prior variance and the least noise, in the system's units. */
async function scalesOf({ system, signal }: Problem): Promise<{ variance: number; noise: number; dtype: DType }> {
  const measure = () => {
    const { rest, diagonal } = system().operator.split();
    return [(rest as LinearOperator).diagonal().mean(), (diagonal as Tensor).min()];
  };
  const [variance, noise] = (await evaluate(measure, { signal })).map(({ data }) => data);
  return { variance: variance[0], noise: noise[0], dtype: dtypeOf(variance) };
}

/** 1ᵀA1 / n, which is close to it whenever it is large for a kernel with positive entries. */
async function largestEigenvalue({ system, signal }: Problem): Promise<number> {
  const quotient = () => {
    const { operator, targets } = system();
    return operator.matmul(full(targets.shape, 1, operator.dtype)).mean();
  };
  return (await evaluate(quotient, { signal })).data[0];
}

/** Builds the preconditioner. */
export async function cgFactors(problem: Problem, plan: CgPlan, jitter: number): Promise<Factors> {
  const { system, seed, signal } = problem;
  const { variance, noise, dtype } = await scalesOf(problem);
  // A variance's error is held to the tolerance times the noise, or to round-off if that is more.
  // The bound needs P ≤ A, so with no preconditioner P = I stands for the noise times I.
  const unit = Math.max(noise + jitter, (4 * epsilonOf(dtype) * variance) / plan.tolerance, 1e-30);
  const energy = plan.rank > 0 ? unit : unit * unit;
  const build = () => {
    const { parts } = partialCholesky(system(jitter).operator, plan.rank, { key: pivotKey(seed) }).preconditioner;
    return [parts.factor, parts.diagonal, parts.core].map(keep);
  };
  const arrays = plan.rank > 0 ? await evaluate(build, { signal }) : [];
  return {
    arrays,
    inverse: ({ operator }, solves) =>
      fromResiduals((k) => {
        const u = overColumns(k, (columns) => {
          const outcome = solve(operator, columns, { ...cgOptions(plan, preconditionerOf(arrays, operator)), energy });
          solves.push(outcome);
          return outcome.value;
        });
        return { u, r: k.sub(overColumns(u, (columns) => operator.matmul(columns))) };
      }),
  };
}

async function attempt(problem: Problem, plan: CgPlan, jitter: number): Promise<Solution> {
  const factors = await cgFactors(problem, plan, jitter);
  const estimate = () => {
    const { operator, targets } = problem.system(jitter);
    const options = { ...cgOptions(plan, preconditionerOf(factors.arrays, operator)), key: random.key(problem.seed) };
    const { weights, value, standardError, residual, iterations } = gaussianLogDensity(operator, targets, options);
    return { weights: keep(weights), scalars: [value, standardError, residual, iterations] };
  };
  try {
    const { weights, scalars } = await evaluate(estimate, { signal: problem.signal });
    const [logDensity, standardError, residual, iterations] = scalars.map(({ data }) => data[0]);
    return {
      factors,
      weights,
      logDensity,
      standardError,
      jitter,
      residual,
      iterations,
      converged: residual <= plan.tolerance,
    };
  } catch (error) {
    for (const array of factors.arrays) array.dispose();
    throw error;
  }
}

function discard({ factors, weights }: Solution): void {
  for (const array of [...factors.arrays, weights]) array.dispose();
}

/**
 * A solve that runs out of iterations is returned as it is, marked unconverged. One that stalls or
 * breaks down has met a matrix that is singular to working precision, and gets jitter.
 */
export async function solveByCg(problem: Problem, plan: CgPlan): Promise<Solution> {
  const { variance, noise, dtype } = await scalesOf(problem);
  const rungs = (LADDER[dtype] ?? []).map((relative) => relative * variance);
  // With noise under the products' round-off, CG would not stall but wander until its iterations ran out.
  const least = Math.max(rungs[0] / 100, 2 * epsilonOf(dtype) * (await largestEigenvalue(problem)));
  const larger = rungs.filter((jitter) => jitter > Math.max(noise, least));
  const jitters =
    noise >= least ? [0, ...larger] : [Math.max(least, rungs[0]), ...larger.filter((jitter) => jitter > rungs[0])];
  const acceptable = Math.max(plan.tolerance, defaultTolerance(dtype));

  for (const [i, jitter] of jitters.entries()) {
    const solution = await attempt(problem, plan, jitter);
    const { residual, iterations, logDensity } = solution;
    const exhausted =
      iterations >= plan.maxIterations ? Number.isFinite(residual) : i === jitters.length - 1 && residual < 1;
    const final = residual <= acceptable || exhausted;
    if (final && Number.isFinite(logDensity)) return solution;
    discard(solution);
  }
  throw unsolvable();
}
