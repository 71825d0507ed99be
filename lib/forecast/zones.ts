// Clock times in a time zone, as milliseconds since 1970 on a clock that never changes.

import { DAY_MS } from '../data/cells/dates.js';
import type { Check } from '../data/options.js';
import { describe, invalidOption } from '../errors.js';

const ZONES_KEPT = 64;
const DAYS_KEPT = 2 ** 16;
const zones = new Map<string, (instant: number) => number>();

/** A function from an instant to the zone's lead on UTC. Asking the platform is slow, so it is asked once a day. */
function offsetsIn(timeZone: string): (instant: number) => number {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  const exactly = (instant: number): number => {
    const [, sign = '+', h = 0, m = 0, s = 0] =
      format.format(instant).match(/GMT(?:([+−-])(\d+):(\d+)(?::(\d+))?)?/) ?? [];
    return (sign === '+' ? 1000 : -1000) * (3600 * Number(h) + 60 * Number(m) + Number(s));
  };
  const days = new Map<number, number>();
  const atStartOf = (day: number): number => {
    if (days.size > DAYS_KEPT) days.clear();
    if (!days.has(day)) days.set(day, exactly(day * DAY_MS));
    return days.get(day) as number;
  };
  return (instant) => {
    const day = Math.floor(instant / DAY_MS);
    return atStartOf(day) === atStartOf(day + 1) ? atStartOf(day) : exactly(instant);
  };
}

function offsetAt(instant: number, zone: string): number {
  if (zones.size > ZONES_KEPT) zones.clear();
  if (!zones.has(zone)) zones.set(zone, offsetsIn(zone));
  return (zones.get(zone) as (instant: number) => number)(instant);
}

export function clockOf(instant: number, zone?: string): number {
  return zone ? instant + offsetAt(instant, zone) : instant;
}

/** The inverse. A clock time that comes twice is its first, and one that is skipped moves on by the change. */
export function instantOf(clock: number, zone?: string): number {
  if (!zone) return clock;
  const [before, after] = [-DAY_MS, DAY_MS].map((shift) => clock - offsetAt(clock + shift, zone));
  return clockOf(before, zone) !== clock && clockOf(after, zone) === clock ? after : before;
}

export const checkZone: Check<string> = (value, name) => {
  try {
    if (typeof value === 'string')
      return new Intl.DateTimeFormat('en-US', { timeZone: value }).resolvedOptions().timeZone;
  } catch {}
  throw invalidOption(`${name} must name a time zone, such as 'Europe/Paris', but is ${describe(value)}.`);
};

export const localZone = (): string => new Intl.DateTimeFormat().resolvedOptions().timeZone;
