// The periods that a series is tried with.

import { spreadAbout } from '../data/statistics.js';
import { findSeasons } from '../kernels/seasons.js';
import { type Calendar, lengthOf, modulo, type Period, periodsOf, positionOf } from './calendar.js';
import { powers } from './harmonics.js';

/** The cycles needed by a season of the calendar, by a usual one of numbered steps, and by any other. */
const CYCLES = { known: 1.5, usual: 2, found: 2.5 };
/** What numbered steps usually are: quarters, days, months, weeks, or these parts of a day, which also have a week. */
const DAYS = [24, 48, 96, 144, 288];
const USUAL = [4, 7, 12, 52, ...DAYS];
/** A usual period whose first harmonics hold this share of the changes' variance needs no search. */
const PLAIN = { harmonics: 2, share: 0.5 };
/** A usual period this near to one that was found is its rival. */
const NEAR = 0.07;

/** The least usual period that is plain to see in the changes from row to row. */
function plainPeriod(positions: Float64Array, z: Float64Array, length: number): number | undefined {
  const changes = z.map((value, i) => (i > 0 ? value - z[i - 1] : 0));
  const total = (changes.length * spreadAbout(changes, 0) ** 2) / 2;
  return USUAL.toSorted((a, b) => a - b).find((period) => {
    const found = powers(
      positions.map((position) => modulo(position / period, 1)),
      changes,
      PLAIN.harmonics,
    );
    return length >= 4 * period && found[0] > found[1] / 4 && found[0] + found[1] > PLAIN.share * total;
  });
}

/** For each season, shortest first, its rival periods: the calendar's or, if it has none, any that the spectrum shows. */
export function likelyPeriods(
  calendar: Calendar,
  length: number,
  { times, z }: { times: Float64Array; z: Float64Array },
): Period[][] {
  const known = periodsOf(calendar).filter((period) => length + 1 >= CYCLES.known * lengthOf(calendar, period));
  if (known.length > 0) return known.map((period) => [period]);
  const positions = times.map((time) => positionOf(calendar, time));
  const withWeek = (all: number[][]) => {
    const day = all.flat().find((period) => DAYS.includes(period) && length >= 14 * period);
    return day ? [...all.filter((rivals) => rivals.includes(day)), [7 * day]] : all.sort(([a], [b]) => a - b);
  };
  const plain = plainPeriod(positions, z, length);
  if (plain && DAYS.includes(plain)) return withWeek([[plain]]);

  const found = findSeasons(positions, z, { count: 2, min: 2, max: (length + 1) / CYCLES.found }).filter(
    (season, k) => season.significant || k === 0,
  );
  const all = found.map(({ period: exact }) => {
    // A whole number of steps is taken if it is out by under a sixth of a cycle over the whole series.
    const period = Math.abs(Math.round(exact) - exact) * length < exact ** 2 / 6 ? Math.round(exact) : exact;
    return [...new Set([...USUAL.filter((usual) => Math.abs(usual / period - 1) < NEAR), period])];
  });
  const cycles = (period: number) => (length + 1) / period;
  const brief = USUAL.filter((period) => cycles(period) >= CYCLES.usual && cycles(period) < CYCLES.found);
  if (calendar.unit === 'number' && brief.length > 0) all[0] = [...brief, ...(all[0] ?? [])];
  // Two that are near each other are one season that drifts.
  return withWeek(all.filter(([period], k) => k === 0 || Math.abs(Math.log(period / all[0][0])) > 3 * NEAR));
}
