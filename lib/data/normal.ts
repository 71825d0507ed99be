// The standard normal distribution, for single numbers.

export const normalDensity = (z: number): number => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);

/** By its Taylor series near 0, and by Laplace's continued fraction in the tails, which keeps their relative accuracy. */
export function normalCdf(z: number): number {
  const size = Math.abs(z);
  if (size < 3) {
    let sum = z;
    for (let [term, k] = [z, 3]; Math.abs(term) > 1e-17; k += 2) {
      term *= (z * z) / k;
      sum += term;
    }
    return 0.5 + sum * normalDensity(z);
  }
  let fraction = size;
  for (let k = 60; k > 0; k--) fraction = size + k / fraction;
  const tail = normalDensity(z) / fraction;
  return z < 0 ? tail : 1 - tail;
}

/** Newton's method on the logarithm of the lower tail, which is concave. */
export function normalQuantile(p: number): number {
  if (p >= 0.5) return p === 0.5 ? 0 : -normalQuantile(1 - p);
  if (p < 1e-300) return -Infinity;
  let z = -Math.sqrt(-2 * Math.log(2 * p));
  for (let [step, left] = [1, 20]; Math.abs(step) > 1e-14 && left > 0; left--) {
    const tail = normalCdf(z);
    step = (Math.log(tail / p) * tail) / normalDensity(z);
    z -= step;
  }
  return z;
}
