// An exact GP to and from the plain data of a model file.

import { readColumn, readPoints } from '../../input/arrays.js';
import * as check from '../../input/options.js';
import type { ModelRecord } from '../../io/model-file.js';
import type { CovarianceFunction } from '../../kernels/custom.js';
import { kernelFrom } from '../../kernels/index.js';
import type { KernelDescription } from '../../kernels/kernel.js';
import { checkPrecision } from '../../tensor/primitives/random.js';
import { readVariances } from '../noise.js';
import { checkFitOptions, checkSolver } from '../options.js';
import { Regression } from '../regression.js';
import type { Report } from '../report.js';
import type { Plan, Settings } from './plan.js';
import type { ExactDefinition, ExactState, SavedSolution } from './state.js';

interface Description {
  readonly kernel: KernelDescription;
  readonly noise?: number;
  readonly mean: number;
  /** Options of `fit`. */
  readonly settings: Settings;
  readonly plan: Plan;
  readonly logMarginalLikelihood: number;
  readonly report: Report;
}

export async function toRecord(state: ExactState): Promise<ModelRecord<Description>> {
  const { regression, kernel, noise, settings, plan, logMarginalLikelihood, report } = state;
  const { x, y, noise: known } = regression.observations;
  const weights = Float64Array.from((await state.weights.read()).data, (weight) => weight / regression.scale);
  const column = (data: Float64Array) => ({ data, shape: [regression.rows] });
  return {
    type: 'GaussianProcess',
    description: {
      kernel: kernel.toJSON(),
      noise,
      mean: regression.mean,
      settings,
      plan,
      logMarginalLikelihood,
      report,
    },
    arrays: { X: x, y: column(y), weights: column(weights), ...(known && { noise: column(known) }) },
  };
}

export function readPlan(plan: Plan, rows: number): Plan {
  if (check.oneOf('cholesky', 'cg')(plan.method, 'plan.method') === 'cholesky') return { method: 'cholesky' };
  const { rank, ...solver } = plan as Plan & { rank: unknown };
  checkSolver(solver, 'plan');
  check.integer(0, rows)(rank, 'plan.rank');
  if (plan.method === 'cg' && plan.preconditioner) check.text(plan.preconditioner, 'plan.preconditioner');
  return plan;
}

/** Checks a record as closely as a user's input, since a checksum does not say who wrote a file. */
export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): { definition: ExactDefinition; saved: SavedSolution } {
  const { kernel, noise, mean, settings, plan, logMarginalLikelihood, report } = description as Description;
  const x = readPoints(arrays.X, 'X');
  const [rows] = x.shape;
  const observations = {
    x,
    y: readColumn(arrays.y, 'y', rows, 'X'),
    noise: arrays.noise && readVariances(arrays.noise, rows),
  };
  const { solver = {}, memory, precision, seed = 0 } = checkFitOptions(settings, 'settings');
  check.nonNegative(report.jitter, 'report.jitter');
  check.expect('a list', Array.isArray)(report.warnings, 'report.warnings');
  const checked = { solver, memory, precision: checkPrecision(precision, 'settings.precision'), seed };
  const definition = {
    kernel: kernelFrom(kernel, covarianceOf),
    noise: observations.noise ? undefined : check.nonNegative(noise, 'noise'),
    settings: checked,
    plan: readPlan(plan, rows),
    regression: new Regression(observations, check.finite(mean, 'mean'), checked.precision),
  };
  definition.kernel.valuesFor(x.shape[1], '');
  return {
    definition,
    saved: {
      weights: readColumn(arrays.weights, 'weights', rows, 'X'),
      logMarginalLikelihood: check.finite(logMarginalLikelihood, 'logMarginalLikelihood'),
      report,
    },
  };
}
