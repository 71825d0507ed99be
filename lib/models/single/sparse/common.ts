// What the low-rank models share around their algebra: their options, their noise and their failures.

import { type ArrayInput, readColumn, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { invalidOption, MatheronError } from '../../../errors.js';
import { isPerRow, readVariances } from '../../../gp/noise.js';
import { FIT_CHECKS } from '../../../gp/options.js';
import type { Observations } from '../../../gp/regression.js';
import { hyperparameter, type Spec } from '../../../optim/hyperparameter.js';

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

export function notFinite(): MatheronError {
  return new MatheronError(
    'NUMERICAL_FAILURE',
    'The likelihood is not finite. Raise `noise`, and check the hyperparameters for extreme values and any custom ' +
      'kernel for validity.',
  );
}
