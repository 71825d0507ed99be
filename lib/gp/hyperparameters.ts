// An exact GP's hyperparameters: from the user's options to fitted values.

import type { Kernel } from '../kernels/kernel.js';
import { columnsOf } from '../kernels/scales.js';
import { resolveParameter, type Spec, withValue } from '../optim/hyperparameter.js';
import { ParameterSpace } from '../optim/parameter-space.js';
import type { OptimizeOptions } from './options.js';
import type { Settings } from './plan.js';
import { amplitudeOf, type Regression } from './regression.js';
import type { Progress, TrainingReport } from './report.js';
import { train } from './training.js';

/** Fitted values, which are also valid options for another fit. */
export interface Hyperparameters {
  readonly kernel: Kernel;
  /** A variance, or the known variance of each row. */
  readonly noise: number | Float64Array;
  readonly mean: number;
}

export interface Request {
  readonly kernel: Kernel;
  /** Absent if the noise is known for each row. */
  readonly noise?: Spec;
  readonly optimize: OptimizeOptions | false;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

/** As fractions of the targets' variance. */
const NOISE_START = 0.05;
const NOISE_CEILING = 100;

/** The least noise that is learned unless asked: below it, the solver would be lost in round-off. */
function noiseFloor({ precision, solver }: Settings, rows: number): number {
  if (precision === 'float32') return 1e-4;
  return solver.method === 'cg' || rows > 5000 ? 1e-6 : 1e-8;
}

export async function fitHyperparameters(
  regression: Regression,
  { kernel, noise, optimize, signal, onProgress }: Request,
  settings: Settings,
): Promise<{ kernel: Kernel; noise?: number; training?: TrainingReport }> {
  const { mean, rows, observations } = regression;
  const amplitude = amplitudeOf(observations.y, mean);
  const residuals = observations.y.map((value) => value - mean);
  const parameters = kernel.resolve({ columns: columnsOf(observations.x), residuals, amplitude, detail: 1 }, '');
  if (noise) {
    const suggestion = {
      value: [NOISE_START * amplitude],
      below: Math.log(NOISE_START / noiseFloor(settings, rows)),
      above: Math.log(NOISE_CEILING / NOISE_START),
      spread: 4,
    };
    parameters.push(resolveParameter('noise', noise, 'nonNegative', [], suggestion));
  }

  const space = new ParameterSpace(parameters);
  const trained =
    optimize && space.size > 0
      ? await train({ regression, kernel, space, seed: settings.seed, signal }, settings, optimize, onProgress)
      : undefined;
  const values = space.decode(trained?.theta ?? new Float64Array(space.size));
  return {
    kernel: kernel.withValues(values, ''),
    noise: noise && (withValue(noise, values.noise).value as number),
    training: trained?.report,
  };
}
