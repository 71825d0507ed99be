// Sobol's sequence, with Matoušek's linear scrambling and a digital shift. Direction numbers are derived on
// first use. As in Joe and Kuo, "Constructing Sobol Sequences with Better Two-Dimensional Projections", the free
// ones are chosen for how evenly each coordinate pairs with the earlier ones.

import type { Shaped } from '../data/arrays.js';
import { Stream } from '../data/stream.js';

const BITS = 32;
/** So many coordinates each choose among so many sets of free numbers. Later ones take the first. */
const SEARCH = { coordinates: 16, tries: 12 };
/** Pairs are judged on their first 2^m points, for each of these m. */
const JUDGED_AT = [4, 6, 8];

const degreeOf = (polynomial: number): number => 31 - Math.clz32(polynomial);

/** Whether x generates every nonzero residue of a polynomial over GF(2), whose coefficients are its bits. */
function isPrimitive(polynomial: number): boolean {
  const size = 1 << degreeOf(polynomial);
  let [power, order] = [1, 0];
  do {
    power <<= 1;
    if (power & size) power ^= polynomial;
    order++;
  } while (power !== 1);
  return order === size - 1;
}

/** The columns of a generator matrix, by the polynomial's recurrence from random odd numbers. */
function directionsFor(polynomial: number, stream: Stream): Uint32Array {
  const degree = degreeOf(polynomial);
  const v = new Uint32Array(BITS);
  for (let k = 0; k < BITS; k++) {
    if (k < degree) v[k] = (stream.bits() | 1) << (BITS - 1 - k);
    else {
      v[k] = v[k - degree] >>> degree;
      for (let j = 1; j <= degree; j++) if ((polynomial >>> (degree - j)) & 1) v[k] ^= v[k - j];
    }
  }
  return v;
}

/** The t of the (t, m, 2)-net that two coordinates make: 0 if every dyadic box of area 2^-m holds one point. */
function defect(a: Uint32Array, b: Uint32Array, m: number): number {
  const [first, second] = [a, b].map((v) =>
    Array.from({ length: m }, (_, row) => {
      let bits = 0;
      for (let k = 0; k < m; k++) bits |= ((v[k] >>> (BITS - 1 - row)) & 1) << k;
      return bits;
    }),
  );
  let strength = m;
  for (let taken = 1; taken < strength; taken++) {
    const basis = first.slice(0, taken);
    for (let row of second) {
      for (const known of basis) if (row & known & -known) row ^= known;
      if (row === 0) break;
      basis.push(row);
    }
    strength = Math.min(strength, basis.length);
  }
  return m - strength;
}

const DIRECTIONS: Uint32Array[] = [Uint32Array.from({ length: BITS }, (_, k) => 1 << (BITS - 1 - k))];
let lastPolynomial = 1;

function directions(coordinate: number): Uint32Array {
  while (DIRECTIONS.length <= coordinate) {
    do lastPolynomial += 2;
    while (!isPrimitive(lastPolynomial));
    const stream = new Stream(lastPolynomial);
    const tries = DIRECTIONS.length < SEARCH.coordinates ? SEARCH.tries : 1;
    const options = Array.from({ length: tries }, () => directionsFor(lastPolynomial, stream));
    const unevenness = (v: Uint32Array): number =>
      DIRECTIONS.flatMap((earlier) => JUDGED_AT.map((m) => 4 ** defect(earlier, v, m))).reduce((a, b) => a + b);
    const costs = tries > 1 ? options.map(unevenness) : [0];
    DIRECTIONS.push(options[costs.indexOf(Math.min(...costs))]);
  }
  return DIRECTIONS[coordinate];
}

/** Multiplies each column by one random unit lower triangular matrix. */
function scrambled(columns: Uint32Array, stream: Stream): Uint32Array {
  const result = new Uint32Array(columns.length);
  for (let digit = 0; digit < BITS; digit++) {
    const spread = (stream.bits() | (1 << (BITS - 1))) >>> digit;
    for (let k = 0; k < columns.length; k++) if ((columns[k] >>> (BITS - 1 - digit)) & 1) result[k] ^= spread;
  }
  return result;
}

/** The first points [count, d], strictly inside the unit cube. Equal streams give the same sequence at any length. */
export function sobol(count: number, d: number, stream: Stream): Shaped {
  const data = new Float64Array(count * d);
  for (let j = 0; j < d; j++) {
    const v = scrambled(directions(j).subarray(0, degreeOf(count) + 1), stream);
    for (let i = 0, bits = stream.bits(); i < count; i++) {
      data[i * d + j] = ((bits >>> 0) + 0.5) / 2 ** BITS;
      // In Gray code order, each point differs from the last by one column.
      bits ^= v[degreeOf(~i & (i + 1))];
    }
  }
  return { data, shape: [count, d] };
}
