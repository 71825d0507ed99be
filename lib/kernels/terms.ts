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
  /** What a search for neighbours goes by, if the features would mislead it. */
  nearness?(x: Tensor): Tensor;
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

/** The same terms, of a map of the points. A factor that several share stays shared. */
export function throughMap(terms: readonly Term[], map: (x: Tensor) => Tensor): Term[] {
  type Factor = Term['factors'][number];
  const after = (f: (x: Tensor) => Tensor) => (x: Tensor) => f(map(x));
  const mapOne = (factor: Factor): Factor =>
    'profile' in factor
      ? { ...factor, features: after(factor.features), nearness: factor.nearness && after(factor.nearness) }
      : { evaluate: (a, b) => factor.evaluate(map(a), map(b)) };
  const mapped = new Map(terms.flatMap(({ factors }) => factors).map((factor) => [factor, mapOne(factor)]));
  return terms.map((term) => ({ ...term, factors: term.factors.map((factor) => mapped.get(factor) as Factor) }));
}
