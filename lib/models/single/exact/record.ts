// An exact GP to and from the plain data of a model file.

import { readColumn } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { columnOf, readRecord, recordOf } from '../../../gp/fitted.js';
import { checkFitOptions, checkSolver } from '../../../gp/options.js';
import type { CgPlan, Plan, Settings } from '../../../gp/solvers/plan.js';
import type { ModelRecord } from '../../../io/model-file.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import { checkPrecision } from '../../../tensor/primitives/random.js';
import type { ExactDefinition, ExactState, SavedSolution } from './state.js';

export async function toRecord(state: ExactState): Promise<ModelRecord> {
  const { regression, settings, plan } = state;
  const weights = Float64Array.from((await state.weights.read()).data, (weight) => weight / regression.scale);
  return recordOf(state, {
    type: 'GaussianProcess',
    description: { settings, plan },
    arrays: { weights: columnOf(weights) },
  });
}

export function readPlan(plan: Plan, rows: number): Plan {
  if (check.oneOf('cholesky', 'cg')(plan.method, 'plan.method') === 'cholesky') return { method: 'cholesky' };
  const { rank, ...solver } = plan as Plan & { rank: unknown };
  checkSolver(solver, 'plan');
  for (const name of ['tolerance', 'maxIterations', 'probes'] as const) {
    check.positive((plan as CgPlan)[name], `plan.${name}`);
  }
  check.integer(0, rows)(rank, 'plan.rank');
  if (plan.method === 'cg' && plan.preconditioner) check.text(plan.preconditioner, 'plan.preconditioner');
  return plan;
}

export function fromRecord(
  record: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): { definition: ExactDefinition; saved: SavedSolution } {
  const described = record.description as { settings: Settings; plan: Plan };
  const { solver = {}, memory, precision, seed = 0 } = checkFitOptions(described.settings, 'settings');
  const settings = { solver, memory, precision: checkPrecision(precision, 'settings.precision'), seed };
  const { fitted, summary } = readRecord(record, covarianceOf, settings.precision);
  const { rows } = fitted.regression;
  return {
    definition: { ...fitted, settings, plan: readPlan(described.plan, rows) },
    saved: { ...summary, weights: readColumn(record.arrays.weights, 'weights', rows, 'X') },
  };
}
