// The periodic kernel as a Fourier series: Solin and Särkkä, "Explicit Link Between Periodic Covariance Functions and
// State Space Models". With z = 1/lengthscale², exp(z·(cos θ - 1)) = Σ_k e^-z·I_k(z)·cos kθ over all integers k.

import type { Chain } from '../linalg/chains.js';
import { arange } from '../tensor/primitives/elementwise.js';
import { concat } from '../tensor/primitives/layout.js';
import { MAX_STATES } from '../tensor/primitives/state-space.js';
import type { Tensor } from '../tensor/tensor.js';

/** How many harmonics leave out at most `tolerance` of the variance. */
export function harmonicsFor(lengthscale: number, tolerance: number): number {
  const z = lengthscale ** -2;
  // The ratios I_k / I_(k-1), by their continued fraction, from where the terms have long been negligible.
  const ratios = new Float64Array(Math.min(Math.ceil(30 + 12 * Math.sqrt(z)), 2 * MAX_STATES));
  for (let k = ratios.length - 2; k > 0; k--) ratios[k] = 1 / ((2 * k) / z + ratios[k + 1]);
  const terms = ratios.with(0, 1);
  for (let k = 1; k < terms.length; k++) terms[k] *= k === 1 ? 2 : terms[k - 1];
  const allowed = tolerance * terms.reduce((sum, each) => sum + each);
  let [count, rest] = [terms.length - 1, 0];
  while (count > 1 && rest + terms[count] <= allowed) rest += terms[count--];
  return count;
}

/** The first `count` harmonics, and the constant, of a periodic kernel of the phase in cycles [n, 1]. */
export function harmonicChain(count: number, lengthscale: Tensor, cycles: (x: Tensor) => Tensor): Chain {
  // The trapezoid rule gives each coefficient but for those that alias it, which lie far beyond `count`.
  const nodes = 4 * count + 16;
  const angles = arange(nodes, 'float64').mul((2 * Math.PI) / nodes);
  const profile = angles.cos().sub(1).div(lengthscale.reshape([]).square()).exp();
  const orders = arange(count + 1, 'float64');
  const shares = orders.expand(1).mul(angles).cos().mul(profile).mean(1);
  const doubled = shares.slice(1).mul(2);
  return {
    variances: concat([shares.slice(0, 1), doubled, doubled]),
    features(x) {
      const phases = cycles(x)
        .sub(cycles(x).floor())
        .mul(orders.mul(2 * Math.PI));
      return concat([phases.cos(), phases.slice(1, undefined, 1).sin()], 1);
    },
  };
}
