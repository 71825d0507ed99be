// How a series steps through time: where each time lies, in steps and in each season, and which times come next.

import { DAY_MS } from '../data/cells/dates.js';
import { count } from '../data/words.js';
import { clockOf, instantOf } from './zones.js';

export const HOUR_MS = DAY_MS / 24;
export const MONTH_MS = 30.436875 * DAY_MS;
/** The last instant that a date can hold. */
export const LAST_DATE = 8.64e15;
/** The calendar's own seasons, shortest first. */
export const CYCLES = { hour: HOUR_MS, day: DAY_MS, week: 7 * DAY_MS, year: 12 * MONTH_MS } as const;

/** A cycle of the calendar, or a number of steps. */
export type Period = keyof typeof CYCLES | number;

export interface Calendar {
  /** What a step counts: the times' own numbers, milliseconds that pass, milliseconds on the clock, or months. */
  readonly unit: 'number' | 'elapsed' | 'clock' | 'month';
  readonly step: number;
  readonly zone?: string;
  /** For months: any of the times, and the day that they fall on. */
  readonly anchor?: number;
  readonly day?: number | 'last' | 'firstWeekday' | 'lastWeekday';
  /** If only some have rows: the days of the week, from 0 for Sunday, and the steps of a day. */
  readonly weekdays?: readonly number[];
  readonly hours?: readonly number[];
}

export const modulo = (value: number, divisor: number): number => value - divisor * Math.floor(value / divisor);
export const weekdayOf = (clock: number): number => modulo(Math.floor(clock / DAY_MS) + 4, 7);
export const stepOfDay = (clock: number, step: number): number => Math.floor(modulo(clock, DAY_MS) / step);

function monthOf(clock: number): number {
  const date = new Date(clock);
  return 12 * date.getUTCFullYear() + date.getUTCMonth();
}

/** Midnight on the clock, on the given day of a month that is counted from the year 0. */
export function dayIn(month: number, day: NonNullable<Calendar['day']>): number {
  const [first, next] = [month, month + 1].map((each) => new Date(0).setUTCFullYear(0, each, 1));
  if (typeof day === 'number') return Math.min(first + (day - 1) * DAY_MS, next - DAY_MS);
  if (day === 'firstWeekday') return first + [1, 0, 0, 0, 0, 0, 2][weekdayOf(first)] * DAY_MS;
  return next - (1 + (day === 'last' ? 0 : [2, 0, 0, 0, 0, 0, 1][weekdayOf(next - DAY_MS)])) * DAY_MS;
}

export function fallsOn(clock: number, day: NonNullable<Calendar['day']>): boolean {
  return dayIn(monthOf(clock), day) === clock - modulo(clock, DAY_MS);
}

/** In steps, from an origin that every series of the same step shares. */
export function positionOf({ unit, step, zone, anchor = 0 }: Calendar, time: number): number {
  if (unit === 'month') return (monthOf(clockOf(anchor, zone)) + Math.round((time - anchor) / MONTH_MS)) / step;
  return (unit === 'clock' ? clockOf(time, zone) : time) / step;
}

/** A period's length in steps, counting those that have no rows. */
export function lengthOf({ unit, step }: Calendar, period: Period): number {
  if (typeof period === 'number') return period;
  return CYCLES[period] / (unit === 'month' ? step * MONTH_MS : step);
}

/** The share of a period's steps that are in use. */
export function shareInUse({ step, weekdays, hours }: Calendar, period?: Period): number {
  const days = period === 'day' ? 1 : (weekdays?.length ?? 7) / 7;
  return period === 'hour' ? 1 : days * (hours ? (hours.length * step) / DAY_MS : 1);
}

/** How far through a period a time is, from 0 to 1. The calendar's own go by the clock. */
export function phaseOf(calendar: Calendar, period: Period, time: number): number {
  if (typeof period === 'number' || calendar.unit === 'month')
    return modulo(positionOf(calendar, time) / lengthOf(calendar, period), 1);
  return modulo(clockOf(time, calendar.zone) / CYCLES[period], 1);
}

/** The calendar's seasons that its steps resolve. */
export function periodsOf(calendar: Calendar): Period[] {
  if (calendar.unit === 'number') return [];
  return (Object.keys(CYCLES) as Period[]).filter(
    (period) => lengthOf(calendar, period) >= (period === 'hour' ? 6 : 1.999),
  );
}

/** The next `horizon` times after the last. */
export function timesAfter(calendar: Calendar, last: number, horizon: number): Float64Array {
  const { unit, step, zone, day = 1, weekdays, hours } = calendar;
  const clock = clockOf(last, zone);
  function after(steps: number): number {
    if (unit === 'number') return Number((last + steps * step).toPrecision(15));
    if (unit === 'elapsed') return last + steps * step;
    if (unit === 'clock') return instantOf(clock + steps * step, zone);
    const month = Math.round(positionOf(calendar, last) * step) + steps * step;
    return instantOf(dayIn(month, day) + modulo(clock, DAY_MS), zone);
  }
  const inUse = (at: number) =>
    (weekdays?.includes(weekdayOf(at)) ?? true) && (hours?.includes(stepOfDay(at, step)) ?? true);
  let steps = 0;
  return new Float64Array(horizon).map(() => {
    let time = after(++steps);
    while ((weekdays || hours) && !inUse(clockOf(time, zone))) time = after(++steps);
    return time;
  });
}

const UNITS = { week: CYCLES.week, day: DAY_MS, hour: HOUR_MS, minute: 60_000, second: 1000, millisecond: 1 };
const WEEKDAYS = ['Sun', 'Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat'];

/** Such as `1 month`, `30 minutes` or `1 day, Mon Tue Wed Thu Fri`. */
export function describeStep({ unit, step, weekdays }: Calendar): string {
  if (unit === 'number') return String(Number(step.toPrecision(6)));
  if (unit === 'month')
    return step % 12 === 0 ? count(step / 12, 'year') : step === 3 ? '1 quarter' : count(step, 'month');
  const [name, length] = Object.entries(UNITS).find(([, each]) => step % each === 0) ?? ['millisecond', 1];
  return `${count(step / length, name)}${weekdays ? `, ${weekdays.map((day) => WEEKDAYS[day]).join(' ')}` : ''}`;
}
