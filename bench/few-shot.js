// What the few-shot studies share.
import { metaTrain } from 'matheron/meta';
import { cpuSeconds, formatSeconds } from './measure.js';

export const withInterval = ({ mean, interval }, scale = 1, digits = 3) =>
  `${(scale * mean).toFixed(digits)} ± ${(scale * interval).toFixed(digits)}`;

/** Meta-trains, and measures the processor time that it takes over all threads. */
export async function timed(options) {
  const began = cpuSeconds();
  const model = await metaTrain(options);
  return { model, time: `${formatSeconds(cpuSeconds() - began)} of CPU` };
}
