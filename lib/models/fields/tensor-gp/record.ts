// A fitted tensor GP, and its saved form. It keeps its solution, and none of the training fields.

import { readExtents, readPoints } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { kernelFrom, readKernel } from '../../../kernels/index.js';
import type { KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import { type History, readHistory } from '../report.js';
import { readStored, restore } from '../stored.js';
import type { Factor } from './factors.js';
import type { Side } from './options.js';
import type { RankScore } from './selection.js';
import type { Fitted } from './training.js';

export interface State extends Omit<Fitted, 'training'> {
  readonly outputs: Shape;
  readonly history: History;
  readonly selection?: readonly RankScore[];
}

interface Description extends Omit<State, 'kernel' | 'modes' | 'solution'> {
  readonly kernel: KernelDescription;
  readonly modes: readonly (Record<Side, KernelDescription> & { nugget: number })[];
}

const SIDES = ['signal', 'noise'] as const;

export async function toRecord({ kernel, modes, solution, ...rest }: State): Promise<ModelRecord<Description>> {
  const factors = modes.flatMap((mode, i) =>
    SIDES.flatMap((side) => [
      [`${side}.${i}.basis`, mode[side].basis],
      [`${side}.${i}.features`, mode[side].features],
    ]),
  );
  return {
    type: 'TensorGP',
    description: {
      ...rest,
      kernel: kernel.toJSON(),
      modes: modes.map(({ signal, noise, nugget }) => ({
        signal: signal.kernel.toJSON(),
        noise: noise.kernel.toJSON(),
        nugget,
      })),
    },
    arrays: { ...(await readStored(solution)), ...Object.fromEntries(factors) },
  };
}

export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): State {
  const saved = description as Description;
  const factor = (kind: KernelDescription, name: string): Factor => ({
    kernel: kernelFrom(kind, covarianceOf),
    basis: readPoints(arrays[`${name}.basis`], `${name}.basis`),
    features: readPoints(arrays[`${name}.features`], `${name}.features`),
  });
  const modes = saved.modes.map((mode, i) => ({
    signal: factor(mode.signal, `signal.${i}`),
    noise: factor(mode.noise, `noise.${i}`),
    nugget: check.nonNegative(mode.nugget, 'nugget'),
  }));
  const [n, d] = readPoints(arrays.inputs, 'inputs').shape;
  const kernel = readKernel(saved.kernel, covarianceOf, d);
  const freedom = check.integer(1, n)(arrays.values?.shape[0], 'The degrees of freedom');
  const noiseRoots = modes.map(({ noise: { basis } }) =>
    saved.projected ? basis.shape : [basis.shape[0], basis.shape[0]],
  );
  const loadings = modes.map(({ signal }) => signal.basis.shape);
  const [size, components] = [0, 1].map((axis) => sizeOf(loadings.map((shape) => shape[axis])));
  const [, ...outputs] = readExtents([n, ...saved.outputs], 'outputs');
  check.integer(size, size)(sizeOf(outputs), 'The number of outputs');
  return {
    kernel,
    modes,
    outputs,
    noise: check.nonNegative(saved.noise, 'noise'),
    pooled: check.positive(saved.pooled, 'pooled'),
    logMarginalLikelihood: check.finite(saved.logMarginalLikelihood, 'logMarginalLikelihood'),
    projected: check.boolean(saved.projected, 'projected'),
    overlaps: saved.overlaps.map((values) => values.map((value) => check.nonNegative(value, 'overlaps'))),
    selection: saved.selection,
    history: readHistory(saved.history),
    solution: restore(arrays, {
      ...Object.fromEntries(loadings.map((shape, i) => [`loading.${i}`, shape])),
      ...Object.fromEntries(noiseRoots.map((shape, i) => [`noiseRoot.${i}`, shape])),
      centre: [d],
      weight: [d],
      effect: [1 + d, size],
      estimator: [1 + d, n],
      inputs: [n, d],
      vectors: [n, freedom],
      values: [freedom],
      precisions: [components],
      coefficients: [freedom, components],
      scale: [size],
      varying: [size],
      independent: [size],
    }),
  };
}
