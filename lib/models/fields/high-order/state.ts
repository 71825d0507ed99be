// A high-order GP with its hyperparameters settled: its solve, its posterior and its saved form.

import { readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import { solveOnce } from '../../../gp/kept.js';
import { fittedPrior } from '../../../gp/kronecker/input-prior.js';
import { checkSampler, type SamplerOptions } from '../../../gp/kronecker/matheron.js';
import { LEAST_NOISE } from '../../../gp/kronecker/parameters.js';
import { KroneckerPosterior } from '../../../gp/kronecker/posterior.js';
import type { PredictorSettings } from '../../../gp/predictor.js';
import type { Report } from '../../../gp/report.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { readKernel } from '../../../kernels/index.js';
import type { Kernel, KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import { kroneckerLogDensity } from '../../../linalg/kronecker.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Fields, readFields } from '../fields.js';
import { directReport, type History, readHistory } from '../report.js';
import { readModes } from './options.js';

/** The observations, and the one mean and scale that standardise them all. */
export interface Data {
  readonly x: Shaped;
  readonly fields: Fields;
  readonly mean: number;
  readonly scale: number;
}

/** Hyperparameters in the user's units. */
export interface Fitted {
  readonly kernel: Kernel;
  readonly modes: readonly { readonly kernel: Kernel; readonly features: Shaped }[];
  readonly noise: number;
}

export interface Definition extends Fitted {
  readonly data: Data;
  readonly sampler: SamplerOptions;
  readonly history: History;
}

export interface State extends Definition {
  readonly logMarginalLikelihood: number;
  readonly report: Report;
  readonly predictor: PredictorSettings;
  release(): void;
}

/** The targets, their coefficients, and the two arrays that mode products pass between. */
export const FIELD_COPIES = 4;
/** The numbers that one block of predicted variances may hold. */
const BLOCK_ENTRIES = 2 ** 23;

export function dataOf(x: Shaped, fields: Fields, mean = fields.mean): Data {
  return { x, fields, mean, scale: fields.scaleAbout(mean) };
}

/** [n, d₁, d₂, …]. */
export function standardTargets({ fields, mean, scale }: Data, modes: Shape): Tensor {
  return fields
    .trace()
    .sub(mean)
    .mul(1 / scale)
    .reshape([-1, ...modes]);
}

export async function solveState(definition: Definition, signal?: AbortSignal): Promise<State> {
  const { data, kernel, modes, noise, sampler, history } = definition;
  const { x, fields, mean, scale } = data;
  const [rows, outputs] = [x.shape[0], sizeOf(fields.outputs)];
  const input = () => fittedPrior(kernel, tensor(x), scale ** 2);
  const { scalars, solution } = await solveOnce(() => {
    const factors = modes.map((mode) => fittedPrior(mode.kernel, tensor(mode.features)).matrix());
    const { value, ...solution } = kroneckerLogDensity(
      { signal: [input().matrix(), ...factors], shift: tensor(Math.max(noise / scale ** 2, LEAST_NOISE)) },
      standardTargets(
        data,
        factors.map(({ shape }) => shape[0]),
      ),
    );
    return { scalars: [value], solution };
  }, signal);

  return {
    ...definition,
    logMarginalLikelihood: scalars[0] - rows * outputs * Math.log(scale),
    report: directReport(history, Math.max(0, LEAST_NOISE * scale ** 2 - noise)),
    predictor: {
      posterior: () =>
        new KroneckerPosterior(input(), solution.trace(), { mean: tensor(mean), scale: tensor(scale) }, sampler),
      outputs: fields.outputs,
      blockRows: Math.ceil(BLOCK_ENTRIES / (rows + outputs)),
      tolerance: 0,
    },
    release() {
      fields.dispose();
      solution.dispose();
    },
  };
}

interface Description extends History {
  readonly kernel: KernelDescription;
  readonly modes: readonly KernelDescription[];
  readonly noise: number;
  readonly mean: number;
  readonly sampler: SamplerOptions;
}

export async function toRecord({
  data,
  kernel,
  modes,
  noise,
  sampler,
  history,
}: State): Promise<ModelRecord<Description>> {
  return {
    type: 'HighOrderGP',
    description: {
      kernel: kernel.toJSON(),
      modes: modes.map((mode) => mode.kernel.toJSON()),
      noise,
      mean: data.mean,
      sampler,
      ...history,
    },
    arrays: {
      X: data.x,
      ...Object.fromEntries(modes.map(({ features }, k) => [`features.${k}`, features])),
      // Last, since an odd count of float32 values would leave what follows unaligned.
      Y: await data.fields.array.read(),
    },
  };
}

/** Checks a record as closely as a user's input. */
export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): Definition {
  const saved = description as Description;
  const kernelOn = (kind: KernelDescription, points: Shaped): Kernel => readKernel(kind, covarianceOf, points.shape[1]);
  const x = readPoints(arrays.X, 'X');
  const modes = saved.modes.map((kind, k) => {
    const features = readPoints(arrays[`features.${k}`], `features.${k}`);
    return { kernel: kernelOn(kind, features), features };
  });
  readModes({ fold: modes.map(({ features }) => features.shape[0]) }, arrays.Y.shape.slice(1), x.shape[0]);
  return {
    kernel: kernelOn(saved.kernel, x),
    modes,
    noise: check.nonNegative(saved.noise, 'noise'),
    sampler: checkSampler(saved.sampler, 'sampler'),
    history: readHistory(saved),
    data: dataOf(x, readFields(arrays.Y, 'Y', x.shape[0], FIELD_COPIES), check.finite(saved.mean, 'mean')),
  };
}
