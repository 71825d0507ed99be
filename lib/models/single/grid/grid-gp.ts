import { type ArrayInput, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { systemOf } from '../../../gp/fitted.js';
import type { Loader } from '../../../gp/model.js';
import { FIT_CHECKS, type FitOptions } from '../../../gp/options.js';
import { owning } from '../../../gp/owning.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { matern52 } from '../../../kernels/stationary.js';
import { evaluate } from '../../../tensor/compile.js';
import { keepsDevice, takesDevice } from '../../../tensor/device.js';
import { fitState, GaussianProcess } from '../exact/gaussian-process.js';
import { fromRecord } from '../exact/record.js';
import { type ExactState, restoreState } from '../exact/state.js';
import { GridKernel } from './grid-kernel.js';

/** The options of `GridGP.fit`. */
export interface GridOptions extends FitOptions {
  /** The nodes along each axis, or along all. Powers of two are the quickest. */
  grid?: number | readonly number[];
  /** For a product kernel on over four columns: the rank of all but its first factor. 32 by default. */
  rank?: number;
}

const checkOptions = check.options({ ...FIT_CHECKS, grid: (value: unknown) => value, rank: check.integer(1) });

/** A step costs little for each row, so far more of them are worth training on. */
const TRAINING_ROWS = 100_000;
/** A grid is too coarse if its error in the prior variance is this large a part of the noise. */
const COARSE = 0.1;

/** Marks the likelihood as that of an approximation, and warns if the grid does not resolve the kernel. */
async function assess(state: ExactState): Promise<ExactState> {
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

/** Regression on very many rows of up to four columns, or of more through a deep kernel or a product. */
@keepsDevice
export class GridGP extends GaussianProcess {
  /** The nodes along each axis. */
  readonly grid: readonly number[];
  readonly #rank?: number;

  /** @internal */
  constructor(state: ExactState) {
    const kernel = state.kernel as GridKernel;
    super(state, kernel.height(state.regression.rows));
    this.grid = kernel.grid;
    this.#rank = kernel.rank;
  }

  /** As `GaussianProcess.fit`, but each step costs O(rows + nodes·log nodes). It solves by CG. */
  @takesDevice
  static override async fit(X: ArrayInput, y: ArrayInput, options?: GridOptions): Promise<GridGP> {
    const x = readPoints(X, 'X');
    const { grid, rank, kernel = matern52(), solver, optimize = {}, ...rest } = checkOptions(options, 'options');
    const state = await fitState(x, y, {
      ...rest,
      kernel: GridKernel.over(kernel, { grid, rank }, x.shape),
      solver: { ...solver, method: solver?.method === 'cholesky' ? 'cholesky' : 'cg' },
      optimize: optimize && { rows: TRAINING_ROWS, ...optimize },
    } as FitOptions);
    return new GridGP(await assess(state));
  }

  /** @internal */
  protected override async successor(state: ExactState): Promise<this> {
    return new GridGP(await assess(state)) as this;
  }

  /** @internal */
  protected override async record(): Promise<ModelRecord> {
    const record = await super.record();
    return {
      ...record,
      type: 'GridGP',
      description: { ...(record.description as object), grid: this.grid, rank: this.#rank },
    };
  }
}

export const loadGridGP: Loader = (record, covarianceOf) => {
  const { definition, saved } = fromRecord(record, covarianceOf);
  const { regression } = definition;
  const { grid = null, rank } = record.description as { grid?: unknown; rank?: unknown };
  const kernel = GridKernel.over(definition.kernel, { grid, rank }, regression.observations.x.shape);
  return async (signal) =>
    new GridGP(await owning(regression, () => restoreState({ ...definition, kernel }, saved, signal)));
};
