// How a long list of outputs becomes a tensor: Lemma 4.1 of Zhe, Xing and Kirby, "Scalable High-Order
// Gaussian Process Regression".

import type { Shape } from '../../data/shape.js';

/** An axis up to this long is left as it is, since its own decomposition costs little. */
const LONGEST_AXIS = 256;
/** With fewer rows than this the lemma would ask for more modes than they are worth. */
const FEWEST_ROWS = 64;

function primeFactors(number: number): number[] {
  const factors: number[] = [];
  let rest = number;
  for (let p = 2; p * p <= rest; p++) {
    for (; rest % p === 0; rest /= p) factors.push(p);
  }
  return rest > 1 ? [...factors, rest] : factors;
}

/** At most `count` factors of about one size: each prime, from the largest, goes to the smallest so far. */
function evenFactors(number: number, count: number): number[] {
  const sizes = new Array<number>(count).fill(1);
  for (const prime of primeFactors(number).reverse()) sizes[sizes.indexOf(Math.min(...sizes))] *= prime;
  return number === 1 ? [1] : sizes.filter((size) => size > 1).sort((a, b) => a - b);
}

/**
 * Mode sizes for d outputs and n rows: the fewest Q with Q·d^(1/Q) ≤ n, which makes the cost O(n²d).
 * If there is none, the Q near ln d that comes closest.
 */
export function foldingOf(outputs: number, rows: number): number[] {
  let modes = 1;
  while (modes * outputs ** (1 / modes) > rows && modes + 1 <= Math.log(outputs)) modes++;
  return evenFactors(outputs, modes);
}

/** The modes of a field, with each long axis folded. */
export function foldLongAxes(shape: Shape, rows: number): number[] {
  return shape.flatMap((size) => (size > LONGEST_AXIS ? foldingOf(size, Math.max(rows, FEWEST_ROWS)) : [size]));
}
