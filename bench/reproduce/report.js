import { cpuSeconds } from '../measure.js';
import { median } from '../searches.js';

/** Prints a figure beside its limit, and fails the run if it is over. */
export function atMost(label, value, limit, format = (x) => x.toFixed(3)) {
  const met = value <= limit;
  if (!met) process.exitCode = 1;
  console.log(`  ${label.padEnd(34)}${format(value).padStart(8)}   at most ${format(limit)}${met ? '' : '   MISSED'}`);
}

/** Likewise, if it is under. */
export function atLeast(label, value, limit, format = (x) => x.toFixed(3)) {
  const met = value >= limit;
  if (!met) process.exitCode = 1;
  console.log(`  ${label.padEnd(34)}${format(value).padStart(8)}   at least ${format(limit)}${met ? '' : '   MISSED'}`);
}

/** The seeds 0, 1, … of a study. MATHERON_SEEDS changes their number. */
export const seeds = (usual) => Array.from({ length: Number(process.env.MATHERON_SEEDS ?? usual) }, (_, seed) => seed);

export const fixed = (digits) => (x) => x.toFixed(digits);
export const significant = (digits) => (x) => x.toPrecision(digits);

/** Prints and returns the median of each figure that `run(seed)` gives by name. */
export async function overSeeds(usual, format, run) {
  const runs = [];
  for (const seed of seeds(usual)) runs.push(await run(seed));
  const medians = Object.keys(runs[0]).map((name) => {
    const values = runs.map((figures) => figures[name]);
    const each = values.map((value) => format(value)).join(', ');
    console.log(`  ${name.padEnd(44)}${format(median(values)).padStart(8)}   of ${each}`);
    return [name, median(values)];
  });
  return Object.fromEntries(medians);
}

/** Runs each contender in turn, and names its figures after it: `ours, RMSE`. */
export async function compared(contenders, run) {
  const figures = {};
  for (const [name, contender] of Object.entries(contenders)) {
    const began = cpuSeconds();
    const found = { ...(await run(contender)), 'CPU seconds': cpuSeconds() - began };
    for (const [figure, value] of Object.entries(found)) figures[`${name}, ${figure}`] = value;
  }
  return figures;
}
