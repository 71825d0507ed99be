/** Prints a figure beside its limit, and fails the run if it is over. */
export function atMost(label, value, limit, format = (x) => x.toFixed(3)) {
  const met = value <= limit;
  if (!met) process.exitCode = 1;
  console.log(`  ${label.padEnd(34)}${format(value).padStart(8)}   at most ${format(limit)}${met ? '' : '   MISSED'}`);
}
