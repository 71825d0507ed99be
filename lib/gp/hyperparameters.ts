// The hyperparameters of any regression: a kernel's, and the noise.

import type { Shaped } from '../data/arrays.js';
import { amplitudeOf, columnsOf } from '../data/statistics.js';
import type { Kernel } from '../kernels/kernel.js';
import { type Parameter, resolveParameter, type Spec, withValue } from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import type { Regression } from './regression.js';

/** Fitted values, which are also valid options for another fit. */
export interface Hyperparameters {
  readonly kernel: Kernel;
  /** A variance, or the known variance of each row. */
  readonly noise: number | Float64Array;
  readonly mean: number;
}

/** What the user said of them. */
export interface Specification {
  readonly kernel: Kernel;
  /** Absent if the noise is known for each row. */
  readonly noise?: Spec;
}

/** As fractions of the targets' variance. */
const NOISE_START = 0.05;
const NOISE_CEILING = 100;

/** Completes a specification from the data. `noiseFloor` is a fraction of the targets' variance. */
export function resolveHyperparameters(
  { mean, observations }: Regression,
  { kernel, noise }: Specification,
  noiseFloor: number,
): Parameter[] {
  const amplitude = amplitudeOf(observations.y, mean);
  const residuals = observations.y.map((value) => value - mean);
  const parameters = kernel.resolve({ columns: columnsOf(observations.x), residuals, amplitude, detail: 1 }, '');
  const suggestion = {
    value: [NOISE_START * amplitude],
    below: Math.log(NOISE_START / noiseFloor),
    above: Math.log(NOISE_CEILING / NOISE_START),
    spread: 4,
  };
  return noise ? [...parameters, resolveParameter('noise', noise, 'nonNegative', [], suggestion)] : parameters;
}

export function fittedHyperparameters(
  { kernel, noise }: Specification,
  values: Values<Shaped>,
): { kernel: Kernel; noise?: number } {
  return { kernel: kernel.withValues(values, ''), noise: noise && (withValue(noise, values.noise).value as number) };
}
