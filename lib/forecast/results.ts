// What a `Forecaster` returns, as plain data.

import type { ErrorCode } from '../errors.js';
import type { NumberPrediction } from '../table/results.js';
import type { SeriesKey } from './reading.js';

/** A place in a series. A date is ISO text, with the precision and the zone that the rows had. */
export interface Moment {
  time: string | number;
  /** Present if the rows have a column of series. */
  series?: SeriesKey;
}

/** A new observation at one time. */
export interface ForecastRow extends Moment, Omit<NumberPrediction, 'warnings'> {}

/** One row's parts, in the target's units. They add up to its value. */
export interface ComponentRow extends Moment {
  value: number;
  trend: number;
  /** By the season's name, such as `week`, or its number of steps. Yearly special days are under `days`. */
  seasons: Record<string, number>;
  inputs: Record<string, number>;
  remainder: number;
}

/** A row that the others did not lead one to expect. */
export interface Anomaly extends Moment {
  value: number;
  /** The median of what the other rows predict, and the ends of the interval that it lies outside. */
  expected: number;
  lower: number;
  upper: number;
  /** In standard deviations, with its sign. */
  score: number;
}

/** Joint draws of one series' new observations. */
export interface SamplePaths {
  series?: SeriesKey;
  times: (string | number)[];
  /** [count, horizon]. */
  paths: number[][];
}

/** The errors of medians. `mase` is in units of each series' own past error of the naive forecast. */
export interface ForecastErrors {
  mae: number;
  rmse: number;
  mase: number;
}

/** Forecasts from earlier origins, beside the seasonal naive one. */
export interface Backtest extends ForecastErrors {
  horizon: number;
  folds: number;
  /** The share of the values within their intervals. */
  coverage: number;
  naive: ForecastErrors;
  forecasts: (ForecastRow & { origin: string | number; value: number; naive: number })[];
  warnings: string[];
}

/** What was found in one series. */
export interface SeriesSummary {
  readonly series?: SeriesKey;
  readonly rows: number;
  /** The time of its last value. */
  readonly last: string | number;
  /** Such as `1 month`, `30 minutes` or `1 day, Mon Tue Wed Thu Fri`. */
  readonly step: string;
  /** One that is `borrowed` has the other series' shapes as its prior. */
  readonly seasons: readonly { readonly name: string; readonly steps: number; readonly borrowed: boolean }[];
  /** `none`, `log`, or a power between them. */
  readonly transform: string;
  /** The times at which its level changed. */
  readonly shifts: readonly (string | number)[];
  /** How many rows were discounted, and how many days of the year stand out. */
  readonly outliers: number;
  readonly specialDays: number;
  /** Whether it is forecast as 0 in some parts of a cycle, or at some values of an input. */
  readonly closes: boolean;
}

/** What deserves a look. */
export interface ForecastReport {
  readonly warnings: readonly string[];
  /** The series that have no forecast. */
  readonly failed: readonly { readonly series?: SeriesKey; readonly code: ErrorCode; readonly message: string }[];
}
