// Finds a series' calendar from its times, which may be uneven, repeated or missing.

import { DAY_MS } from '../data/cells/dates.js';
import { meanOf, medianOf } from '../data/statistics.js';
import { type Calendar, CYCLES, fallsOn, HOUR_MS, MONTH_MS, modulo, stepOfDay, weekdayOf } from './calendar.js';
import { clockOf, localZone } from './zones.js';

/** What uneven times of under a day are forecast at, in seconds. */
const ROUND_STEPS = [
  0.001, 0.01, 0.1, 1, 5, 10, 30, 60, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400,
];
/** A part of the week is out of use if its having no rows by chance is less likely than this. */
const CHANCE = 1e-3;
const MOST_FILLED = 0.97;

function gapsOf(times: Float64Array): Float64Array {
  return times
    .subarray(1)
    .map((time, i) => time - times[i])
    .filter((gap) => gap > 0);
}

/** The commonest value, the least of equals, and its share. */
function modeOf(values: Float64Array): { value: number; share: number } {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  const [value, most] = [...counts].reduce((a, b) => (b[1] > a[1] || (b[1] === a[1] && b[0] < a[0]) ? b : a));
  return { value, share: most / values.length };
}

/** The gap between rows where none is missing, and whether the times keep to it exactly. */
function usualGap(gaps: Float64Array): { gap: number; even: boolean } {
  const scale = 10 ** (Math.floor(Math.log10(medianOf(gaps))) - 6);
  const { value } = modeOf(gaps.map((gap) => Math.round(gap / scale)));
  const whole = gaps.filter((gap) => Math.abs(gap / scale / value - Math.round(gap / scale / value)) < 1e-4);
  const even = whole.length >= 0.8 * gaps.length;
  const centre = even ? value * scale : medianOf(gaps);
  const near = gaps.filter((gap) => Math.abs(gap / centre - 1) < (even ? 1e-4 : 0.25));
  return { gap: near.length > 0 ? Number(meanOf(near).toPrecision(12)) : centre, even };
}

/** The parts of a cycle that have rows, if the others have had chances enough. */
function inUse(parts: Float64Array, cycles: Float64Array, size: number): number[] | undefined {
  const used = [...new Set(parts)].sort((a, b) => a - b);
  const chances = (new Set(cycles.map(Math.floor)).size + Math.floor(cycles[cycles.length - 1] - cycles[0])) >> 1;
  const filled =
    new Set(parts.map((part, i) => Math.floor(cycles[i]) * size + part)).size / (used.length * (chances + 1));
  return used.length < size && (1 - Math.min(filled, MOST_FILLED)) ** chances < CHANCE ? used : undefined;
}

function monthly(times: Float64Array, clocks: Float64Array, step: number, zone?: string): Calendar {
  const usual = modeOf(clocks.map((clock) => new Date(clock).getUTCDate())).value;
  const misses = (day: NonNullable<Calendar['day']>) => clocks.filter((clock) => !fallsOn(clock, day)).length;
  const days = ['last', usual, 'lastWeekday', 'firstWeekday'] as const;
  const day = days.reduce((best, each) => (misses(each) < misses(best) ? each : best));
  return { unit: 'month', step, zone, anchor: times[times.length - 1], day };
}

/** Dates made from a year, a month and a day are midnight in the zone of the machine that made them. */
function zoneOfMidnights(times: Float64Array): string | undefined {
  const midnights = (zone?: string) => times.every((time) => modulo(clockOf(time, zone), DAY_MS) === 0);
  return !midnights() && midnights(localZone()) ? localZone() : undefined;
}

/** For ascending times, of which at least two differ. */
export function calendarOf(times: Float64Array, kind: 'number' | 'instant' | 'clock', given?: string): Calendar {
  if (kind === 'number') return { unit: 'number', step: usualGap(gapsOf(times)).gap };
  const zone = given ?? (kind === 'instant' ? zoneOfMidnights(times) : undefined);
  const clocks = times.map((time) => clockOf(time, zone));
  const gaps = gapsOf(times);
  const { gap, even } = usualGap(gaps);

  const months = Math.round(gap / MONTH_MS);
  const inMonths = gaps.filter((each) => Math.abs(each - Math.round(each / MONTH_MS) * MONTH_MS) < 4 * DAY_MS);
  const inWeeks = even && gaps.length > 3 && Math.round(gap) % CYCLES.week === 0;
  if (months > 0 && inMonths.length >= 0.9 * gaps.length && !inWeeks) return monthly(times, clocks, months, zone);

  const nearest = (a: number, b: number) => (Math.abs(Math.log(b / gap)) < Math.abs(Math.log(a / gap)) ? b : a);
  const round =
    gap > DAY_MS ? Math.round(gap / DAY_MS) * DAY_MS : ROUND_STEPS.map((seconds) => 1000 * seconds).reduce(nearest);
  const step = even ? Math.round(gap) : round;
  const regular = (all: Float64Array) => gapsOf(all).filter((each) => each % step === 0).length;
  const unit = step > HOUR_MS && (step % DAY_MS === 0 || regular(clocks) > regular(times)) ? 'clock' : 'elapsed';
  if (DAY_MS % step !== 0) return { unit, step, zone };
  const days = clocks.map((clock) => clock / DAY_MS);
  const weekdays = inUse(
    clocks.map(weekdayOf),
    days.map((day) => (day + 4) / 7),
    7,
  );
  const hours = inUse(
    clocks.map((clock) => stepOfDay(clock, step)),
    days,
    DAY_MS / step,
  );
  return { unit, step, zone, weekdays, hours };
}
