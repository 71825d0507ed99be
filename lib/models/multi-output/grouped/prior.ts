// A group's prior, traced: its inducing values U [functions, m] are N(0, Kh ⊗ Kz), the function index slowest.
// With Kh = LhLhᵀ and Kz = LzLzᵀ they are whitened as U = Lh V Lzᵀ.

import type { Shaped } from '../../../data/arrays.js';
import { InducingPoints } from '../../../gp/inducing/block.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { priorVariance } from '../../../linalg/kernel-operator.js';
import type { Values } from '../../../optim/parameter-space.js';
import { stopGradient } from '../../../tensor/primitives/aliases.js';
import { cholesky } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { diag, eye, tril } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { CheckedGroup, Taper } from './grouping.js';

/** A group with its kernels chosen. The values of group r are named `r.…`. */
export type CompleteGroup = CheckedGroup & { readonly kernel: Kernel };

/** Of the distance in units of the range. Only Wendland's is positive semidefinite. */
const TAPERS: Record<Taper, (d: Tensor) => Tensor> = {
  wendland: (d) => d.neg().add(1).maximum(0).square().square().mul(d.mul(4).add(1)),
  epanechnikov: (d) => d.square().neg().add(1).maximum(0).square(),
};

/** The least eigenvalue of Kh, which keeps it invertible when two functions have the same features. */
const NUGGET = 1e-4;

export function distancesBetween(features: Shaped): Tensor {
  const h = tensor(features);
  return h.expand(1).sub(h).square().sum(-1).sqrt();
}

/** Raises the diagonal by any negative eigenvalue. As a Rayleigh quotient, that has the right derivative. */
function semidefinite(matrix: Tensor): Tensor {
  const vector = eigh(stopGradient(matrix)).vectors.slice(0, 1, 1);
  const least = vector.transpose().matmul(matrix).matmul(vector);
  return matrix.sub(eye(matrix.shape[0]).mul(least.minimum(0)));
}

function covarianceOver(
  { functions, features, featureKernel, taper }: CheckedGroup,
  values: Values<Tensor>,
  prefix: string,
) {
  if (!features || !featureKernel) {
    const coupling = values[`${prefix}coupling`].broadcastTo([functions.length, functions.length]);
    const root = tril(coupling).add(diag(coupling.diagonal().neg().add(1)));
    return root.matmul(root.transpose());
  }
  const h = tensor(features);
  const kernel = featureKernel.covariance(values, h, 'float64', 1, `${prefix}features.`);
  const matrix = kernel.matrix(h, h).add(diag(priorVariance(kernel, h).sub(kernel.diagonal(h))));
  return taper
    ? semidefinite(matrix.mul(TAPERS[taper](distancesBetween(features).div(values[`${prefix}range`]))))
    : matrix;
}

/** Kh, with 1 on its diagonal, since the kernel of the inputs has the scale. */
export function correlationOf(group: CheckedGroup, values: Values<Tensor>, prefix: string): Tensor {
  const identity = eye(group.functions.length);
  if (group.functions.length === 1) return identity;
  const covariance = covarianceOver(group, values, prefix);
  const deviations = covariance.diagonal().sqrt();
  return covariance
    .div(deviations)
    .div(deviations.expand(1))
    .mul(1 - NUGGET)
    .add(identity.mul(NUGGET));
}

export class GroupPrior {
  readonly functions: readonly number[];
  /** Kh and Lh. */
  readonly correlation: Tensor;
  readonly factor: Tensor;
  /** Z, Lz and the kernel, all of the group's own columns. */
  readonly inducing: InducingPoints;
  readonly #columns?: readonly number[];

  constructor(group: CompleteGroup, values: Values<Tensor>, prefix: string, jitter: number) {
    const z = values[`${prefix}inducing`];
    this.functions = group.functions;
    this.correlation = correlationOf(group, values, prefix);
    this.factor = group.functions.length > 1 ? cholesky(this.correlation).factor : this.correlation;
    this.inducing = new InducingPoints(group.kernel.covariance(values, z, 'float64', 1, prefix), z, { jitter });
    this.#columns = group.columns;
  }

  /** The group's own columns of some points. */
  select(x: Tensor): Tensor {
    return this.#columns ? x.take(tensor(this.#columns, 'int32'), -1) : x;
  }

  /** Lh V Lzᵀ. */
  unwhiten(v: Tensor): Tensor {
    return this.factor.matmul(v).matmul(this.inducing.factor.transpose());
  }
}
