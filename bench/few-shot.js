// What the few-shot studies share.
import { metaTrain } from 'matheron/meta';
import { formatSeconds } from './measure.js';

export const withInterval = ({ mean, interval }, scale = 1, digits = 3) =>
  `${(scale * mean).toFixed(digits)} ± ${(scale * interval).toFixed(digits)}`;

/** Awaits some work, and measures the processor time that it takes over all threads. */
export async function withTime(work) {
  const start = process.cpuUsage();
  const result = await work();
  const { user, system } = process.cpuUsage(start);
  return [result, `${formatSeconds((user + system) / 1e6)} of CPU`];
}

export async function timed(options) {
  const [model, time] = await withTime(() => metaTrain(options));
  return { model, time };
}

/** The mean difference of two estimates on the same episodes, with its normal 95% interval. */
export function paired(first, second) {
  const gaps = first.values.map((value, i) => value - second.values[i]);
  const mean = first.mean - second.mean;
  const variance = gaps.reduce((sum, gap) => sum + (gap - mean) ** 2, 0) / (gaps.length - 1);
  return { mean, interval: 1.96 * Math.sqrt(variance / gaps.length) };
}
