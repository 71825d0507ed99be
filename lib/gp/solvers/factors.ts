// The narrow interface between an exact GP and the solver that conditions it.

import { MatheronError } from '../../errors.js';
import type { Outcome } from '../../linalg/solver.js';
import type { AwaitedProduct } from '../../linalg/stepped-pcg.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { System } from '../regression.js';
import type { SolveReport } from '../report.js';

/** A regression with all its hyperparameters known. */
export interface Problem {
  /** Traces the system, with jitter in the system's own units. */
  system(jitter?: number): System;
  /** The product with that system's operator, if other machines are to take it. */
  product?(jitter?: number): AwaitedProduct;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

/** Products with A⁻¹ for cross-covariances [..., n, m] from the training points, traced. */
export interface Inverse {
  /** aᵀA⁻¹b. */
  between(a: Tensor, b: Tensor): Tensor;
  /** The diagonal of aᵀA⁻¹a. */
  diagonal(a: Tensor): Tensor;
}

/**
 * From any u ≈ A⁻¹k with its residual r = k - Au. The estimate uᵀ(k + r) of kᵀA⁻¹k errs by only
 * -rᵀA⁻¹r, so a variance is accurate to second order and is never understated.
 */
export function fromResiduals(approximate: (k: Tensor) => { u: Tensor; r: Tensor }): Inverse {
  const known = new Map<Tensor, { u: Tensor; r: Tensor }>();
  const solved = (k: Tensor): { u: Tensor; r: Tensor } => {
    const found = known.get(k) ?? approximate(k);
    known.set(k, found);
    return found;
  };
  return {
    between(a, b) {
      const { u, r } = solved(a);
      return u
        .transpose()
        .matmul(b)
        .add(r.transpose().matmul(solved(b).u));
    },
    diagonal(a) {
      const { u, r } = solved(a);
      return u.mul(a.add(r)).sum(-2);
    },
  };
}

/** What a solver keeps in native memory, so that no prediction repeats its work. */
export interface Factors {
  readonly arrays: readonly DeviceArray[];
  /** Adds the outcome of any iterative solve that it traces to `solves`. */
  inverse(system: System, solves: Outcome[]): Inverse;
}

/** In the system's units. */
export interface Solution extends SolveReport {
  readonly factors: Factors;
  /** A⁻¹ times the targets. */
  readonly weights: DeviceArray;
  readonly logDensity: number;
  readonly standardError: number;
  readonly jitter: number;
}

export function unsolvable(): MatheronError {
  return new MatheronError(
    'NUMERICAL_FAILURE',
    'The covariance matrix is not positive definite, even with jitter. Raise `noise`, check the hyperparameters ' +
      "for extreme values and any custom kernel for validity, or in float32 try precision: 'float64'.",
  );
}
