// What the regression models share around their algebra: the data with its hyperparameters, read, grown or saved.

import { columnOf, joinRows, joinValues, readColumn, readPoints, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import * as check from '../data/options.js';
import { invalidOption, type MatheronError } from '../errors.js';
import type { Kernel } from '../kernels/kernel.js';
import type { Covariance } from '../linalg/kernel-operator.js';
import { hyperparameter, type Spec } from '../optim/hyperparameter.js';
import { traceValues, type Values } from '../optim/parameter-space.js';
import { tensor } from '../tensor/primitives/constants.js';
import type { Tensor } from '../tensor/tensor.js';
import type { FitContext } from './context.js';
import type { Contents } from './family.js';
import type { Hyperparameters } from './hyperparameters.js';
import { isPerRow, readVariances } from './noise.js';
import { hasParts, type Parts, valuesOfParts } from './parts.js';
import type { RecordReader } from './record.js';
import { type Observations, Regression, type System, warping } from './regression.js';
import type { Summary } from './report.js';

/** A regression with all its hyperparameters known. Its parts have theirs. */
export interface Fitted {
  readonly regression: Regression;
  /** With all its values set. */
  readonly kernel: Kernel;
  /** Absent if the regression has the noise of each row. */
  readonly noise?: number;
}

export function valuesOf({ regression: { columns, parts }, kernel, noise }: Fitted): Values<Tensor> {
  return {
    ...traceValues({ ...kernel.valuesFor(columns, ''), ...valuesOfParts(parts, columns) }),
    noise: tensor(noise ?? 0),
  };
}

export function systemOf(fitted: Fitted, jitter?: number): System {
  return fitted.regression.system(fitted.kernel, valuesOf(fitted), jitter);
}

/** The terms of a kernel that is a sum, or else the kernel alone, each with the prefix of its values' names. */
export function termsOf(kernel: Kernel): { kernel: Kernel; prefix: string }[] {
  return kernel.type === 'sum'
    ? kernel.parts.map((part, t) => ({ kernel: part, prefix: `${t}.` }))
    : [{ kernel, prefix: '' }];
}

/** The covariance of the kernel, or of one of its terms, in the system's units, for points near some others. */
export function covarianceOf(fitted: Fitted, near: Tensor, term?: number): Covariance {
  const { kernel, prefix } = term === undefined ? { kernel: fitted.kernel, prefix: '' } : termsOf(fitted.kernel)[term];
  return kernel.covariance(valuesOf(fitted), near, fitted.regression.precision, fitted.regression.scale ** 2, prefix);
}

export function hyperparametersOf({ regression, kernel, noise }: Fitted): Hyperparameters {
  const { observations, mean, parts } = regression;
  return {
    kernel: kernel.exact(),
    noise: noise ?? (observations.noise as Float64Array).slice(),
    mean,
    ...(hasParts(parts) && { parts: { ...parts } }),
  };
}

/** Whether a model can take rows with no noise. A low-rank one cannot pass through every row. */
export type Interpolation = 'allowed' | 'refused';

function noiseless(name: string): MatheronError {
  return invalidOption(
    `${name} is 0, but a low-rank model cannot pass through every row. Give it a positive variance, or use ` +
      'GaussianProcess.',
  );
}

/** Rows at checked points, with their variances if `noise` is given. */
export function readRows(x: Shaped, y: unknown, noise: unknown, interpolation: Interpolation): Observations {
  const [rows] = x.shape;
  const observations = { x, y: readColumn(y, 'y', rows, 'X') };
  if (noise === undefined) return observations;
  const variances = readVariances(noise, rows);
  const zero = interpolation === 'refused' ? variances.indexOf(0) : -1;
  if (zero >= 0) throw noiseless(isPerRow(noise) ? `options.noise[${zero}]` : 'options.noise');
  return { ...observations, noise: variances };
}

/** The data of a fit, and what was said of the noise unless it is known for each row. */
export function readObservations(
  X: unknown,
  y: unknown,
  given: unknown = {},
  interpolation: Interpolation,
): { observations: Observations; noise?: Spec } {
  const observations = readRows(readPoints(X, 'X'), y, isPerRow(given) ? given : undefined, interpolation);
  if (observations.noise) return { observations };
  const noise = hyperparameter('nonNegative')(given, 'options.noise');
  if (noise.value === 0 && interpolation === 'refused') throw noiseless('options.noise');
  return { observations, noise };
}

/** Some observations followed by new ones. Without a noise of their own, those have the `shared` one. */
export function joinObservations(
  { x, y, noise }: Observations,
  shared: number | undefined,
  added: Observations,
): Observations {
  if (!added.noise && noise) {
    throw invalidOption("options.noise is required, since each row had its own noise. Pass the new rows' variances.");
  }
  return {
    x: joinRows(x, added.x),
    y: joinValues(y, added.y),
    noise: added.noise && joinValues(noise ?? readVariances(shared, y.length), added.noise),
  };
}

/** The same hyperparameters over other observations, which the context owns. */
export async function refitted(
  { regression, kernel, noise }: Fitted,
  observations: Observations,
  context: FitContext,
  parts = regression.parts,
): Promise<Fitted> {
  const { mean, precision } = regression;
  return {
    regression: context.own(new Regression(await warping(observations, parts), mean, precision, parts)),
    kernel,
    noise: observations.noise ? undefined : noise,
  };
}

/** The same hyperparameters over these rows too. */
export function withRows(fitted: Fitted, added: Observations, context: FitContext): Promise<Fitted> {
  const { observations, parts } = fitted.regression;
  if (parts.noise && added.noise)
    throw invalidOption('options.noise does not apply to a model whose noise varies. Leave it out.');
  parts.transform?.admit(added.y);
  return refitted(fitted, joinObservations(observations, fitted.noise, added), context);
}

/** The data, the hyperparameters and the summary, with a family's `own` contents added. */
export function encodeFitted(state: Fitted & Summary, own: Contents): Contents {
  const { regression, kernel, noise, logMarginalLikelihood, report } = state;
  const { observations, mean, parts } = regression;
  const { x, y, noise: known, extra } = observations;
  return {
    description: {
      kernel,
      noise,
      mean,
      ...(hasParts(parts) && { parts }),
      logMarginalLikelihood,
      report,
      ...own.description,
    },
    arrays: {
      X: x,
      y: columnOf(y),
      ...(known && { noise: columnOf(known) }),
      ...(extra && { extra: columnOf(extra) }),
      ...own.arrays,
    },
  };
}

export async function decodeFitted(
  file: RecordReader,
  context: FitContext,
  precision?: Precision,
  parts: Parts = {},
): Promise<Fitted> {
  const x = file.points('X');
  const [, columns] = x.shape;
  const observations = readRows(x, file.array('y'), file.has('noise') ? file.array('noise') : undefined, 'allowed');
  const { kernel, noise, mean } = file.entries({
    kernel: file.kernel(columns),
    noise: observations.noise ? () => undefined : check.nonNegative,
    mean: check.finite,
  });
  const extra = parts.noise?.robust && file.has('extra') ? readVariances(file.array('extra'), x.shape[0]) : undefined;
  const regression = new Regression(await warping({ ...observations, extra }, parts), mean, precision, parts);
  return { regression: context.own(regression), kernel, noise };
}
