import type { ArrayInput } from '../../../data/arrays.js';
import type { Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import type { FitOptions } from '../../../gp/options.js';
import { keepsDevice } from '../../../tensor/device.js';
import type { ExactState } from '../exact/family.js';
import { GaussianProcess } from '../exact/gaussian-process.js';
import { assess, gridFamily } from './family.js';
import type { GridKernel } from './grid-kernel.js';

/** The options of `GridGP.fit`. */
export interface GridOptions extends FitOptions {
  /** The nodes along each axis, or along all. Powers of two are the quickest. */
  grid?: number | readonly number[];
  /** For a product kernel on over four columns: the rank of all but its first factor. 32 by default. */
  rank?: number;
}

/** Regression on very many rows of up to four columns, or of more through a deep kernel or a product. */
@keepsDevice
export class GridGP extends GaussianProcess {
  /** @internal */
  static override readonly family: ModelFamily<ExactState> = gridFamily;
  /** The nodes along each axis. */
  readonly grid: readonly number[];

  /** @internal */
  constructor(state: ExactState, owned: Resource[]) {
    super(state, owned);
    this.grid = (state.kernel as GridKernel).grid;
  }

  /** As `GaussianProcess.fit`, but each step costs O(rows + nodes·log nodes). It solves by CG. */
  static override fit(X: ArrayInput, y: ArrayInput, options?: GridOptions): Promise<GridGP> {
    return fitModel(GridGP, X, y, options);
  }

  /** @internal */
  protected override assess(state: ExactState): Promise<ExactState> {
    return assess(state);
  }
}
