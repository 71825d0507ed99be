// The exact GP of a kernel that is interpolated from a grid.

import { pickPoints, pickRows, readPoints, span } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { bulkOf, columnsOf } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import { defineFamily } from '../../../gp/family.js';
import { systemOf } from '../../../gp/fitted.js';
import { checkSolver, FIT_CHECKS } from '../../../gp/options.js';
import type { Observations } from '../../../gp/regression.js';
import { matern52 } from '../../../kernels/stationary.js';
import { evaluate } from '../../../tensor/compile.js';
import { decodeExact, type ExactState, exactFamily, exactPredictive } from '../exact/family.js';
import { GridKernel } from './grid-kernel.js';

const checkOptions = check.options({ ...FIT_CHECKS, solver: checkSolver, grid: check.later, rank: check.integer(1) });

/** A step costs little for each row, so far more of them are worth training on. */
const TRAINING_ROWS = 100_000;

/** A grid is too coarse if its error in the prior variance is this large a part of the noise. */
const COARSE = 0.1;

/** A far value may stretch the grid by this many times the range of the rest. */
const STRETCH = 4;

/** The rows that the grid can span. One that reached a placeholder such as -999 would leave the rest in one cell. */
function withinReach(observations: Observations, context: FitContext): Observations {
  const { x, y, noise } = observations;
  const tests = columnsOf(x).flatMap(({ values, fullSpread }) => {
    const { low, high } = bulkOf(values);
    const reach = STRETCH * (high - low);
    return fullSpread ? [(row: number) => values[row] >= low - reach && values[row] <= high + reach] : [];
  });
  const rows = span(0, y.length).filter((row) => tests.every((isNear) => isNear(row)));
  if (rows.length === y.length) return observations;
  context.warn(
    `${y.length - rows.length} of the ${y.length} rows lie too far from the rest for one grid, and were left out. ` +
      'If they are not mistakes, use SparseGP.',
  );
  return { x: pickPoints(x, rows), y: pickRows(y, 1, rows), noise: noise && pickRows(noise, 1, rows) };
}

/** Marks the likelihood as that of an approximation, and warns if the grid does not resolve the kernel. */
export async function assess(state: ExactState): Promise<ExactState> {
  const { report } = state;
  const { data } = await evaluate(() => {
    const { covariance, x, operator } = systemOf(state);
    const exact = systemOf({ ...state, kernel: state.kernel.exact() });
    const error = covariance.diagonal(x).sub(exact.covariance.diagonal(x));
    return error
      .abs()
      .mean()
      .div(operator.diagonal().sub(covariance.diagonal(x)).mean());
  });
  const coarse = `The grid is too coarse for this kernel: it errs by ${data[0].toPrecision(2)} times the noise variance. Raise options.grid${(state.kernel as GridKernel).rank ? ' or options.rank' : ''}.`;
  return {
    ...state,
    report: {
      ...report,
      likelihood: 'approximation',
      warnings: [...report.warnings, ...(data[0] > COARSE ? [coarse] : [])],
    },
  };
}

export const gridFamily = defineFamily({
  type: 'GridGP',
  targets: 'number',
  float32: true,

  read(X, y, given) {
    const x = readPoints(X, 'X');
    const { grid, rank, kernel = matern52(), solver, optimize = {}, ...rest } = checkOptions(given, 'options');
    return exactFamily.read(x, y, {
      ...rest,
      kernel: GridKernel.over(kernel, { grid, rank }, x.shape),
      solver: { ...solver, method: solver?.method === 'cholesky' ? 'cholesky' : 'cg' },
      optimize: optimize && { rows: TRAINING_ROWS, ...optimize },
    });
  },

  seen: ({ observations }) => observations,

  async fit(data, options, context) {
    const observations = withinReach(data.observations, context);
    return assess(await exactFamily.fit({ ...data, observations }, options, context));
  },

  predictive: (state) => exactPredictive(state, (state.kernel as GridKernel).height(state.regression.rows)),

  async encode(state) {
    const [{ description, arrays }, { grid, rank }] = [await exactFamily.encode(state), state.kernel as GridKernel];
    return { description: { ...description, grid, rank }, arrays };
  },

  decode(file, context) {
    const { grid = null, rank } = file.entries({ grid: check.later, rank: check.later });
    return decodeExact(file, context, ({ kernel, regression }) =>
      GridKernel.over(kernel, { grid, rank }, regression.observations.x.shape),
    );
  },
});
