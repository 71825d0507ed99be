// Which of a season's harmonics a series has.

import { type Calendar, lengthOf, type Period, phaseOf } from './calendar.js';
import type { Season } from './structure.js';

/** A season always has its first harmonics: so many if it is the shortest, and so many if not. */
const FIRST = { shortest: 12, other: 3 };
/** Up to `most` more are chosen from those up to `highest`, if their power is so many times what noise has. */
const MORE = { most: 12, highest: 180, power: 3.5 };

/** The periodogram at the first multiples of a frequency. For standard white noise, each is exponential with mean 1. */
export function powers(phases: Float64Array, values: Float64Array, count: number): Float64Array {
  // Rows at one phase are added up first.
  const sums = new Map<number, number>();
  for (const [i, phase] of phases.entries()) {
    const key = Math.round(phase * 2 ** 16);
    sums.set(key, (sums.get(key) ?? 0) + values[i]);
  }
  const [real, imaginary] = [new Float64Array(count), new Float64Array(count)];
  for (const [key, sum] of sums) {
    const [cos, sin] = [Math.cos, Math.sin].map((wave) => wave((2 * Math.PI * key) / 2 ** 16));
    for (let k = 0, a = sum, b = 0; k < count; k++) {
      const turned = a * cos - b * sin;
      b = a * sin + b * cos;
      a = turned;
      real[k] += a;
      imaginary[k] += b;
    }
  }
  return real.map((a, k) => (a * a + imaginary[k] ** 2) / values.length);
}

/**
 * A season to try, from the standardised one-step errors of the model without it, and whether they show any sign of it.
 * It leaves out the frequencies that the `others` have.
 */
export function proposeSeason(
  calendar: Calendar,
  period: Period,
  others: readonly Season[],
  times: Float64Array,
  errors: Float64Array,
) {
  const length = lengthOf(calendar, period);
  const count = Math.min(MORE.highest, Math.max(1, Math.floor(length / 2 + 1e-9)));
  const power = powers(
    times.map((time) => phaseOf(calendar, period, time)),
    errors,
    count,
  );
  const taken = others.flatMap((other) => other.harmonics.map((k) => (k * length) / lengthOf(calendar, other.period)));
  const free = Array.from(power, (_, k) => k + 1).filter((k) => !taken.some((other) => Math.abs(other - k) < 0.01));
  const first = free.slice(0, others.length === 0 ? FIRST.shortest : FIRST.other);
  const strong = free.slice(first.length).filter((k) => power[k - 1] > MORE.power);
  const more = strong.sort((a, b) => power[b - 1] - power[a - 1]).slice(0, MORE.most);
  // Noise alone passes about once in twenty.
  const excess = free.reduce((sum, k) => sum + power[k - 1] - 1, 0) / Math.sqrt(free.length);
  const shows =
    excess > 2 ||
    first.some((k) => power[k - 1] > MORE.power) ||
    more.some((k) => power[k - 1] > Math.log(free.length) + 4);
  return { season: { period, harmonics: [...first, ...more.sort((a, b) => a - b)] } satisfies Season, shows };
}
