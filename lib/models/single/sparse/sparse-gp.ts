import type { ArrayInput, Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import type { FitContext, Resource } from '../../../gp/context.js';
import { fitModel, type ModelFamily } from '../../../gp/family.js';
import { hyperparametersOf, readRows } from '../../../gp/fitted.js';
import type { Hyperparameters } from '../../../gp/hyperparameters.js';
import { readInducing } from '../../../gp/inducing/selection.js';
import { Model, type RowDensities } from '../../../gp/model.js';
import { CONDITION_CHECKS, type ConditionOptions, type FitOptions } from '../../../gp/options.js';
import type { RunOptions } from '../../../tensor/compile.js';
import { keepsDevice } from '../../../tensor/device.js';
import { solveBelief } from '../variational/belief.js';
import { VariationalGP } from '../variational/variational-gp.js';
import { sparseFamily, withSparseRows } from './family.js';
import type { SparseOptimizeOptions } from './learning.js';
import type { CglbOptions } from './method.js';
import type { SparseReport, SparseState } from './posterior.js';
import { variationalDefinition } from './variational.js';

/** The options of `SparseGP.fit`. */
export interface SparseOptions extends Omit<FitOptions, 'mean' | 'optimize' | 'solver' | 'memory' | 'precision'> {
  /** `cglb` by default. */
  method?: 'cglb' | 'sgpr' | 'fitc' | 'pitc' | 'sor';
  /** How many inducing points, or where they start [m, d]. 256 by default, or fewer to stay within `memory`. */
  inducing?: number | ArrayInput;
  /** A fixed prior mean. Left out, a constant is learned, starting from the mean of the targets. */
  mean?: number;
  /** `false` keeps every starting value. */
  optimize?: boolean | SparseOptimizeOptions;
  /** For the method `cglb`. */
  cglb?: CglbOptions;
  /** For the method `pitc`: the most rows in a block; by default, the number of inducing points. */
  blockSize?: number;
  /** Added to the inducing points' variances, as a fraction of their mean. 1e-8 by default, or 0 if they are all the rows. */
  jitter?: number;
  /** Bytes that the default number of inducing points may plan on; 2 GB by default. */
  memory?: number;
  precision?: 'float64' | 'float32';
}

/** The options of a `SparseGP`'s `condition`. */
export interface SparseConditionOptions extends ConditionOptions {
  /** New inducing points [m, d], or how many to choose afresh from all the rows. By default they stay. */
  inducing?: number | ArrayInput;
}

const checkCondition = check.options({ ...CONDITION_CHECKS, inducing: check.later });

/** Gaussian process regression through m inducing points, in memory of order nm. */
@keepsDevice
export class SparseGP extends Model {
  /** @internal */
  static readonly family: ModelFamily<SparseState> = sparseFamily;
  declare readonly report: SparseReport;
  declare logPredictiveDensity: RowDensities;
  readonly #state: SparseState;

  /** @internal */
  constructor(state: SparseState, owned: Resource[]) {
    super(state, owned);
    this.#state = state;
  }

  /**
   * Fits inputs X [n, d] and targets y [n], in any units. Inducing points are chosen greedily, and then
   * learned with the hyperparameters. Asking for as many as there are rows gives the exact GP.
   */
  static fit(X: ArrayInput, y: ArrayInput, options?: SparseOptions): Promise<SparseGP> {
    return fitModel(SparseGP, X, y, options);
  }

  /** The fitted values in the user's units, which are also valid options for another fit of any GP. */
  get hyperparameters(): Hyperparameters {
    return hyperparametersOf(this.#state);
  }

  /** The inducing points [m, d]. */
  get inducing(): Shaped {
    const { data, shape } = this.#state.inducing;
    return { data: data.slice(), shape: [...shape] };
  }

  /** A new model that has also seen these rows, with the same hyperparameters. This one is unchanged. */
  async condition(X: ArrayInput, y: ArrayInput, options?: SparseConditionOptions): Promise<SparseGP> {
    const x = this.readPoints(X);
    const { noise, inducing, ...run } = checkCondition(options, 'options');
    const added = readRows(x, y, noise, 'refused');
    const asked = inducing === undefined ? undefined : readInducing(inducing, x.shape[1]);
    return this.derive(run, (context) => withSparseRows(this.#state, added, asked, context));
  }

  /**
   * The posterior at the inducing points as a model without the rows, whose `condition` takes a time
   * that does not grow with them. CGLB's correction needs the rows, so its mean becomes SGPR's.
   */
  async toVariational(options?: RunOptions): Promise<VariationalGP> {
    const solve = async (context: FitContext) =>
      solveBelief(await variationalDefinition(this.#state, context), context);
    return this.derive(check.runOptions(options, 'options'), solve, VariationalGP);
  }
}
