// A multi-task GP with its hyperparameters settled: its solve, its posterior and its saved form.

import type { Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { fromArrays, type Outputs, tableOf } from '../../../data/outputs.js';
import { amplitudeOf, meanOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import { solveOnce } from '../../../gp/kept.js';
import { fittedCovariance } from '../../../gp/kronecker/input-prior.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import type { PredictorSettings } from '../../../gp/predictor.js';
import type { Report } from '../../../gp/report.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { kernelFrom } from '../../../kernels/index.js';
import type { Kernel, KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { directReport, type History, readHistory } from '../../fields/report.js';
import { blockRowsFor } from '../../fields/rows.js';
import type { Prior } from './masked-posterior.js';
import { checkMultiTaskOptions, readPerTask, readTerms } from './options.js';
import { makePlan, type Path, type Plan, type Settings } from './plan.js';
import { Table } from './table.js';
import { standardCovariance } from './task-covariance.js';

/** How a `MultiTaskGP` was computed. `solver` is `cholesky` for every path but `cg`. */
export interface MultiTaskReport extends Report {
  readonly path: Path;
}

/** Hyperparameters in the user's units. */
export interface Fitted {
  readonly terms: readonly { readonly kernel: Kernel; readonly tasks: Shaped }[];
  readonly noise: Float64Array;
}

export interface Definition extends Fitted {
  readonly table: Table;
  readonly settings: Settings;
}

export interface State extends Definition {
  readonly history: History;
  readonly logMarginalLikelihood: number;
  readonly report: MultiTaskReport;
  readonly predictor: PredictorSettings;
  release(): void;
}

export function tableFor(outputs: Outputs, given?: Float64Array): Table {
  const mean = given ?? Float64Array.from(outputs.series, ({ y }) => meanOf(y));
  const scale = mean.map((centre, j) => Math.sqrt(amplitudeOf(outputs.series[j].y, centre)));
  return new Table(outputs.x, tableOf(outputs), { mean, scale });
}

function priorOf({ table, terms, noise }: Definition, plan: Plan): Prior {
  return {
    terms: terms.map(({ kernel, tasks }) => ({
      input: plan.input(fittedCovariance(kernel, table.points)),
      tasks: standardCovariance(tasks, table),
    })),
    noise: tensor(noise).div(table.tracedUnits.scale.square()).maximum(LEAST_NOISE),
  };
}

export async function solveState(definition: Definition, history: History, signal?: AbortSignal): Promise<State> {
  const { table, terms, noise, settings } = definition;
  const plan = await makePlan(table, terms.length, settings, 'prediction');
  const { path, engine, tolerance } = plan;
  const diagonalised = path === 'eigen' && table.complete;
  if (settings.sampler.method === 'eigenbasis' && !diagonalised) {
    throw invalidOption(
      "options.sampler 'eigenbasis' needs a complete table on the eigen path. Use 'matheron' or 'auto'.",
    );
  }
  const { scalars, solution } = await solveOnce(() => {
    const { outcome, solution } = engine.condition(priorOf(definition, plan));
    const { value, standardError, residual, iterations, jitter } = outcome;
    return { scalars: [value, standardError, residual, iterations, jitter], solution };
  }, signal);

  const [value, standardError, residual, iterations, added] = scalars;
  const jitter = table.units.scale.reduce(
    (most, size, j) => Math.max(most, added * size ** 2 + Math.max(0, LEAST_NOISE * size ** 2 - noise[j])),
    0,
  );
  const converged = residual <= tolerance;
  const direct = directReport(history, jitter);
  const unconverged = `Conjugate gradients stopped at a residual of ${residual.toPrecision(2)}. Raise solver.maxIterations.`;
  const [n, tasks] = table.shape;
  return {
    ...definition,
    history,
    logMarginalLikelihood: value + table.logJacobian,
    report: {
      ...direct,
      solver: path === 'cg' ? 'cg' : 'cholesky',
      path,
      iterations,
      residual,
      converged,
      likelihood: path === 'cg' ? 'estimate' : plan.approximate ? 'approximation' : 'exact',
      standardError,
      warnings: converged ? direct.warnings : [...direct.warnings, unconverged],
    },
    predictor: {
      posterior: () => engine.posterior(priorOf(definition, plan), solution.trace(), settings.sampler),
      outputs: [tasks],
      blockRows: blockRowsFor(diagonalised ? n + tasks : (path === 'eigen' ? n * tasks : table.size) * tasks),
      tolerance,
    },
    release() {
      table.dispose();
      solution.dispose();
    },
  };
}

interface Description extends History {
  readonly kernels: readonly KernelDescription[];
  /** Options of `fit`. */
  readonly settings: Settings;
}

export function toRecord({ table, terms, noise, settings, history }: State): ModelRecord<Description> {
  const shape = [noise.length];
  return {
    type: 'MultiTaskGP',
    description: { kernels: terms.map(({ kernel }) => kernel.toJSON()), settings, ...history },
    arrays: {
      X: table.x,
      Y: table.y,
      mean: { data: table.units.mean, shape },
      noise: { data: noise, shape },
      ...Object.fromEntries(terms.map(({ tasks }, i) => [`taskCovariance.${i}`, tasks])),
    },
  };
}

/** Checks a record as closely as a user's input. */
export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): { definition: Definition; history: History } {
  const { kernels, settings, ...saved } = description as Description;
  const outputs = fromArrays(arrays);
  const count = outputs.series.length;
  const { solver = {}, memory, seed = 0, approximation, sampler = {} } = checkMultiTaskOptions(settings, 'settings');
  const terms = readTerms(
    kernels.map((kernel) => kernelFrom(kernel, covarianceOf)),
    kernels.map((_, i) => arrays[`taskCovariance.${i}`] ?? null),
    count,
  ).map(({ kernel, tasks }) => ({ kernel, tasks: tasks.value as Shaped }));
  for (const { kernel } of terms) kernel.valuesFor(outputs.x.shape[1], '');
  const noise = readPerTask(arrays.noise.data, 'noise', count).map((variance) => check.nonNegative(variance, 'noise'));
  const history = readHistory(saved);
  const table = tableFor(outputs, readPerTask(arrays.mean.data, 'mean', count));
  return { definition: { table, terms, noise, settings: { solver, memory, seed, approximation, sampler } }, history };
}
