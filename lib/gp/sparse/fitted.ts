// What the low-rank models share around their algebra: reading a regression, and saving one.

import { invalidOption, MatheronError } from '../../errors.js';
import { type ArrayInput, readColumn, readPoints } from '../../input/arrays.js';
import * as check from '../../input/options.js';
import type { ModelRecord } from '../../io/model-file.js';
import type { CovarianceFunction } from '../../kernels/custom.js';
import { kernelFrom } from '../../kernels/index.js';
import type { Kernel, KernelDescription } from '../../kernels/kernel.js';
import { hyperparameter, type Spec } from '../../optim/hyperparameter.js';
import { traceValues } from '../../optim/parameter-space.js';
import { tensor } from '../../tensor/primitives/constants.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Hyperparameters } from '../hyperparameters.js';
import { isPerRow, readVariances } from '../noise.js';
import { FIT_CHECKS } from '../options.js';
import { type Observations, Regression, type System } from '../regression.js';
import type { Report, TrainingReport } from '../report.js';

/** A regression with all its hyperparameters known. */
export interface Fitted {
  readonly regression: Regression;
  readonly kernel: Kernel;
  /** Absent if the regression has the noise of each row. */
  readonly noise?: number;
}

const { solver: _, ...common } = FIT_CHECKS;

/** Low-rank factors square the condition number, which float32 cannot afford. */
export const LOW_RANK_CHECKS = { ...common, precision: check.oneOf('float64') };

function noiseless(name: string): MatheronError {
  return invalidOption(
    `${name} is 0, but a low-rank model cannot pass through every row. Give it a positive variance, or use ` +
      'GaussianProcess.',
  );
}

export function readPositiveVariances(noise: unknown, rows: number): Float64Array {
  const variances = readVariances(noise, rows);
  const zero = variances.indexOf(0);
  if (zero >= 0) throw noiseless(isPerRow(noise) ? `options.noise[${zero}]` : 'options.noise');
  return variances;
}

/** The data, and what was said of the noise unless it is known for each row. */
export function readObservations(
  X: ArrayInput,
  y: ArrayInput,
  given: unknown = {},
): { observations: Observations; noise?: Spec } {
  const x = readPoints(X, 'X');
  const [rows] = x.shape;
  const data = { x, y: readColumn(y, 'y', rows, 'X') };
  if (isPerRow(given)) return { observations: { ...data, noise: readPositiveVariances(given, rows) } };
  const noise = hyperparameter('nonNegative')(given, 'options.noise');
  if (noise.value === 0) throw noiseless('options.noise');
  return { observations: data, noise };
}

export function systemOf({ regression, kernel, noise }: Fitted): System {
  const values = traceValues(kernel.valuesFor(regression.observations.x.shape[1], ''));
  return regression.system(kernel, { ...values, noise: tensor(noise ?? 0) });
}

/** Each row's noise variance, with any white noise of the kernel: [n]. */
export function noiseOf({ operator }: System): Tensor {
  return operator.split().diagonal as Tensor;
}

export function hyperparametersOf({ regression, kernel, noise }: Fitted): Hyperparameters {
  return { kernel, noise: noise ?? (regression.observations.noise as Float64Array).slice(), mean: regression.mean };
}

export function trainingWarnings(training?: TrainingReport): string[] {
  if (!training || training.converged) return [];
  return ['The parameters were still improving when the optimiser stopped. Raise optimize.iterations.'];
}

/** What a model says of itself, which a file keeps as it was. */
export interface Summary<R extends Report> {
  readonly logMarginalLikelihood: number;
  readonly report: R;
}

interface Description<R extends Report> extends Summary<R> {
  readonly kernel: KernelDescription;
  readonly noise?: number;
  readonly mean: number;
}

/** A record of the data, the hyperparameters and the summary, with a model's `own` parts added. */
export function recordOf(state: Fitted & Summary<Report>, own: ModelRecord<object>): ModelRecord {
  const { regression, kernel, noise, logMarginalLikelihood, report } = state;
  const { x, y, noise: known } = regression.observations;
  const column = (data: Float64Array) => ({ data, shape: [regression.rows] });
  const shared = { kernel: kernel.toJSON(), noise, mean: regression.mean, logMarginalLikelihood, report };
  return {
    type: own.type,
    description: { ...shared, ...own.description },
    arrays: { X: x, y: column(y), ...(known && { noise: column(known) }), ...own.arrays },
  };
}

/** Checks a record as closely as a user's input, since a checksum does not say who wrote a file. */
export function readRecord<R extends Report>(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): { fitted: Fitted; summary: Summary<R> } {
  const { noise, mean, logMarginalLikelihood, report, ...described } = description as Description<R>;
  const { observations } = readObservations(arrays.X, arrays.y, arrays.noise);
  const kernel = kernelFrom(described.kernel, covarianceOf);
  kernel.valuesFor(observations.x.shape[1], '');
  check.expect('a list', Array.isArray)(report.warnings, 'report.warnings');
  return {
    summary: { logMarginalLikelihood: check.finite(logMarginalLikelihood, 'logMarginalLikelihood'), report },
    fitted: {
      kernel,
      noise: observations.noise ? undefined : check.positive(noise, 'noise'),
      regression: new Regression(observations, check.finite(mean, 'mean'), 'float64'),
    },
  };
}

export function notFinite(): MatheronError {
  return new MatheronError(
    'NUMERICAL_FAILURE',
    'The likelihood is not finite. Raise `noise`, and check the hyperparameters for extreme values and any custom ' +
      'kernel for validity.',
  );
}
