// What every kernel multiplies out to: a sum of weighted products of factors.

import type { Profile } from '../tensor/primitives/kernel.js';
import type { Tensor } from '../tensor/tensor.js';

/** A traced, positive semidefinite function: float64 points [n, d] and [m, d] → [n, m]. */
export type CovarianceFunction<Name extends string = string> = (
  a: Tensor,
  b: Tensor,
  parameters: Readonly<Record<Name, Tensor>>,
) => Tensor;

/** A native profile of some features of the points, with the lengthscales folded into those. */
export interface BuiltInFactor {
  readonly profile: Profile;
  /** float64 [..., n, d] → [..., n, width]. */
  features(x: Tensor): Tensor;
  /** The exponent of the `power` profile. */
  readonly degree?: number;
  /** The exponent of the rational quadratic. */
  readonly shape?: Tensor;
}

export interface CustomFactor {
  /** float64 [n, d] and [m, d] → [n, m]. */
  evaluate(a: Tensor, b: Tensor): Tensor;
}

/** weight × the product of the factors and, if `white`, of the identity matrix. */
export interface Term {
  readonly weight: Tensor;
  readonly factors: readonly (BuiltInFactor | CustomFactor)[];
  readonly white?: boolean;
}
