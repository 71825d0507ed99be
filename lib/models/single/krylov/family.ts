// Regression along the directions that conjugate gradients take, with hyperparameters from the exact GP.

import { columnOf, sliceRows, span } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { isList } from '../../../data/options.js';
import { invalidInput, invalidOption } from '../../../errors.js';
import type { FitContext } from '../../../gp/context.js';
import { defineFamily } from '../../../gp/family.js';
import { decodeFitted, encodeFitted, type Fitted, readObservations, refitted, withRows } from '../../../gp/fitted.js';
import { affordableRank, bytesFor } from '../../../gp/inducing/low-rank.js';
import { fitHyperparameters } from '../../../gp/likelihood-search.js';
import { FIT_CHECKS } from '../../../gp/options.js';
import { varianceRows } from '../../../gp/predictor.js';
import { type Observations, Regression } from '../../../gp/regression.js';
import type { TrainingReport } from '../../../gp/report.js';
import { matern52 } from '../../../kernels/stationary.js';
import { shuffled } from '../../../optim/draws.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { findDirections, noDirections, type Search } from './directions.js';
import { findGrid } from './grid.js';
import {
  equationOf,
  type KrylovDefinition,
  type KrylovReport,
  type KrylovState,
  posteriorOf,
  solveAlong,
} from './posterior.js';

/** Distinct positions among `rows` rows. */
export function readSubset(value: unknown, name: string, rows: number): Int32Array {
  const list = check.expect<ArrayLike<unknown>>(
    'a count or a list of row positions',
    (given) => isList(given) && given.length > 0,
  )(value, name);
  const subset = Int32Array.from(list, (row, i) => check.integer(0, rows - 1)(row, `${name}[${i}]`));
  if (new Set(subset).size < subset.length) throw invalidOption(`${name} repeats a row. List each once.`);
  return subset;
}

const DEFAULT_TOLERANCE = 0.01;

const TRAINING_ROWS = 2000;

/** A count is drawn at random, and one that covers all the rows is no subset. */
async function chooseSubset(wanted: number | Int32Array, rows: number, seed: number): Promise<Int32Array | undefined> {
  if (typeof wanted !== 'number') return wanted;
  return wanted < rows ? (await shuffled(rows, seed, 2)).slice(0, wanted) : undefined;
}

export const SEARCH_CHECKS = {
  steps: check.integer(1),
  tolerance: (value: unknown, name: string) => (value === 0 ? 0 : check.fraction(value, name)),
  basis: check.oneOf('lanczos', 'cg', 'points', 'eigen'),
};

const checkOptions = check.options({
  ...FIT_CHECKS,
  ...SEARCH_CHECKS,
  subset: check.later,
  structure: check.oneOf('auto', 'none'),
});

/** A search among some `points` of the rows, if memory allows it. */
function searchFor(given: Partial<Search>, rows: number, points: number, memory?: number): Search {
  const { basis = 'lanczos', tolerance = DEFAULT_TOLERANCE } = given;
  const steps = Math.min(points, given.steps ?? affordableRank(rows, memory));
  requireMemory(
    bytesFor(rows, steps) + (basis === 'eigen' ? 32 * points ** 2 : 0),
    `Taking ${steps} steps on ${rows} rows`,
    basis === 'eigen' ? 'Use fewer steps, or a smaller subset.' : 'Use fewer of either.',
  );
  return { basis, steps, tolerance };
}

/** It multiplies on a grid if `structured`, and if the rows have one. */
function define(fitted: Fitted, subset: Int32Array | undefined, structured: boolean): KrylovDefinition {
  const grid = structured && !subset ? findGrid(fitted.regression.observations.x, fitted.kernel) : undefined;
  return { ...fitted, subset, grid };
}

async function solveBySearch(
  definition: KrylovDefinition,
  search: Search,
  context: FitContext,
  training?: TrainingReport,
) {
  const directions = await findDirections(() => equationOf(definition), search, context.signal);
  return solveAlong(definition, directions, context, training);
}

