// Ishibashi and Akaho, "Principal Component Analysis for Gaussian Process Posteriors": the affine subspace
// u₀ + Σ wₗuₗ of Gaussians that is nearest, in KL divergence, to some tasks' posteriors.

import type { Shaped } from '../../../data/arrays.js';
import { constants } from '../../../gp/inducing/block.js';
import { lbfgsb } from '../../../optim/lbfgsb.js';
import { recipe, withFunction } from '../../../optim/recipe.js';
import { vjp } from '../../../tensor/autodiff.js';
import { evaluate } from '../../../tensor/compile.js';
import { cholesky, solveFactored } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { concat, eye } from '../../../tensor/primitives/layout.js';
import { whileLoop } from '../../../tensor/primitives/loops.js';
import { eigh, orthonormalise } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import {
  divergence,
  type Gaussian,
  GEOMETRIES,
  type Geometry,
  intoFrame,
  mismatch,
  outOfFrame,
  pack,
} from './geometry.js';

/** With D = d + d²: u₀ [D], the rows uₗ [rank, D], and each task's weights [tasks, rank]. */
export type Flat<T = Tensor> = Readonly<Record<'offset' | 'basis' | 'weights', T>>;

/** Coordinates are taken in the `frame` in which the best single Gaussian is standard. */
export type Subspace<T = Tensor> = Flat<T> & { readonly frame: Gaussian<T> };

/** In nats for each task. */
const TOLERANCE = 1e-13;
const NEWTON = { steps: 100, lengths: 24, decrement: 1e-18 };

export function tracedSubspace({ frame, ...flat }: Subspace<Shaped>): Subspace {
  return { ...constants(flat), frame: constants(frame) };
}

/** The points [k, D] with the weights [k, rank]. */
export function pointsOf({ offset, basis }: Flat, weights: Tensor): Tensor {
  return basis.shape[0] > 0 ? weights.matmul(basis).add(offset) : offset.broadcastTo([weights.shape[0], offset.size]);
}

export function gaussiansOf(geometry: Geometry, subspace: Subspace, weights: Tensor): Gaussian {
  return outOfFrame(subspace.frame, geometry.own.gaussianAt(pointsOf(subspace, weights)));
}

/** The eigenvectors with the greatest eigenvalues, the greatest first. */
function leadingVectors(matrix: Tensor, count: number): Tensor {
  return eigh(matrix.neg()).vectors.slice(0, count, 1);
}

/** The principal components of the means alone, about the standard Gaussian. Every task's point is a Gaussian. */
function startFrom(geometry: Geometry, means: Tensor, rank: number): Flat {
  const [count, d] = means.shape;
  const centred = means.sub(means.mean(0));
  // The shift ranks the constant vector last: it would only repeat the offset.
  const weights = leadingVectors(centred.matmul(centred.transpose()).sub(1), rank).mul(Math.sqrt(count));
  let directions = weights.transpose().matmul(centred).div(count);
  if (geometry === GEOMETRIES.m) {
    // With the second moment I, a mean μ leaves the covariance I - μμᵀ.
    directions = directions.div(weights.matmul(directions).square().sum(-1).max().sqrt().mul(2).maximum(1));
  }
  const offset = geometry.own.of({ mean: full([d], 0), covariance: eye(d) });
  return { offset, basis: pack(directions, full([rank, d, d], 0)), weights };
}

/** One vector for the optimiser. Every task bears on u₀ and the basis, so scaling them evens out the curvature. */
function layout(count: number, rank: number, size: number) {
  const scale = Math.sqrt(count);
  const join = ({ offset, basis, weights }: Flat, factor: number): Tensor =>
    concat([offset.mul(factor), basis.reshape([rank * size]).mul(factor), weights.reshape([count * rank])]);
  return {
    point: (flat: Flat) => join(flat, scale),
    gradient: (flat: Flat) => join(flat, 1 / scale),
    split(vector: Tensor): Flat {
      const rows = vector.slice(0, (1 + rank) * size).div(scale);
      const weights = vector.slice((1 + rank) * size).reshape([count, rank]);
      return { offset: rows.slice(0, size), basis: rows.slice(size).reshape([rank, size]), weights };
    },
  };
}

/** E = Σ KL, and with the mismatches D its gradients: the column sums of D, WᵀD and DUᵀ. */
export function reconstruction(geometry: Geometry, flat: Flat, targets: Tensor): { error: Tensor; gradient: Flat } {
  const points = pointsOf(flat, flat.weights);
  const d = mismatch(geometry, points, targets);
  return {
    error: divergence(geometry, points, targets).sum(),
    gradient: {
      offset: d.sum(0),
      basis: flat.weights.transpose().matmul(d),
      weights: d.matmul(flat.basis.transpose()),
    },
  };
}

