// The hyperparameters of any regression: a kernel's, and the noise.

import type { Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { amplitudeOf, columnsOf, meanOf } from '../data/statistics.js';
import type { Kernel } from '../kernels/kernel.js';
import { means } from '../means/index.js';
import { type Parameter, resolveParameter, type Spec, withValue } from '../optim/hyperparameter.js';
import type { Values } from '../optim/parameter-space.js';
import { hasParts, type Parts } from './parts.js';
import { type Observations, Regression, warping } from './regression.js';

/** Fitted values, which are also valid options for another fit. */
export interface Hyperparameters {
  readonly kernel: Kernel;
  /** A variance, or the known variance of each row. */
  readonly noise: number | Float64Array;
  readonly mean: number;
  /** Present if the model has any. With a transform, the other values are of the targets after it. */
  readonly parts?: Parts;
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

/**
 * A regression of these observations, with its parts' settings completed from them, and those parts' hyperparameters.
 * A transform that is learned moves the targets' mean, so that is then learned too, unless it is `mean`.
 */
export async function regressionOf(
  observations: Observations,
  given: Parts,
  { mean, precision }: { mean?: number; precision?: Precision },
): Promise<{ regression: Regression; parameters: Parameter[] }> {
  if (!hasParts(given)) return { regression: new Regression(observations, mean, precision), parameters: [] };
  const columns = columnsOf(observations.x);
  const transform = given.transform?.resolve({ columns, y: observations.y }, 'transform.');
  const seen = await warping(observations, { transform: transform?.part });
  const { y, warped = y } = seen;
  const centre = mean ?? meanOf(warped);
  const drifts = mean === undefined && transform?.parameters.some(({ fixed }) => !fixed);
  const data = { columns, y: warped.map((value) => value - centre) };
  const resolved = Object.entries({
    mean: (given.mean ?? (drifts ? means.constant() : undefined))?.resolve(data, 'mean.'),
    noise: given.noise?.resolve(data, 'noise.'),
    transform,
  }).flatMap(([kind, found]) => (found ? [{ kind, ...found }] : []));
  const parts = Object.fromEntries(resolved.map(({ kind, part }) => [kind, part]));
  return {
    regression: new Regression(seen, centre, precision, parts),
    parameters: resolved.flatMap((found) => found.parameters),
  };
}

/** Completes a specification from the data. `noiseFloor` is a fraction of the targets' variance. */
export function resolveHyperparameters(
  regression: Regression,
  { kernel, noise }: Specification,
  noiseFloor: number,
): Parameter[] {
  const { x, y, warped = y } = regression.observations;
  const amplitude = amplitudeOf(warped, regression.mean);
  const parameters = kernel.resolve(
    { columns: columnsOf(x), residuals: regression.residuals(), amplitude, detail: 1 },
    '',
  );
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
