import type { Outcome } from '../linalg/solver.js';
import { grad } from '../tensor/autodiff.js';
import { arange } from '../tensor/primitives/elementwise.js';
import { map } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';

/**
 * A belief about T correlated outputs, traced. Points are float64 [..., m, d] with any batch axes, results
 * are float64 in the user's units, and all are differentiable in the points.
 */
export abstract class JointPosterior {
  /** The iterative solves traced so far, for the caller to report on. */
  readonly solves: Outcome[] = [];

  /** [..., m, T]. */
  abstract mean(x: Tensor): Tensor;
  /** [..., m, T]; round-off can leave it slightly negative. */
  abstract variance(x: Tensor): Tensor;
  /** [..., m·T, m·T], with the output as the faster index. */
  abstract covariance(x: Tensor): Tensor;
  /** Joint samples [..., count, m, T]. A key fixes the base values, which every batch item shares. */
  abstract draw(x: Tensor, key: Tensor, count: number): Tensor;

  /** Of the mean at points [m, d]: [m, d, T], by one reverse pass for each output. */
  gradient(x: Tensor): Tensor {
    const [, outputs] = this.mean(x).shape;
    const slope = (output: Tensor): Tensor =>
      grad((at: Tensor) => this.mean(at).mul(arange(outputs).equal(output).cast('float64')).sum())(x);
    return map(slope, arange(outputs)).transpose([1, 2, 0]);
  }
}

/** The derivative [m, d, c] of a function that maps each row of x [m, d] to c values, in c reverse passes. */
export function rowJacobian(f: (x: Tensor) => Tensor, x: Tensor): Tensor {
  const columns = arange(f(x).shape[1]);
  const slope = (column: Tensor): Tensor =>
    grad((at: Tensor) => f(at).mul(columns.equal(column).cast('float64')).sum())(x);
  return map(slope, columns).transpose([1, 2, 0]);
}
