// Regression through inducing points, by a bound on the likelihood or by a model of lower rank.

import { columnOf, joinValues, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { borrowing, type FitContext } from '../../../gp/context.js';
import { defineFamily } from '../../../gp/family.js';
import { decodeFitted, encodeFitted, readObservations, withRows } from '../../../gp/fitted.js';
import { affordableRank } from '../../../gp/inducing/low-rank.js';
import { readInducing } from '../../../gp/inducing/selection.js';
import { fitHyperparameters } from '../../../gp/likelihood-search.js';
import { checkOptimize, FIT_CHECKS, OPTIMIZE_CHECKS } from '../../../gp/options.js';
import { varianceRows } from '../../../gp/predictor.js';
import { type Observations, Regression } from '../../../gp/regression.js';
import { matern52 } from '../../../kernels/stationary.js';
import { greedyPoints, requireRoom } from './inducing.js';
import type { Request } from './learning.js';
import { type Learned, learnSparse } from './learning.js';
import {
  countOf,
  coversRows,
  isCorrected,
  readSettings,
  SETTINGS_CHECKS,
  type Settings,
  settingsFrom,
} from './method.js';
import { correct, posteriorOf, type SparseReport, type SparseState, solveSparse } from './posterior.js';

const checkOptions = check.options({
  ...FIT_CHECKS,
  ...SETTINGS_CHECKS,
  optimize: checkOptimize({ ...OPTIMIZE_CHECKS, inducing: check.boolean }),
  inducing: check.later,
});

/** With every row an inducing point, each method's objective is the exact likelihood. */
async function learnExactly(
  regression: Regression,
  request: Request,
  { seed }: Settings,
  context: FitContext,
): Promise<Learned> {
  const { fitted, training } = await fitHyperparameters(
    regression,
    request,
    { solver: {}, precision: 'float64', seed },
    context,
  );
  return {
    kernel: fitted.kernel,
    noise: fitted.noise,
    mean: regression.mean,
    inducing: regression.observations.x,
    training,
  };
}

/** The same hyperparameters over these rows too. By default the inducing points stay. */
export async function withSparseRows(
  state: SparseState,
  added: Observations,
  asked: number | Shaped | undefined,
  context: FitContext,
): Promise<SparseState> {
  const rows = state.regression.rows + added.y.length;
  // A model that had too few rows for its inducing points grows into them.
  const wanted = asked ?? (countOf(state.inducing) < state.settings.count ? state.settings.count : state.inducing);
  const settings = { ...state.settings, count: countOf(wanted) };
  requireRoom(rows, coversRows(wanted, rows) ? rows : settings.count, settings.blockSize);
  const fitted = await withRows(state, added, context);
  const inducing =
    typeof wanted === 'number' ? await greedyPoints(fitted, wanted, settings.seed, context.signal) : wanted;
  const definition = { ...fitted, inducing, settings };
  const start = state.correction && joinValues(state.correction.v, new Float64Array(added.y.length));
  return solveSparse(definition, await correct(definition, context.signal, start), context);
}

export const sparseFamily = defineFamily({
  type: 'SparseGP',
  targets: 'number',

  read(X, y, given) {
    const options = checkOptions(given, 'options');
    const { observations, noise } = readObservations(X, y, options.noise, 'refused');
    const [rows, columns] = observations.x.shape;
    const inducing =
      options.inducing === undefined ? affordableRank(rows, options.memory) : readInducing(options.inducing, columns);
    return { data: { observations, noise, inducing }, options };
  },

  seen: ({ observations }) => observations,

  async fit({ observations, noise, inducing }, options, context): Promise<SparseState> {
    const { kernel = matern52(), optimize = {} } = options;
    const rows = observations.y.length;
    const exact = coversRows(inducing, rows);
    const settings = settingsFrom(options, countOf(inducing), exact);
    requireRoom(rows, exact ? rows : settings.count, settings.blockSize);
    const request = { kernel, noise, inducing, fixedMean: options.mean !== undefined, optimize };
    const { mean, training, ...learned } = await borrowing(new Regression(observations, options.mean), (centred) =>
      (exact ? learnExactly : learnSparse)(centred, request, settings, context),
    );
    const definition = { regression: context.own(new Regression(observations, mean)), ...learned, settings };
    context.solving(rows);
    return solveSparse(definition, await correct(definition, context.signal), context, training);
  },

  predictive(state) {
    const { logMarginalLikelihood, report } = state;
    const [count, columns] = state.inducing.shape;
    return {
      logMarginalLikelihood,
      report,
      columns,
      posterior: () => posteriorOf(state),
      blockRows: varianceRows(count),
      noise: state.noise,
    };
  },

  encode(state) {
    const { settings, inducing, correction } = state;
    return encodeFitted(state, {
      description: { settings },
      arrays: { inducing, ...(correction && { v: columnOf(correction.v) }) },
    });
  },

  async decode(file, context) {
    const [fitted, summary] = [await decodeFitted(file, context), file.summary<SparseReport>()];
    const { rows, columns } = fitted.regression;
    const { settings } = file.entries({ settings: readSettings });
    const correction = isCorrected(settings)
      ? { v: file.column('v', rows), steps: summary.report.iterations }
      : undefined;
    const definition = { ...fitted, inducing: file.points('inducing', columns), settings };
    return { ...(await solveSparse(definition, correction, context)), ...summary };
  },
});
