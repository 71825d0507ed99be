// One Gaussian for a whole episode's weights, with the first two moments of the mixture over its n
// inputs. It is drawn exactly from standard normal noise, and its covariance is never formed.

import type { Shape } from '../../data/shape.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import type { Tensor } from '../../tensor/tensor.js';

/** Gives fresh standard normal noise at each call. */
export type Noise = (shape: Shape) => Tensor;

/**
 * [..., p, q], from factors (a, s) [..., n, p] and (b, t) [..., n, q]. With M the mean of aᵢbᵢᵀ,
 *
 *   ω = M + n^-½ Σᵢ [(√sᵢ∘eᵢ)bᵢᵀ + aᵢ(√tᵢ∘gᵢ)ᵀ + hᵢ(aᵢbᵢᵀ - M)] + √(mean sᵢtᵢᵀ)∘E.
 */
export function drawProduct(
  { mean: a, variance: s }: Moments,
  { mean: b, variance: t }: Moments,
  noise: Noise,
): Tensor {
  const n = a.shape[a.rank - 2];
  const outer = (left: Tensor, right: Tensor): Tensor => left.transpose().matmul(right);
  const mean = outer(a, b).div(n);
  const [e, g, h, E] = [a.shape, b.shape, a.shape.with(-1, 1), mean.shape].map(noise);
  const spread = outer(s.sqrt().mul(e).add(a.mul(h)), b)
    .add(outer(a, t.sqrt().mul(g)))
    .sub(mean.mul(h.sum(-2).expand(-1)));
  return mean.add(spread.div(Math.sqrt(n))).add(outer(s, t).div(n).sqrt().mul(E));
}

/** [..., q], from a single factor (c, u) [..., n, q]. */
export function drawVector({ mean: c, variance: u }: Moments, noise: Noise): Tensor {
  const mean = c.mean(-2);
  const [e, h] = [c.shape, c.shape.with(-1, 1)].map(noise);
  const spread = u
    .sqrt()
    .mul(e)
    .add(c.sub(mean.expand(-2)).mul(h));
  return mean.add(spread.sum(-2).div(Math.sqrt(c.shape[c.rank - 2])));
}
