import { invalidInput } from '../errors.js';
import { readArray, readColumn, type Shaped } from './arrays.js';
import * as check from './options.js';
import { type OutputTable, readTargets } from './outputs.js';

/** The options of `lagFeatures`. */
export interface LagOptions {
  /** How many of each series' latest readings to use; 3 by default. */
  lags?: number;
  /** How many steps ahead of the latest reading the targets are; 1 by default. */
  horizon?: number;
  /** Each row's time; by default, its position. */
  time?: ArrayLike<number>;
}

/** A forecasting problem as a regression. */
export interface Lagged {
  /** [n, series · lags + 1]: each series' readings from the latest back, and then the time of the latest. */
  X: Shaped;
  /** [n, series]: the readings `horizon` steps later, with any gaps. */
  Y: Shaped;
  /** The row of the readings that each row of Y is. */
  rows: Int32Array;
  /** The inputs [1, series · lags + 1] that forecast from the last reading, unless they have a gap. */
  latest?: Shaped;
}

const checkOptions = check.options({ lags: check.integer(1), horizon: check.integer(1), time: (value) => value });

/** Turns evenly spaced readings [steps, series] into inputs and targets. A row whose inputs have a gap is left out. */
export function lagFeatures(readings: OutputTable, options?: LagOptions): Lagged {
  const array = readArray(readings, 'readings', true);
  const {
    data,
    shape: [steps, series],
  } = readTargets(array, 'readings', array.shape[0], 'readings');
  const { lags = 3, horizon = 1, time } = checkOptions(options, 'options');
  const times = time === undefined ? undefined : readColumn(time, 'options.time', steps, 'readings');
  const width = series * lags + 1;
  const inputsAt = (now: number) =>
    new Float64Array(width).map((_, j) =>
      j === width - 1 ? (times?.[now] ?? now) : data[(now - (j % lags)) * series + Math.floor(j / lags)],
    );
  const isKnown = (now: number) => now >= lags - 1 && !inputsAt(now).includes(Number.NaN);
  const rows = new Int32Array(steps).map((_, row) => row).filter((row) => isKnown(row - horizon));
  if (rows.length === 0) {
    throw invalidInput(
      `readings has no ${lags} rows without a gap and with a row ${horizon} later. Pass more, or lower options.lags.`,
    );
  }
  const [X, Y] = [width, series].map((columns) => ({
    data: new Float64Array(rows.length * columns),
    shape: [rows.length, columns],
  }));
  for (const [i, row] of rows.entries()) {
    X.data.set(inputsAt(row - horizon), i * width);
    Y.data.set(data.subarray(row * series, (row + 1) * series), i * series);
  }
  return { X, Y, rows, ...(isKnown(steps - 1) && { latest: { data: inputsAt(steps - 1), shape: [1, width] } }) };
}
