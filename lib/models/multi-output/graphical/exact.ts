// The exact model: each output is an ordinary regression under its attended mean and kernel.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import type { Outputs } from '../../../data/outputs.js';
import type { CheckedSolver } from '../../../gp/options.js';
import type { Posterior } from '../../../gp/posterior.js';
import type { System } from '../../../gp/regression.js';
import type { Report, TrainingReport } from '../../../gp/report.js';
import { solveByCg } from '../../../gp/solvers/cg.js';
import { solveByCholesky } from '../../../gp/solvers/cholesky.js';
import type { Solution } from '../../../gp/solvers/factors.js';
import { blocksFor, planFor } from '../../../gp/solvers/plan.js';
import { ExactPosterior } from '../../../gp/solvers/posterior.js';
import { gaussian } from '../../../likelihoods/continuous.js';
import { kernelOperator } from '../../../linalg/kernel-operator.js';
import { operators } from '../../../linalg/operators.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { reportOn } from '../../single/exact/state.js';
import { itemOf } from '../table.js';
import { Attended, type Structure } from './attention.js';

/** A model's outputs, conditioned on their data. */
export interface Conditioned {
  readonly logMarginalLikelihood: number;
  readonly report: Report;
  readonly blocks: { readonly blockRows: number; readonly tolerance: number };
  /** Traces each output's posterior, in the user's units. */
  posteriors(): Posterior[];
  /** Traces each output's log density [m] of targets [outputs, m] at points [m, d]. */
  logPredictive(x: Tensor, y: Tensor): Tensor[];
  dispose(): void;
}

/** The regression of output i's function on values that have this noise, all in standard deviations. */
export function regressionOn(model: Attended, i: number, x: Tensor, values: Tensor, noise: Tensor): System {
  const covariance = model.covariance(i);
  const operator = operators.sum(kernelOperator(covariance, x), operators.diagonal(noise.broadcastTo(values.shape)));
  return { covariance, x, operator, targets: values.sub(model.mean(i)).expand(1) };
}

export function systemOf(model: Attended, i: number, x: Tensor, y: Tensor, jitter = 0): System {
  return regressionOn(model, i, x, model.standardise(i, y), model.noise(i).add(jitter));
}

/** The least favourable of the outputs' reports, in each respect. */
function worstOf(reports: readonly Report[]): Report {
  const most = (name: 'iterations' | 'residual' | 'jitter') => Math.max(...reports.map((report) => report[name]));
  return {
    ...(reports.find(({ solver }) => solver === 'cg') ?? reports[0]),
    iterations: most('iterations'),
    residual: most('residual'),
    jitter: most('jitter'),
    converged: reports.every(({ converged }) => converged),
    standardError: Math.hypot(...reports.map(({ standardError }) => standardError)),
    warnings: [...new Set(reports.flatMap(({ warnings }) => warnings))],
  };
}

export interface ExactDefinition {
  readonly structure: Structure;
  readonly values: Values<Shaped>;
  readonly data: Outputs;
  readonly solver: CheckedSolver;
  readonly seed: number;
  readonly training?: TrainingReport;
}

export async function conditionExactly(definition: ExactDefinition, signal?: AbortSignal): Promise<Conditioned> {
  const { structure, values, data, solver, seed, training } = definition;
  const traced = () => new Attended(structure, traceValues(values));
  const system = (model: Attended, i: number, jitter?: number) =>
    systemOf(model, i, tensor(pickPoints(data.x, data.series[i].rows)), tensor(data.series[i].y), jitter);
  const plans = data.series.map(({ y }) => planFor(y.length, 'prediction', { solver, precision: 'float64', seed }));
  const deviations = structure.scales.map(({ amplitude }) => Math.sqrt(amplitude));
  const { data: means } = await evaluate(() => stack(plans.map((_, i) => traced().mean(i))), { signal });

  const solutions: Solution[] = [];
  const dispose = (): void => {
    for (const array of solutions.flatMap(({ weights, factors }) => [weights, ...factors.arrays])) array.dispose();
  };
  try {
    for (const [i, plan] of plans.entries()) {
      const problem = { system: (jitter?: number) => system(traced(), i, jitter), seed, signal };
      solutions.push(await (plan.method === 'cg' ? solveByCg(problem, plan) : solveByCholesky(problem)));
    }
  } catch (error) {
    dispose();
    throw error;
  }
  const posteriors = (): Posterior[] => {
    const model = traced();
    return solutions.map(({ weights, factors, jitter }, i) => {
      const units = { mean: structure.scales[i].mean + deviations[i] * means[i], scale: deviations[i] };
      return new ExactPosterior(system(model, i, jitter), tensor(weights), factors, units);
    });
  };
  const counts = data.series.map(({ y }) => y.length);
  return {
    logMarginalLikelihood: solutions.reduce(
      (sum, { logDensity }, i) => sum + logDensity - counts[i] * Math.log(deviations[i]),
      0,
    ),
    report: worstOf(solutions.map((solution, i) => reportOn(solution, plans[i], deviations[i], training))),
    blocks: blocksFor(plans[counts.indexOf(Math.max(...counts))], Math.max(...counts)),
    posteriors,
    logPredictive: (x, y) =>
      posteriors().map((f, i) =>
        gaussian()
          .density(traceValues(values), `${i}.`)
          .logPredictive({ y: itemOf(y, i) }, { mean: f.mean(x), variance: f.variance(x).maximum(0) }),
      ),
    dispose,
  };
}
