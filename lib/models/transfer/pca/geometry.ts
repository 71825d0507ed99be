// Gaussians as points in two dual coordinate systems, traced, with any leading axes. A point of either is a vector
// followed by a symmetric matrix, [..., d + d²].

import { timesVector } from '../../../gp/inducing/block.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { concat, eye } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** A mean [..., d] and a covariance [..., d, d]. */
export type Gaussian<T = Tensor> = { readonly mean: T; readonly covariance: T };

export interface Coordinates {
  of(gaussian: Gaussian): Tensor;
  gaussianAt(point: Tensor): Gaussian;
  /** The convex function whose gradient is the same Gaussian's other coordinates. It is NaN where there is none. */
  potential(point: Tensor): Tensor;
}

/** A subspace is flat in `own`, and fitted by matching `dual`. */
export interface Geometry {
  readonly own: Coordinates;
  readonly dual: Coordinates;
}

export const outer = (v: Tensor): Tensor => v.expand(-1).mul(v.expand(-2));

export function pack(vector: Tensor, matrix: Tensor): Tensor {
  return concat([vector, matrix.reshape([...vector.shape.slice(0, -1), -1])], -1);
}

function unpack(point: Tensor): [vector: Tensor, matrix: Tensor] {
  const d = Math.floor(Math.sqrt(point.shape[point.rank - 1]));
  return [point.slice(0, d, -1), point.slice(d, undefined, -1).reshape([...point.shape.slice(0, -1), d, d])];
}

export function inverseOf(matrix: Tensor): Tensor {
  const root = solveTriangular(cholesky(matrix).factor, eye(matrix.shape[matrix.rank - 1]));
  return root.transpose().matmul(root);
}

/** ξ = (Σ⁻¹μ, -Σ⁻¹/2), with the log normaliser (μᵀΣ⁻¹μ + log|Σ|)/2. */
export const natural: Coordinates = {
  of({ mean, covariance }) {
    const precision = inverseOf(covariance);
    return pack(timesVector(precision, mean), precision.mul(-0.5));
  },
  gaussianAt(point) {
    const [shift, matrix] = unpack(point);
    const covariance = inverseOf(matrix.mul(-2));
    return { mean: timesVector(covariance, shift), covariance };
  },
  potential(point) {
    const [shift, matrix] = unpack(point);
    const { factor } = cholesky(matrix.mul(-2));
    return solveTriangular(factor, shift.expand(-1)).square().sum([-2, -1]).sub(logDeterminantFactored(factor)).div(2);
  },
};

/** ζ = (μ, Σ + μμᵀ), with the negative entropy -(log|Σ| + d)/2. */
export const moment: Coordinates = {
  of: ({ mean, covariance }) => pack(mean, covariance.add(outer(mean))),
  gaussianAt(point) {
    const [mean, second] = unpack(point);
    return { mean, covariance: second.sub(outer(mean)) };
  },
  potential(point) {
    const { mean, covariance } = moment.gaussianAt(point);
    return logDeterminantFactored(cholesky(covariance).factor)
      .add(mean.shape[mean.rank - 1])
      .div(-2);
  },
};

/** `e` minimises KL(task ‖ projection), and `m` the reverse. */
export const GEOMETRIES = { e: { own: natural, dual: moment }, m: { own: moment, dual: natural } } as const;

/** The KL divergence between a point in the geometry's own coordinates and a target in the dual ones. */
export function divergence({ own, dual }: Geometry, point: Tensor, target: Tensor): Tensor {
  return own.potential(point).add(dual.potential(target)).sub(point.mul(target).sum(-1));
}

/** Its gradient in the point. */
export function mismatch({ own, dual }: Geometry, point: Tensor, target: Tensor): Tensor {
  return dual.of(own.gaussianAt(point)).sub(target);
}

/** The Gaussians in the variables in which `frame` is standard. No divergence changes. */
export function intoFrame(frame: Gaussian, { mean, covariance }: Gaussian): Gaussian {
  const inverse = solveTriangular(cholesky(frame.covariance).factor, eye(frame.mean.size));
  return {
    mean: timesVector(inverse, mean.sub(frame.mean)),
    covariance: inverse.matmul(covariance).matmul(inverse.transpose()),
  };
}

export function outOfFrame(frame: Gaussian, { mean, covariance }: Gaussian): Gaussian {
  const { factor } = cholesky(frame.covariance);
  return {
    mean: timesVector(factor, mean).add(frame.mean),
    covariance: factor.matmul(covariance).matmul(factor.transpose()),
  };
}
