// Days that stand out year after year, as holidays do.

import { DAY_MS } from '../data/cells/dates.js';
import { type Calendar, weekdayOf } from './calendar.js';
import { clockOf } from './zones.js';

/** A day is special if it was off by so many deviations, the same way, in this share of at least two years. */
const STANDS_OUT = { score: 2.5, share: 0.6 };
const MOST_DAYS = 24;

/** A day since 1970 by its date, as `12-25`, and by its weekday counted from each end of its month, as `11 4 4` and `5 1 -1`. */
export function dayNames(day: number): string[] {
  const date = new Date(day * DAY_MS);
  const [month, number, weekday] = [date.getUTCMonth() + 1, date.getUTCDate(), weekdayOf(day * DAY_MS)];
  const last = new Date((day + 7) * DAY_MS).getUTCMonth() + 1 !== month;
  return [
    `${month}-${number}`,
    `${month} ${weekday} ${Math.ceil(number / 7)}`,
    ...(last ? [`${month} ${weekday} -1`] : []),
  ];
}

/** For a daily series and each row's surprise. The surest name takes its rows, so that no other claims them. */
export function specialDays(calendar: Calendar, times: Float64Array, scores: Float64Array): string[] {
  if (calendar.unit !== 'clock' || calendar.step !== DAY_MS) return [];
  const rowsOf = new Map<string, number[]>();
  for (const [i, time] of times.entries()) {
    if (Number.isNaN(scores[i])) continue;
    for (const name of dayNames(Math.floor(clockOf(time, calendar.zone) / DAY_MS)))
      rowsOf.get(name)?.push(i) ?? rowsOf.set(name, [i]);
  }
  const taken = new Set<number>();
  const shareOf = (rows: number[]) =>
    Math.max(
      ...[1, -1].map((sign) => rows.filter((i) => !taken.has(i) && sign * scores[i] > STANDS_OUT.score).length),
    ) / rows.length;
  const ranked = [...rowsOf].filter(([, rows]) => rows.length > 1).sort(([, a], [, b]) => shareOf(b) - shareOf(a));
  const days: string[] = [];
  for (const [name, rows] of ranked) {
    if (days.length === MOST_DAYS || shareOf(rows) < STANDS_OUT.share) continue;
    days.push(name);
    for (const i of rows) taken.add(i);
  }
  return days;
}
