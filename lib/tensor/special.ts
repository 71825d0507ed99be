// Special functions, composed from primitives so that they differentiate to any order. Each branch of a
// `where` is given an argument at which it is finite, or its masked cotangent would become 0·∞.

import { stopGradient } from './primitives/aliases.js';
import { where } from './primitives/elementwise.js';
import type { Tensor } from './tensor.js';

export const LOG_2PI = Math.log(2 * Math.PI);

/** exp(-|x|), with the derivatives at 0 of the right-hand side, which `abs` would lose. */
function decay(x: Tensor): Tensor {
  return where(x.less(0), x, x.neg()).exp();
}

/** log(1 + eˣ). */
export function softplus(x: Tensor): Tensor {
  return x.maximum(0).add(decay(x).log1p());
}

/** 1 / (1 + e⁻ˣ). */
export function sigmoid(x: Tensor): Tensor {
  const small = decay(x);
  return where(x.less(0), small, 1).div(small.add(1));
}

/** Φ(x), the standard normal distribution function. */
export function normalCdf(x: Tensor): Tensor {
  return x.mul(-Math.SQRT1_2).erfc().mul(0.5);
}

/** Beyond this many deviations, this many terms of Laplace's continued fraction reach float64's precision. */
const [TAIL, TAIL_TERMS] = [8, 16];

/** log Φ(x). In the lower tail, Φ(-t) = φ(t) / (t + 1/(t + 2/(t + …))). */
export function logNormalCdf(x: Tensor): Tensor {
  const t = x.neg().maximum(TAIL);
  let fraction = t;
  for (let k = TAIL_TERMS; k > 0; k--) fraction = t.add(fraction.reciprocal().mul(k));
  const tail = t.square().add(LOG_2PI).mul(-0.5).sub(fraction.log());
  const lower = normalCdf(x.maximum(-TAIL)).log();
  const upper = normalCdf(x.maximum(0).neg()).neg().log1p();
  return where(x.less(-TAIL), tail, where(x.less(0), lower, upper));
}

const QUANTILE_STEPS = 6;

export function logNormalDensity(z: Tensor): Tensor {
  return z.square().add(LOG_2PI).mul(-0.5);
}

/** Φ⁻¹(p). Newton's method on the concave log Φ rises to the root from -√(-2 log p), which is always below it. */
export function normalQuantile(p: Tensor): Tensor {
  const target = p.minimum(p.neg().add(1)).log();
  let z = target.mul(-2).sqrt().neg();
  for (let step = 0; step < QUANTILE_STEPS; step++) {
    const found = normalCdf(z).log();
    z = z.add(target.sub(found).mul(found.sub(logNormalDensity(z)).exp()));
  }
  return where(p.less(0.5), z, z.neg());
}

/** log Σ eˣ along an axis. */
export function logSumExp(x: Tensor, axis = -1): Tensor {
  const peak = stopGradient(x.max(axis));
  const shift = where(peak.abs().less(Infinity), peak, 0);
  return x.sub(shift.expand(axis)).exp().sum(axis).log().add(shift);
}

/** B₂ₖ / (2k(2k - 1)), for Bernoulli numbers B. */
const STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360];
/** From here up, those terms reach float64's precision. */
const STIRLING_FROM = 10;

/** log Γ(x) for x > 0: Stirling's series at x + 10, brought back by Γ(x + 1) = xΓ(x). The two cancel, so in float64. */
export function lgamma(x: Tensor): Tensor {
  const wide = x.cast('float64');
  const z = wide.add(STIRLING_FROM);
  const step = z.square().reciprocal();
  const series = STIRLING.reduceRight((sum, coefficient) => sum.mul(step).add(coefficient), step.mul(0)).div(z);
  const leading = z.sub(0.5).mul(z.log()).sub(z);
  let result = leading.add(LOG_2PI / 2).add(series);
  for (let k = 0; k < STIRLING_FROM; k++) result = result.sub(wide.add(k).log());
  return result.cast(x.dtype);
}

/** Applies a function of |x| as an odd function, with the right derivative at 0. */
export function odd(x: Tensor, f: (size: Tensor) => Tensor): Tensor {
  const sign = where(x.less(0), -1, 1);
  return f(x.mul(sign)).mul(sign);
}

export const asinh = (x: Tensor): Tensor =>
  odd(x, (size) => size.add(size.square().div(size.square().add(1).sqrt().add(1))).log1p());

export const sinh = (x: Tensor): Tensor => x.expm1().sub(x.neg().expm1()).div(2);
