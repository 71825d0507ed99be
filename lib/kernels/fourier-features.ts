// Rahimi and Recht, "Random Features for Large-Scale Kernel Machines".

import { full } from '../tensor/primitives/elementwise.js';
import type { Profile } from '../tensor/primitives/kernel.js';
import { concat } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import type { BuiltInFactor, CustomFactor, Term } from './terms.js';

/** A Matérn profile's spectrum is Student's t with 2ν degrees of freedom, and the RBF's is normal. */
const FREEDOM: Partial<Record<Profile, number>> = { matern12: 1, matern32: 3, matern52: 5, rbf: Infinity };

function hasSpectrum(factor: BuiltInFactor | CustomFactor): factor is BuiltInFactor {
  return 'profile' in factor && factor.profile in FREEDOM;
}

/** ωᵀx [count, n], for frequencies ω from the factor's spectrum. */
function phases({ profile, features }: BuiltInFactor, points: Tensor, count: number, key: Tensor): Tensor {
  const x = features(points);
  const freedom = FREEDOM[profile] as number;
  const normal = random.normal(random.fold(key, 0), [count, x.shape[1]]);
  const spread =
    freedom < Infinity ? random.normal(random.fold(key, 1), [count, 1, freedom]).square().mean(-1).sqrt() : 1;
  return normal.div(spread).matmul(x.transpose());
}

/**
 * F = √(weight / m) [cos ωᵀx; sin ωᵀx] for each term, with E FᵀF = k(X, X). The terms share `count`
 * frequencies, and those of a product add. Undefined if a factor's spectrum is unknown.
 */
export function fourierFeatures(
  terms: readonly Term[],
  points: Tensor,
  count: number,
  key: Tensor,
): Tensor | undefined {
  if (terms.length === 0 || !terms.every(({ factors }) => factors.every(hasSpectrum))) return undefined;
  const m = Math.ceil(count / terms.length);
  const features = terms.map(({ weight, factors }, i) => {
    const angle = factors
      .filter(hasSpectrum)
      .map((factor, j) => phases(factor, points, m, random.fold(random.fold(key, i), j)))
      .reduce((sum, term) => sum.add(term), full([m, points.shape[0]], 0));
    return concat([angle.cos(), angle.sin()]).mul(weight.div(m).sqrt());
  });
  return concat(features);
}
