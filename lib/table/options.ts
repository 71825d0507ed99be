import type { Shaped } from '../data/arrays.js';
import { SPELLING_CHECKS, type SpellingOptions } from '../data/cells/reader.js';
import * as check from '../data/options.js';
import { type FitOptions, RUN_CHECKS } from '../gp/options.js';
import { checkExecutor, type ExecutorOptions } from '../jobs/executor.js';
import type { RunOptions } from '../tensor/compile.js';

/** @internal */
export const MODEL_NAMES = [
  'exact',
  'sparse',
  'grid',
  'variational',
  'classifier',
  'multi-task',
  'collaborative',
  'high-order',
] as const;
/** @internal */
export const SOLVER_NAMES = ['auto', 'cholesky', 'cg', 'vecchia', 'state-space'] as const;

/** What every call that takes rows may be told. */
export interface RowOptions extends RunOptions, SpellingOptions {
  /**
   * By default a blank is information, and an unseen category widens the interval. Otherwise a row that has either is
   * an `error`, is left out (`drop`), or takes its column's median (`fill`). A model keeps what its fit was told.
   */
  missing?: 'error' | 'drop' | 'fill';
  /** Told of each warning as it arises. */
  onWarning?: (message: string) => void;
}

/** The options of `TableModel.fit`. */
export interface TableOptions<Name extends string = string, Target = Name | readonly Name[]>
  extends RowOptions,
    ExecutorOptions,
    Pick<FitOptions, 'seed' | 'device' | 'onProgress'> {
  /** The column to predict, or several columns of numbers, which may have gaps. */
  target: Target;
  /** The columns to predict from; all the others by default. */
  inputs?: readonly Name[];
  ignore?: readonly Name[];
  /** Columns of labels, even if they look like numbers. A target among them has classes. */
  categorical?: readonly Name[];
  /** A longitude and a latitude in degrees, which are found by their names if left out. With `false` they are plain numbers. */
  location?: readonly [longitude: Name, latitude: Name] | false;
  /** A class of model, to be fitted as it is in place of the search. So is one that has a `kernel` or a `solver`. */
  model?:
    | 'auto'
    | 'exact'
    | 'sparse'
    | 'grid'
    | 'variational'
    | 'classifier'
    | 'multi-task'
    | 'collaborative'
    | 'high-order';
  /** A formula of kernels and columns, such as `matern32 + periodic(date, period=365.25)`. */
  kernel?: string;
  solver?: 'auto' | 'cholesky' | 'cg' | 'vecchia' | 'state-space';
  /** @internal */
  field?: Field;
}

/** How rows are dealt into folds. By default it is at random, with classes shared evenly. */
export interface FoldOptions<Name extends string = string> {
  /** 5 by default. */
  folds?: number;
  /** `false` holds out runs of consecutive rows. */
  shuffle?: boolean;
  /** Rows that agree in this column stay in one fold. */
  group?: Name;
  /** A column of dates or numbers. Each fold is a period, and is predicted from those before it. */
  time?: Name;
  /** Folds are made of blocks of the map. */
  spatial?: boolean;
}

/** The options of a `TableModel`'s `predict`. */
export interface TablePredictOptions extends RowOptions {
  /** The probability between `lower` and `upper`; 0.95 by default. */
  level?: number;
  /** Further levels to give the quantiles of. */
  quantiles?: readonly number[];
}

/** @internal A target that is an array [rows, ...] from a file, in place of a column. */
export interface Field {
  readonly name: string;
  readonly source: string;
  readonly values: Shaped;
}

/** @internal Checked options, and where their warnings go. */
export type Settings = TableOptions & { warn(message: string): void };

const name = check.expect<string>("a column's name", (value) => typeof value === 'string');
const names = check.listOf(name);

/** @internal */
export const ROW_CHECKS = {
  ...SPELLING_CHECKS,
  missing: check.oneOf('error', 'drop', 'fill'),
  onWarning: check.callback<(message: string) => void>(),
  signal: check.signal,
};

/** @internal */
export const FIELD_CHECKS = { field: check.later as check.Check<Field> };

const { precision: _, ...run } = RUN_CHECKS;

/** @internal */
export const TABLE_CHECKS = {
  target: (value: unknown, path: string) => (Array.isArray(value) ? check.listOf(name, 1) : name)(value, path),
  inputs: names,
  ignore: names,
  categorical: names,
  location: check.expect<TableOptions['location']>(
    "a longitude's name and a latitude's, or false",
    (value) =>
      value === false ||
      (Array.isArray(value) && value.length === 2 && value.every((each) => typeof each === 'string')),
  ),
  model: check.oneOf('auto', ...MODEL_NAMES),
  kernel: check.text,
  solver: check.oneOf(...SOLVER_NAMES),
  executor: checkExecutor,
  ...run,
  ...ROW_CHECKS,
  ...FIELD_CHECKS,
};

/** @internal */
export const FOLD_CHECKS = {
  folds: check.integer(2),
  shuffle: check.boolean,
  group: name,
  time: name,
  spatial: check.boolean,
};

/** @internal */
export const PREDICT_CHECKS = { ...ROW_CHECKS, level: check.fraction, quantiles: check.listOf(check.fraction) };

/** @internal Some options with a `warn` that tells `onWarning` each thing once, and keeps it in `warnings`. */
export function withWarnings<Options extends RowOptions>(options: Options) {
  const warnings: string[] = [];
  const warn = (message: string): void => {
    if (warnings.includes(message)) return;
    warnings.push(message);
    options.onWarning?.(message);
  };
  return { ...options, warnings, warn };
}
