// Exact regression of several related outputs, with any gaps.

import { columnOf, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type Outputs, readOutputs, readOutputTable, tableOf } from '../../../data/outputs.js';
import { unitsOf } from '../../../data/statistics.js';
import { invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { distinctOutputs } from '../../../gp/copies.js';
import { defineFamily, type Predictive } from '../../../gp/family.js';
import { solveOnce } from '../../../gp/kept.js';
import { fittedCovariance, fittedPrior } from '../../../gp/kronecker/input-prior.js';
import { checkSampler, sumOf } from '../../../gp/kronecker/matheron.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import { checkOptimize, checkSolver, FIT_CHECKS, OPTIMIZE_CHECKS } from '../../../gp/options.js';
import { blockRowsFor } from '../../../gp/predictor.js';
import { type History, type Report, reportOf } from '../../../gp/report.js';
import { seenOf } from '../../../gp/review.js';
import { cgFacts } from '../../../gp/solvers/cg/plan.js';
import { factsOf } from '../../../gp/solvers/factors.js';
import { matern52 } from '../../../kernels/stationary.js';
import { hyperparameter } from '../../../optim/hyperparameter.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { type Fitted, learnTasks, type MultiTaskOptimizeOptions } from './learning.js';
import type { Prior } from './masked-posterior.js';
import { checkApproximation, makePlan, type Path, type Plan, type Settings } from './plan.js';
import { Table } from './table.js';
import { correlationOf, standardCovariance } from './task-covariance.js';
import { readPerTask, readTerms } from './terms.js';

/** How a `MultiTaskGP` was computed. `solver` is `cholesky` for every path but `cg`. */
export interface MultiTaskReport extends Report {
  readonly path: Path;
}

export interface Definition extends Fitted {
  readonly table: Table;
  readonly settings: Settings;
}

/** The correlations of the terms' sum, each weighted by its kernel's mean variance. */
async function correlationsOf({ table, terms }: Definition): Promise<Shaped> {
  const weighted = () =>
    terms.map(({ kernel, tasks }) =>
      tensor(tasks).mul(fittedPrior(kernel, table.points).variance(table.points).mean()),
    );
  return (await evaluate(() => correlationOf(sumOf(weighted())))) as Shaped;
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

export interface State extends Definition {
  readonly history: History;
  readonly correlations: Shaped;
  readonly predictive: Predictive;
}

export function tableFor(outputs: Outputs, mean?: Float64Array): Table {
  const each = outputs.series.map(({ y }, j) => unitsOf(y, mean?.[j]));
  const units = {
    mean: Float64Array.from(each, (own) => own.mean),
    scale: Float64Array.from(each, ({ scale }) => scale),
  };
  return new Table(outputs.x, tableOf(outputs), units);
}

export async function solveTasks(definition: Definition, history: History, context: FitContext): Promise<State> {
  const { table, terms, noise, settings } = definition;
  const correlations = await correlationsOf(definition);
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
  }, context.signal);
  context.own(solution);
  const [value, standardError, residual, iterations, added] = scalars;
  const jitter = table.units.scale.reduce(
    (most, size, j) => Math.max(most, added * size ** 2 + Math.max(0, LEAST_NOISE * size ** 2 - noise[j])),
    0,
  );
  const facts: Partial<Report> =
    path === 'cg'
      ? cgFacts({ iterations, residual, standardError }, tolerance)
      : { likelihood: plan.approximate ? 'approximation' : 'exact' };
  const [n, tasks] = table.shape;
  const predictive = {
    logMarginalLikelihood: value + table.logJacobian,
    report: reportOf(history, { ...factsOf({ facts, jitter }, 1), path }),
    columns: table.x.shape[1],
    posterior: () => engine.posterior(priorOf(definition, plan), solution.trace(), settings.sampler),
    outputs: [tasks],
    blockRows: blockRowsFor(diagonalised ? n + tasks : (path === 'eigen' ? n * tasks : table.size) * tasks),
    tolerance,
    noise,
  };
  return { ...definition, history, correlations, predictive };
}

const SETTINGS_CHECKS = {
  solver: checkSolver,
  memory: FIT_CHECKS.memory,
  seed: check.seed,
  approximation: checkApproximation,
  sampler: checkSampler,
};

function checkLearning(value: unknown, name: string): MultiTaskOptimizeOptions | false {
  const method = check.oneOf('lbfgs', 'adam', 'adagrad', 'em', 'monteCarloEm');
  const byEm = check.isRecord(value) && (value.method === 'em' || value.method === 'monteCarloEm');
  const checks = byEm ? { iterations: check.integer(1), samples: check.integer(1) } : OPTIMIZE_CHECKS;
  return checkOptimize({ ...checks, method })(value, name);
}

const checkOptions = check.options({
  ...FIT_CHECKS,
  ...SETTINGS_CHECKS,
  kernel: check.later,
  taskCovariance: check.later,
  noise: hyperparameter('nonNegative', 1),
  mean: check.later,
  optimize: checkLearning,
});

function settingsOf({
  solver = {},
  memory,
  seed = 0,
  approximation,
  sampler = {},
}: check.Checked<typeof SETTINGS_CHECKS>): Settings {
  return { solver, memory, seed, approximation, sampler };
}

export const multiTaskFamily = defineFamily({
  type: 'MultiTaskGP',
  targets: 'table',

  read(first, second, third) {
    const { outputs, options: given } = readOutputs(first, second, third);
    const { kernel = matern52(), taskCovariance, mean, ...options } = checkOptions(given, 'options');
    const count = outputs.series.length;
    const terms = readTerms(kernel, taskCovariance, count);
    return {
      data: outputs,
      options: { ...options, terms, mean: mean === undefined ? undefined : readPerTask(mean, 'options.mean', count) },
    };
  },

  seen: seenOf,

  async fit(outputs, options, context) {
    const [{ terms, noise = {}, optimize = {} }, settings] = [options, settingsOf(options)];
    const table = context.own(tableFor(distinctOutputs(outputs, options, context), options.mean));
    const { training, ...fitted } = await learnTasks(table, { terms, noise, optimize }, settings, context);
    context.solving(table.shape[0]);
    return solveTasks({ table, settings, ...fitted }, context.history(training), context);
  },

  predictive: (state) => state.predictive,

  encode: ({ table, terms, noise, settings, history }) => ({
    description: { kernels: terms.map(({ kernel }) => kernel), settings, ...history },
    arrays: {
      X: table.x,
      Y: table.y,
      mean: columnOf(table.units.mean),
      noise: columnOf(noise),
      ...Object.fromEntries(terms.map(({ tasks }, i) => [`taskCovariance.${i}`, tasks])),
    },
  }),

  decode(file, context) {
    const outputs = readOutputTable(file.array('X'), file.array('Y'));
    const count = outputs.series.length;
    const { kernels, settings } = file.entries({
      kernels: check.listOf(file.kernel(outputs.x.shape[1]), 1),
      settings: check.options(SETTINGS_CHECKS),
    });
    const terms = kernels.map((kernel, i) => ({ kernel, tasks: file.shaped(`taskCovariance.${i}`, [count, count]) }));
    const noise = file.column('noise', count).map((variance) => check.nonNegative(variance, 'noise'));
    const table = context.own(tableFor(outputs, file.column('mean', count)));
    return solveTasks({ table, terms, noise, settings: settingsOf(settings) }, file.history(), context);
  },
});
