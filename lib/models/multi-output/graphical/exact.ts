// The exact model: each output is an ordinary regression under its attended mean and kernel.

import { pickPoints, type Shaped } from '../../../data/arrays.js';
import type { Outputs } from '../../../data/outputs.js';
import type { FitContext } from '../../../gp/context.js';
import type { Predictive } from '../../../gp/family.js';
import type { CheckedSolver } from '../../../gp/options.js';
import type { Posterior } from '../../../gp/posterior.js';
import type { System } from '../../../gp/regression.js';
import { type History, reportOf, type Summary } from '../../../gp/report.js';
import { blocksFor, type Factored, factsOf, worstOf } from '../../../gp/solvers/factors.js';
import { matrixSolvers } from '../../../gp/solvers/index.js';
import { ExactPosterior } from '../../../gp/solvers/posterior.js';
import { kernelOperator } from '../../../linalg/kernel-operator.js';
import { operators } from '../../../linalg/operators.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { stack } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { Attended, type Structure } from './attention.js';

/** A model's outputs, conditioned on their data. */
export interface Conditioned extends Summary, Pick<Predictive, 'blockRows' | 'tolerance' | 'distribution'> {
  /** Traces each output's posterior, in the user's units. */
  posteriors(): Posterior[];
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

export interface ExactDefinition {
  readonly structure: Structure;
  readonly values: Values<Shaped>;
  readonly data: Outputs;
  readonly solver: CheckedSolver;
  readonly seed: number;
  readonly history: History;
}

export async function conditionExactly(definition: ExactDefinition, context: FitContext): Promise<Conditioned> {
  const [{ structure, values, data, solver, seed, history }, { signal }] = [definition, context];
  const traced = () => new Attended(structure, traceValues(values));
  const system = (model: Attended, i: number, jitter?: number) =>
    systemOf(model, i, tensor(pickPoints(data.x, data.series[i].rows)), tensor(data.series[i].y), jitter);
  const counts = data.series.map(({ y }) => y.length);
  const plans = counts.map((rows) =>
    matrixSolvers.plan({ rows, purpose: 'prediction' }, { solver, precision: 'float64', seed }),
  );
  const deviations = structure.scales.map(({ amplitude }) => Math.sqrt(amplitude));
  const { data: means } = await evaluate(() => stack(plans.map((_, i) => traced().mean(i))), { signal });
  const solutions: Factored[] = [];
  for (const [i, plan] of plans.entries()) {
    const problem = { system: (jitter?: number) => system(traced(), i, jitter), seed, signal };
    solutions.push(await matrixSolvers.of(plan).solve(problem, plan, context));
  }
  const most = Math.max(...counts);
  return {
    logMarginalLikelihood: solutions.reduce(
      (sum, { logDensity }, i) => sum + logDensity - counts[i] * Math.log(deviations[i]),
      0,
    ),
    report: reportOf(
      history,
      worstOf(
        solutions.map((solution, i) => factsOf(solution, deviations[i])),
        Math.hypot,
      ),
    ),
    ...blocksFor(solutions[counts.indexOf(most)].factors, most),
    posteriors() {
      const model = traced();
      return solutions.map(({ weights, factors, jitter }, i) => {
        const units = { mean: structure.scales[i].mean + deviations[i] * means[i], scale: deviations[i] };
        return new ExactPosterior(system(model, i, jitter), tensor(weights), factors, units);
      });
    },
  };
}
