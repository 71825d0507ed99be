// Distributions in plain float64, by definitions and sums that share nothing with the code under test.
import { range, sum } from './dense.js';

/** By Simpson's rule. */
export function integrate(f, from, to, steps = 4000) {
  const h = (to - from) / steps;
  return (sum(range(steps + 1).map((i) => (i % steps === 0 ? 1 : 2 + 2 * (i % 2)) * f(from + i * h))) * h) / 3;
}

export const logNormal = (x, variance = 1) => -((x * x) / variance + Math.log(2 * Math.PI * variance)) / 2;
export const sigmoid = (x) => 1 / (1 + Math.exp(-x));
export const softplus = (x) => Math.log1p(Math.exp(x));
export const logFactorial = (n) => sum(range(n).map((k) => Math.log(k + 1)));

/** Φ(x) = φ(x) ∫ exp(xs - s²/2) ds over s > 0. With s = eᵘ, the trapezoid rule converges geometrically. */
export function logNormalCdf(x) {
  if (x > 0) return Math.log1p(-Math.exp(logNormalCdf(-x)));
  const terms = range(500)
    .map((i) => Math.exp(3 - i / 10))
    .map((s) => s * Math.exp(x * s - (s * s) / 2));
  return logNormal(x) + Math.log(sum(terms) / 10);
}

/** Euler's integral, likewise, for x from 0.1 to 100. */
export function lgamma(x) {
  return Math.log(
    sum(
      range(8000)
        .map((i) => 6 - i / 20)
        .map((u) => Math.exp(x * u - Math.exp(u))),
    ) / 20,
  );
}

/** E g(f) for f ~ N(mean, variance). */
export function expectation(g, mean, variance) {
  return integrate((z) => g(mean + z * Math.sqrt(variance)) * Math.exp(logNormal(z)), -9, 9, 300);
}
