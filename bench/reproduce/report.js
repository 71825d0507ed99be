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

/**
 * Prints and returns the median of each figure that `run(seed)` gives by name. MATHERON_SEEDS changes the number of
 * seeds.
 */
export async function overSeeds(usual, format, run) {
  const runs = [];
  for (let seed = 0; seed < Number(process.env.MATHERON_SEEDS ?? usual); seed++) runs.push(await run(seed));
  const medians = Object.keys(runs[0]).map((name) => {
    const values = runs.map((figures) => figures[name]);
    const sorted = values.toSorted((a, b) => a - b);
    const median = (sorted[(runs.length - 1) >> 1] + sorted[runs.length >> 1]) / 2;
    console.log(
      `  ${name.padEnd(34)}${format(median).padStart(8)}   of ${values.map((value) => format(value)).join(', ')}`,
    );
    return [name, median];
  });
  return Object.fromEntries(medians);
}
