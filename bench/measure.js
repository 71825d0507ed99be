/** The median time of `work` after a warm-up, and its last result. */
export async function medianSeconds(work, budget = 2) {
  let result = await work();
  const times = [];
  for (let total = 0; times.length < 3 || total < budget; total += times.at(-1)) {
    const start = performance.now();
    result = await work();
    times.push((performance.now() - start) / 1000);
  }
  return { seconds: times.sort((a, b) => a - b)[times.length >> 1], result };
}

export function peakBytes() {
  return process.resourceUsage().maxRSS * 1024;
}

export function formatSeconds(seconds) {
  return seconds < 1 ? `${(seconds * 1000).toPrecision(3)} ms` : `${seconds.toPrecision(3)} s`;
}

export function formatBytes(bytes) {
  return `${Math.round(bytes / 1e6)} MB`;
}

/** The time that one run of `work` takes, and its result. */
export async function timed(work) {
  const start = performance.now();
  const result = await work();
  return { seconds: (performance.now() - start) / 1000, result };
}

/** The processor time that this process has used, over all its threads. */
export function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}
