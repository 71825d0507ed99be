// An exact GP conditioned on its data: solving for it, reporting on it, and rebuilding it from a file.

import { widthOf } from '../../../data/dtype.js';
import { type Fitted, type Summary, systemOf } from '../../../gp/fitted.js';
import type { Posterior } from '../../../gp/posterior.js';
import { type Report, type TrainingReport, trainingWarnings } from '../../../gp/report.js';
import { cgFactors, solveByCg } from '../../../gp/solvers/cg.js';
import { solveByCholesky } from '../../../gp/solvers/cholesky.js';
import type { Factors, Problem, Solution } from '../../../gp/solvers/factors.js';
import { DEFAULT_MEMORY, type Plan, type Settings } from '../../../gp/solvers/plan.js';
import { ExactPosterior } from '../../../gp/solvers/posterior.js';
import { ShardedKernel } from '../../../gp/solvers/shards.js';
import { cacheVariances } from '../../../gp/solvers/variance-cache.js';
import type { Executor } from '../../../jobs/executor.js';
import { defaultRank, isNested } from '../../../linalg/preconditioner.js';
import { currentDevice } from '../../../tensor/device.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';

/** Everything that determines an exact GP. */
export interface ExactDefinition extends Fitted {
  readonly settings: Settings;
  readonly plan: Plan;
}

export interface ExactState extends ExactDefinition {
  readonly factors: Factors;
  /** In the units of the regression's system. */
  readonly weights: DeviceArray;
  readonly logMarginalLikelihood: number;
  readonly report: Report;
}

/** The kernel on an executor's workers, and the values to multiply it at. */
export function shardsOf({ regression, kernel }: Fitted, executor: Executor, signal?: AbortSignal) {
  const values = kernel.valuesFor(regression.observations.x.shape[1], '');
  return { sharded: new ShardedKernel(executor, regression, kernel, signal), values };
}

/** Whether the cost is in products with a plain kernel matrix. A grid's kernel has a quicker product of its own. */
export function canShard({ plan, kernel }: ExactDefinition): boolean {
  return plan.method === 'cg' && !isNested(plan.preconditioner) && kernel.exact() === kernel;
}

export function problemOf(definition: ExactDefinition, signal?: AbortSignal, executor?: Executor): Problem {
  const problem = { system: (jitter?: number) => systemOf(definition, jitter), seed: definition.settings.seed, signal };
  if (!executor?.remote || !canShard(definition)) return problem;
  const { sharded, values } = shardsOf(definition, executor, signal);
  return { ...problem, product: (jitter) => sharded.productWith(values, () => problem.system(jitter)) };
}

export function reportOn(solution: Solution, plan: Plan, scale: number, training?: TrainingReport): Report {
  const { iterations, residual, converged, standardError } = solution;
  const jitter = solution.jitter * scale ** 2;
  const warnings: string[] = [];
  if (plan.method === 'cg' && !converged) {
    warnings.push(
      `Conjugate gradients stopped after ${iterations} iterations at a residual of ${residual.toPrecision(2)}, above ` +
        `the tolerance of ${plan.tolerance}. Raise solver.maxIterations, the preconditioner's rank or the noise.`,
    );
  }
  if (jitter > 0) {
    warnings.push(
      `The covariance matrix was singular to working precision, so ${jitter.toPrecision(2)} was added to the noise.`,
    );
  }
  warnings.push(...trainingWarnings(training));
  const likelihood = plan.method === 'cg' ? 'estimate' : 'exact';
  const summary = {
    solver: plan.method,
    device: currentDevice(),
    iterations,
    residual,
    converged,
    jitter,
    likelihood,
    standardError,
  } as const;
  return { ...summary, ...(training && { training }), warnings };
}

export async function solveState(
  definition: ExactDefinition,
  signal?: AbortSignal,
  training?: TrainingReport,
  executor?: Executor,
): Promise<ExactState> {
  const { regression, plan } = definition;
  const problem = problemOf(definition, signal, executor);
  const solution = await (plan.method === 'cg' ? solveByCg(problem, plan) : solveByCholesky(problem));
  return {
    ...definition,
    factors: solution.factors,
    weights: solution.weights,
    logMarginalLikelihood: regression.inUserUnits(solution.logDensity),
    report: reportOn(solution, plan, regression.scale, training),
  };
}

/** What a file keeps of a solution. The factors are far larger than the data, so they are rebuilt. */
export interface SavedSolution extends Summary {
  /** In the user's units. */
  readonly weights: Float64Array;
}

export async function restoreState(
  definition: ExactDefinition,
  saved: SavedSolution,
  signal?: AbortSignal,
): Promise<ExactState> {
  const { regression, plan } = definition;
  const { scale, rows, precision } = regression;
  const problem = problemOf(definition, signal);
  const factors =
    plan.method === 'cg'
      ? await cgFactors(problem, plan, saved.report.jitter / scale ** 2)
      : (await solveByCholesky(problem)).factors;
  const weights = DeviceArray.from(
    { data: saved.weights.map((weight) => weight * scale), shape: [rows, 1] },
    precision,
  );
  return { ...definition, ...saved, factors, weights };
}

/** The same state with factors that give cached variances. They take a share of the memory budget. */
export async function withVarianceCache(state: ExactState, signal?: AbortSignal): Promise<ExactState> {
  const {
    regression: { rows, scale, precision },
    settings,
    report,
  } = state;
  const affordable = Math.floor((settings.memory ?? DEFAULT_MEMORY) / (6 * rows * widthOf(precision)));
  const rank = Math.max(1, Math.min(defaultRank(rows), affordable));
  return { ...state, factors: await cacheVariances(problemOf(state, signal), report.jitter / scale ** 2, rank) };
}

export function posteriorOf(state: ExactState): Posterior {
  const { regression, factors, weights, report } = state;
  const system = problemOf(state).system(report.jitter / regression.scale ** 2);
  return new ExactPosterior(system, tensor(weights), factors, regression);
}