/** The same points, from an orthonormal basis and weights that are centred, uncorrelated and of falling variance. */
export function canonical(flat: Flat): Flat {
  const centre = flat.weights.mean(0).expand(0);
  const q = orthonormalise(flat.basis.transpose());
  const weights = flat.weights.sub(centre).matmul(flat.basis.matmul(q));
  const rotation = leadingVectors(weights.transpose().matmul(weights), weights.shape[1]);
  return {
    offset: pointsOf(flat, centre).reshape([-1]),
    basis: q.matmul(rotation).transpose(),
    weights: weights.matmul(rotation),
  };
}

export interface Search {
  readonly rank: number;
  readonly iterations: number;
  readonly signal?: AbortSignal;
  readonly onIteration?: (error: number) => void;
}

/** A step that leaves some task without a Gaussian has no finite error, so L-BFGS rejects it. */
export async function fitSubspace(geometry: Geometry, posteriors: Gaussian<Shaped>, search: Search) {
  const { rank, iterations: maxIterations, signal, onIteration } = search;
  const [count, d] = posteriors.mean.shape;
  const { own, dual } = geometry;
  const vectors = layout(count, rank, d + d * d);
  const prepared = await evaluate(
    () => {
      const tasks = constants(posteriors);
      const frame = dual.gaussianAt(dual.of(tasks).mean(0));
      const framed = intoFrame(frame, tasks);
      const offset = own.of(intoFrame(frame, frame));
      const start = rank > 0 ? vectors.point(startFrom(geometry, framed.mean, rank)) : offset;
      const targets = dual.of(framed);
      return { frame, targets, start, error: divergence(geometry, offset, targets).sum() };
    },
    { signal },
  );
  const frame = prepared.frame as Gaussian<Shaped>;
  if (rank === 0) {
    const none = (shape: number[]): Shaped => ({ data: new Float64Array(0), shape });
    const subspace = {
      frame,
      offset: prepared.start as Shaped,
      basis: none([0, d + d * d]),
      weights: none([count, 0]),
    };
    return { subspace, error: prepared.error.data[0], iterations: 0, converged: true };
  }

  const start = prepared.start.data as Float64Array;
  const errorOf =
    ({ targets }: { targets: Tensor }) =>
    (vector: Tensor) => {
      const { error, gradient } = reconstruction(geometry, vectors.split(vector), targets);
      return [error, vectors.gradient(gradient)];
    };
  const { x, value, iterations, converged } = await withFunction(
    recipe(errorOf, { targets: prepared.targets }),
    [start.length],
    signal,
    (f) => {
      const objective = async (vector: Float64Array) => {
        const [[value], gradient] = await f(vector);
        return { value, gradient };
      };
      const [lower, upper] = [start.map(() => -Infinity), start.map(() => Infinity)];
      return lbfgsb(objective, start, {
        lower,
        upper,
        maxIterations,
        tolerance: TOLERANCE * count,
        memory: 10,
        onIteration,
      });
    },
  );
  const flat = await evaluate(() => canonical(vectors.split(tensor(x))), { signal });
  return { subspace: { ...(flat as Flat<Shaped>), frame }, error: value, iterations, converged };
}

/** The weights [1, rank] nearest to one Gaussian. The divergence is convex in them, and damped Newton steps start from u₀. */
export function project(geometry: Geometry, subspace: Subspace, task: Gaussian): Tensor {
  const { basis } = subspace;
  const [rank] = basis.shape;
  if (rank === 0) return full([1, 0], 0);
  const target = geometry.dual.of(intoFrame(subspace.frame, task));
  const lengths = arange(NEWTON.lengths, 'float64').mul(-Math.LN2).exp();
  const error = (weights: Tensor) => divergence(geometry, pointsOf(subspace, weights), target);
  return whileLoop(
    ({ steps, decrement }) => steps.less(NEWTON.steps).mul(decrement.greater(NEWTON.decrement)),
    ({ weights, steps }) => {
      const copies = pointsOf(subspace, weights).broadcastTo(basis.shape);
      const { value, pullback } = vjp((points: Tensor) => mismatch(geometry, points, target), copies);
      const gradient = basis.matmul(value.slice(0, 1).transpose());
      const hessian = pullback(basis).matmul(basis.transpose());
      const step = solveFactored(cholesky(hessian, { jitter: true }).factor, gradient).transpose();
      const now = error(weights);
      const passes = error(weights.sub(step.mul(lengths.expand(1)))).lessEqual(now.add(now.abs().add(1).mul(1e-12)));
      const length = passes.mul(lengths).max();
      return {
        weights: where(length, weights.sub(step.mul(length)), weights),
        steps: steps.add(1),
        decrement: step.matmul(gradient).reshape([]).mul(length),
      };
    },
    { weights: full([1, rank], 0), steps: full([], 0), decrement: full([], Infinity) },
  ).weights;
}
