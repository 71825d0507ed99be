// A GP-PCA to and from the plain data of a model file.

import { readArray, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { formatShape, type Shape, sameShape } from '../../../data/shape.js';
import { invalidInput } from '../../../errors.js';
import type { TrainingReport } from '../../../gp/report.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { readKernel } from '../../../kernels/index.js';
import type { KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import type { Gaussian } from './geometry.js';
import { checkForm } from './options.js';
import type { Family } from './training.js';

/** The task that a model predicts. */
export interface Member {
  readonly belief: Gaussian<Shaped>;
  /** Present if it lies in the subspace. */
  readonly coordinates?: Float64Array;
  readonly logEvidence: number;
}

interface Description extends Record<'mean' | 'scale' | 'noise' | 'divergence' | 'logMarginalLikelihood', number> {
  readonly kernel: KernelDescription;
  readonly form: Family['form'];
  readonly exact: boolean;
  readonly training: TrainingReport;
  readonly coordinates?: readonly number[];
}

export function toRecord(family: Family, { belief, coordinates, logEvidence }: Member): ModelRecord<Description> {
  const {
    basis: { kernel, mean, scale, anchors, whitener },
    prior,
    subspace: { frame, ...flat },
    ...summary
  } = family;
  const gaussians = Object.entries({ prior, frame, belief }).flatMap(([name, gaussian]) => [
    [`${name}.mean`, gaussian.mean],
    [`${name}.covariance`, gaussian.covariance],
  ]);
  const { form, exact, divergence, training } = summary;
  return {
    type: 'GPPCA',
    description: {
      kernel: kernel.toJSON(),
      mean,
      scale,
      noise: prior.noise.data[0],
      form,
      exact,
      divergence,
      training,
      coordinates: coordinates && [...coordinates],
      logMarginalLikelihood: logEvidence,
    },
    arrays: {
      anchors,
      whitener,
      offset: flat.offset,
      basis: flat.basis,
      weights: flat.weights,
      ...Object.fromEntries(gaussians),
    },
  };
}

export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): { family: Family; member: Member } {
  const saved = description as Description;
  const sized = (name: string, shape: Shape, from: unknown = arrays[name]): Shaped => {
    const array = readArray(from, name);
    if (sameShape(array.shape, shape) && array.data.every(Number.isFinite)) return array;
    throw invalidInput(`${name} must be finite, with the shape ${formatShape(shape)}.`);
  };
  const anchors = readPoints(arrays.anchors, 'anchors');
  const [[, d], [count, rank]] = [arrays.whitener.shape, arrays.weights.shape];
  const gaussian = (name: string) => ({
    mean: sized(`${name}.mean`, [d]),
    covariance: sized(`${name}.covariance`, [d, d]),
  });
  const kernel = readKernel(saved.kernel, covarianceOf, anchors.shape[1]);
  const units = { mean: check.finite(saved.mean, 'mean'), scale: check.positive(saved.scale, 'scale') };
  return {
    family: {
      basis: { kernel, anchors, whitener: sized('whitener', [anchors.shape[0], d]), ...units },
      form: checkForm(saved.form, 'form'),
      exact: check.boolean(saved.exact, 'exact'),
      prior: {
        ...gaussian('prior'),
        noise: { data: Float64Array.of(check.positive(saved.noise, 'noise')), shape: [] },
      },
      subspace: {
        frame: gaussian('frame'),
        offset: sized('offset', [d + d * d]),
        basis: sized('basis', [rank, d + d * d]),
        weights: sized('weights', [count, rank]),
      },
      divergence: check.finite(saved.divergence, 'divergence'),
      training: saved.training,
    },
    member: {
      belief: gaussian('belief'),
      coordinates: saved.coordinates && sized('coordinates', [rank], saved.coordinates).data,
      logEvidence: check.finite(saved.logMarginalLikelihood, 'logMarginalLikelihood'),
    },
  };
}
