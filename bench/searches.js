// What the studies of optimisation share.
import { range } from '../test/support/dense.js';

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The results of `run` for the seeds 0, 1, …, one after another. */
export async function overSeeds(count, run) {
  const results = [];
  for (const seed of range(count)) results.push(await run(seed));
  return results;
}

/** Uniform parameters of a problem. */
export function randomParams({ bounds }, { uniform }) {
  return Object.fromEntries(bounds.map(([min, max], j) => [`x${j}`, uniform(min, max)]));
}

export function show(label, value, digits = 3) {
  console.log(`  ${label.padEnd(34)}${value.toPrecision(digits).padStart(8)}`);
}
