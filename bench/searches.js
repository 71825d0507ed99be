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

/** The same for a space of ranges, choices and conditions, in which a parent comes before its children. */
export function randomIn(space, { uniform }) {
  const params = {};
  for (const [name, { min, max, log, integer, choices, when = {} }] of Object.entries(space)) {
    if (!Object.entries(when).every(([parent, values]) => values.includes(params[parent]))) continue;
    const number = log ? Math.exp(uniform(Math.log(min), Math.log(max))) : uniform(min, max);
    params[name] = choices ? choices[Math.floor(uniform(0, choices.length))] : integer ? Math.round(number) : number;
  }
  return params;
}

export function show(label, value, digits = 3) {
  console.log(`  ${label.padEnd(34)}${value.toPrecision(digits).padStart(8)}`);
}
