import { Random } from '../../dist/data/random.js';

/** Rows from a function of a seeded source of random numbers. */
export function rowsOf(count, make, seed = 1) {
  const random = new Random(seed);
  return Array.from({ length: count }, (_, i) => make(random, i));
}

export const average = (values) => values.reduce((sum, value) => sum + value) / values.length;

const TOWNS = { Lyon: 0, Nice: 0.5, Metz: -0.4 };

/** Prices whose noise is 10% of them. A house with no garden has a blank, and is worth far less than a typical one. */
export function houses(count, seed) {
  const make = (random) => {
    const [area, town] = [Math.exp(random.uniform(3, 5.5)), Object.keys(TOWNS)[random.integer(3)]];
    const garden = random.uniform() < 0.3 ? null : random.uniform(0, 100);
    const worth = 2000 * area * Math.exp(TOWNS[town] + (garden === null ? -0.5 : 0));
    return {
      area,
      town,
      garden,
      sold: new Date(1.7e12 + 864e5 * random.integer(20)),
      price: worth * Math.exp(0.1 * random.normal()),
    };
  };
  return rowsOf(count, make, seed);
}
