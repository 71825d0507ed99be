// The latent features of a mode's coordinates: where they start, and their prior.

import type { Shaped } from '../../../data/arrays.js';
import { type Column, columnsOf } from '../../../data/statistics.js';
import { freeParameter } from '../../../gp/kronecker/parameters.js';
import { matern52 } from '../../../kernels/stationary.js';
import type { Parameter } from '../../../optim/hyperparameter.js';
import type { Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { cholesky } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full } from '../../../tensor/primitives/elementwise.js';
import { modeGram } from '../../../tensor/primitives/kronecker.js';
import { concat, eye } from '../../../tensor/primitives/layout.js';
import { eigh, oriented } from '../../../tensor/primitives/orthogonal.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { ModeSpec } from '../modes.js';

const DEFAULT_RANK = 2;
/** Coordinates that start at one point get the same gradient, and would never part. */
const NUDGE = 0.01;

/** Features [size, rank], as a function of parameters with a standard normal prior. */
export interface Features {
  readonly parameter: Parameter;
  /** The starting features, from which their kernel takes its scales. */
  readonly columns: readonly Column[];
  trace(values: Values<Tensor>): Tensor;
}

/** Points of unit spread whose distances follow those between the slices of Y along an axis. */
function principalCoordinates(y: Tensor, axis: number, rank: number): Tensor {
  const size = y.shape[axis];
  const gram = modeGram(y, y, axis);
  const centred = gram.sub(gram.mean(0)).sub(gram.mean(1).expand(1)).add(gram.mean());
  const { values, vectors } = eigh(centred);
  const lengths = values.maximum(0).div(values.max().maximum(1e-300)).mul(size).sqrt();
  const leading = oriented(vectors)
    .mul(lengths)
    .slice(Math.max(0, size - rank), undefined, 1);
  return rank > size ? concat([full([size, rank - size], 0), leading], 1) : leading;
}

/** A root of the Matérn-5/2 covariance, with lengthscale 1, of evenly spaced points in [0, 1]. */
function smoothRoot(size: number): Tensor {
  const positions = arange(size, 'float64').div(Math.max(1, size - 1));
  const covariance = matern52({ lengthscale: 1, variance: 1 }).operator(positions.expand(1)).dense();
  return cholesky(covariance.add(eye(size).mul(1e-8)), { jitter: true }).factor;
}

/** `targets` traces the standardised Y [n, d₁, d₂, …], of which this mode is axis `axis`. */
export async function resolveFeatures(
  { size, rank = DEFAULT_RANK, latent = 'principal', features, fixed }: ModeSpec,
  targets: () => Tensor,
  axis: number,
  { seed, signal }: { seed: number; signal?: AbortSignal },
): Promise<Features> {
  const name = `features.${axis}`;
  const run = async (f: () => Tensor) => (await evaluate(f, { signal })) as Shaped;
  const standardNormal = (start: Shaped): Parameter => ({
    ...freeParameter(name, start, 1, fixed),
    centre: new Array(start.data.length).fill(0),
  });
  const about = (start: Shaped, columns: readonly Column[]): Features => ({
    parameter: standardNormal({ ...start, data: new Float64Array(start.data.length) }),
    columns,
    trace: (values) => values[name].mul(tensor(columns.map(({ spread }) => spread))).add(tensor(start)),
  });
  if (features) return about(features, columnsOf(features));

  const normals = (): Tensor => random.normal(random.fold(random.key(seed), 100 + axis), [size, rank]);
  if (latent === 'principal') {
    const start = await run(() => principalCoordinates(targets(), axis, rank).add(normals().mul(NUDGE)));
    // One lengthscale to start with, so that a minor coordinate counts for little.
    return about(
      start,
      columnsOf(start).map((column) => ({ ...column, spread: 1 })),
    );
  }
  const root = latent === 'smooth' ? await run(() => smoothRoot(size)) : undefined;
  const fromBase = (base: Tensor): Tensor => (root ? tensor(root).matmul(base) : base);
  return {
    parameter: standardNormal(await run(normals)),
    columns: columnsOf(await run(() => fromBase(normals()))),
    trace: (values) => fromBase(values[name]),
  };
}