/** Searches again over these rows too, which join any subset. A model whose steps ran out takes as many again. */
export async function withKrylovRows(
  state: KrylovState,
  added: Observations,
  given: Partial<Search>,
  context: FitContext,
): Promise<KrylovState> {
  const { regression, report, grid } = state;
  const rows = regression.rows + added.y.length;
  const subset = state.subset && Int32Array.from([...state.subset, ...span(regression.rows, rows)]);
  const steps = report.converged ? Math.max(report.iterations, affordableRank(rows)) : Math.max(1, report.iterations);
  const search = searchFor({ steps, ...given }, rows, subset?.length ?? rows);
  return solveBySearch(define(await withRows(state, added, context), subset, grid !== undefined), search, context);
}

/** The model after its first steps. */
export async function truncated(state: KrylovState, steps: number, context: FitContext): Promise<KrylovState> {
  const { arrays, report, regression, subset, grid } = state;
  const [, width] = arrays.directions.shape;
  const whitened =
    steps > 0 ? DeviceArray.from(sliceRows(await arrays.directions.read(), 0, steps)) : noDirections(width);
  const stop = steps < report.iterations ? 'steps' : report.stop;
  const definition = { ...(await refitted(state, regression.observations, context)), subset, grid };
  return solveAlong(
    definition,
    { whitened, residuals: report.residuals.slice(0, steps + 1), stop },
    context,
    report.training,
  );
}

export const krylovFamily = defineFamily({
  type: 'KrylovGP',
  targets: 'number',

  read(X, y, given) {
    const options = checkOptions(given, 'options');
    const { observations, noise } = readObservations(X, y, options.noise, 'refused');
    const [rows, name] = [observations.y.length, 'options.subset'];
    const { subset = rows } = options;
    const wanted = typeof subset === 'number' ? check.integer(1)(subset, name) : readSubset(subset, name, rows);
    return { data: { observations, noise, wanted }, options };
  },

  seen: ({ observations }) => observations,

  async fit({ observations, noise, wanted }, options, context): Promise<KrylovState> {
    const [{ kernel = matern52(), memory }, { seed }] = [options, context];
    const rows = observations.y.length;
    const search = searchFor(
      options,
      rows,
      typeof wanted === 'number' ? Math.min(wanted, rows) : wanted.length,
      memory,
    );
    const optimize = options.optimize !== false && { rows: TRAINING_ROWS, ...options.optimize };
    const regression = context.own(new Regression(observations, options.mean));
    const settings = { solver: {}, memory, precision: 'float64', seed } as const;
    const { fitted, training } = await fitHyperparameters(regression, { kernel, noise, optimize }, settings, context);
    context.solving(rows);
    const definition = define(fitted, await chooseSubset(wanted, rows, seed), options.structure !== 'none');
    return solveBySearch(definition, search, context, training);
  },

  predictive(state) {
    const { logMarginalLikelihood, report, regression, arrays, noise } = state;
    const blockRows = varianceRows(arrays.directions.shape[0]);
    return {
      logMarginalLikelihood,
      report,
      columns: regression.columns,
      posterior: () => posteriorOf(state),
      blockRows,
      noise,
    };
  },

  async encode(state) {
    const { regression, subset, arrays } = state;
    const { data, shape } = await arrays.directions.read();
    const directions = { data: data.map((entry) => entry / regression.scale), shape };
    return encodeFitted(state, {
      description: {},
      arrays: { directions, ...(subset && { subset: columnOf(Float64Array.from(subset)) }) },
    });
  },

  async decode(file, context) {
    const [fitted, summary] = [await decodeFitted(file, context), file.summary<KrylovReport>()];
    const { rows, scale } = fitted.regression;
    const { iterations, residuals, stop, structure } = summary.report;
    const subset = file.has('subset') ? readSubset(file.array('subset').data, 'subset', rows) : undefined;
    const { data, shape } = file.shaped('directions', [Math.max(1, iterations), subset?.length ?? rows]);
    if (residuals.length !== iterations + 1 || !residuals.every(Number.isFinite)) {
      throw invalidInput('The residuals and the count of steps disagree.');
    }
    const whitened = DeviceArray.from({ data: data.map((entry) => entry * scale), shape });
    const state = await solveAlong(
      define(fitted, subset, structure !== 'none'),
      { whitened, residuals, stop },
      context,
    );
    return { ...state, ...summary };
  },
});
