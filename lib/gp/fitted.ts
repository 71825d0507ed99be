// What the regression models share around their algebra: the data with its hyperparameters, grown or saved.

import { joinValues, readColumn, readPoints, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import type { ModelRecord } from '../io/model-file.js';
import { readKernel } from '../kernels/index.js';
import type { Kernel, KernelDescription } from '../kernels/kernel.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import { traceValues } from '../optim/parameter-space.js';
import { tensor } from '../tensor/primitives/constants.js';
import type { Hyperparameters } from './hyperparameters.js';
import { readVariances } from './noise.js';
import { type Observations, Regression, type System } from './regression.js';
import type { Report } from './report.js';

/** A regression with all its hyperparameters known. */
export interface Fitted {
  readonly regression: Regression;
  /** With all its values set. */
  readonly kernel: Kernel;
  /** Absent if the regression has the noise of each row. */
  readonly noise?: number;
}

/** What a model says of itself, which a file keeps as it was. */
export interface Summary<R extends Report = Report> {
  readonly logMarginalLikelihood: number;
  readonly report: R;
}

export function systemOf({ regression, kernel, noise }: Fitted, jitter?: number): System {
  const values = traceValues(kernel.valuesFor(regression.observations.x.shape[1], ''));
  return regression.system(kernel, { ...values, noise: tensor(noise ?? 0) }, jitter);
}

export function hyperparametersOf({ regression, kernel, noise }: Fitted): Hyperparameters {
  return {
    kernel: kernel.exact(),
    noise: noise ?? (regression.observations.noise as Float64Array).slice(),
    mean: regression.mean,
  };
}

/** The observations followed by some new ones. Without a noise of their own, those have the model's. */
export function joinObservations({ regression, noise: shared }: Fitted, added: Observations): Observations {
  if (!added.noise && shared === undefined) {
    throw invalidOption("options.noise is required, since each row had its own noise. Pass the new rows' variances.");
  }
  const { x, y, noise } = regression.observations;
  return {
    x: { data: joinValues(x.data, added.x.data), shape: [y.length + added.y.length, x.shape[1]] },
    y: joinValues(y, added.y),
    noise: added.noise && joinValues(noise ?? readVariances(shared, y.length), added.noise),
  };
}

/** The same hyperparameters over other observations. */
export function withObservations({ regression, kernel, noise }: Fitted, observations: Observations): Fitted {
  return {
    regression: new Regression(observations, regression.mean, regression.precision),
    kernel,
    noise: observations.noise ? undefined : noise,
  };
}

interface Description<R extends Report> extends Summary<R> {
  readonly kernel: KernelDescription;
  readonly noise?: number;
  readonly mean: number;
}

export function columnOf(data: Float64Array): Shaped {
  return { data, shape: [data.length] };
}

/** A record of the data, the hyperparameters and the summary, with a model's `own` parts added. */
export function recordOf(state: Fitted & Summary, own: ModelRecord<object>): ModelRecord {
  const { regression, kernel, noise, logMarginalLikelihood, report } = state;
  const { x, y, noise: known } = regression.observations;
  const shared = { kernel: kernel.toJSON(), noise, mean: regression.mean, logMarginalLikelihood, report };
  return {
    type: own.type,
    description: { ...shared, ...own.description },
    arrays: { X: x, y: columnOf(y), ...(known && { noise: columnOf(known) }), ...own.arrays },
  };
}

export function readSummary<R extends Report>({ logMarginalLikelihood, report }: Summary<R>): Summary<R> {
  check.nonNegative(report.jitter, 'report.jitter');
  check.expect('a list', Array.isArray)(report.warnings, 'report.warnings');
  return { logMarginalLikelihood: check.finite(logMarginalLikelihood, 'logMarginalLikelihood'), report };
}

/** Checks a record as closely as a user's input, since a checksum does not say who wrote a file. */
export function readRecord<R extends Report>(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
  precision: Precision = 'float64',
): { fitted: Fitted; summary: Summary<R> } {
  const saved = description as Description<R>;
  const { noise, mean } = saved;
  const x = readPoints(arrays.X, 'X');
  const [rows, columns] = x.shape;
  const observations = {
    x,
    y: readColumn(arrays.y, 'y', rows, 'X'),
    noise: arrays.noise && readVariances(arrays.noise, rows),
  };
  return {
    summary: readSummary(saved),
    fitted: {
      kernel: readKernel(saved.kernel, covarianceOf, columns),
      noise: observations.noise ? undefined : check.nonNegative(noise, 'noise'),
      regression: new Regression(observations, check.finite(mean, 'mean'), precision),
    },
  };
}
