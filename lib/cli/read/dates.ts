// Dates as people and spreadsheets write them, in days since 1970. A time with no zone is taken as UTC.

import type { Reading } from './numbers.js';

export const DAY_MS = 86_400_000;

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const TIME =
  /(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?$/;

const YEAR_FIRST = [
  /^(?<y>\d{4})([-/.])(?<m>\d\d?|[a-z]{3,9})\2(?<d>\d\d?)$/,
  /^(?<y>\d{4})[-/](?<m>\d\d|[a-z]{3,9})$/,
  /^(?<y>\d{4})年(?<m>\d\d?)月(?<d>\d\d?)日$/,
];
const NAMED_MONTH = [
  /^(?<d>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?<m>[a-z]{3,9})\.?,?[ /-]?(?<y>\d{4}|\d\d)$/,
  /^(?<m>[a-z]{3,9})\.?[ -](?:(?<d>\d\d?)(?:st|nd|rd|th)?,?[ -])?(?<y>\d{4})$/,
];
const UNAMBIGUOUS = [...YEAR_FIRST, ...NAMED_MONTH, /^(?<m>\d\d?)\/(?<y>(?:19|20)\d\d)$/];
/** With dots and a short year, only in full, since 1.2.10 is more often a version. */
const EITHER_ORDER = [
  /^(\d\d?)([-/.])(\d\d?)\2(\d{4})$/,
  /^(\d\d?)([-/])(\d\d?)\2(\d\d)$/,
  /^(\d\d)(\.)(\d\d)\.(\d\d)$/,
];

/** NaN for a day that does not exist. Years of two digits are 1969 to 2068, as in POSIX. */
function dayOf(year: string, month: string, day = '1'): number {
  const y = Number(year) + (year.length > 2 ? 0 : Number(year) < 69 ? 2000 : 1900);
  const m = Number(month) - 1 || (/^\d/.test(month) ? 0 : MONTHS.findIndex((name) => name.startsWith(month)));
  const date = new Date(Date.UTC(y, m, Number(day)));
  return date.getUTCFullYear() === y && date.getUTCMonth() === m ? date.getTime() / DAY_MS : Number.NaN;
}

/** Seconds after midnight UTC, or NaN. */
function secondsOf([
  ,
  hours,
  minutes,
  seconds = '0',
  half,
  sign,
  zoneHours = '0',
  zoneMinutes = '0',
]: string[]): number {
  const [h, m, s] = [hours, minutes, seconds.replace(',', '.')].map(Number);
  if (h > (half ? 12 : 24) || m > 59 || s >= 61) return Number.NaN;
  const offset = (sign === '-' ? -1 : 1) * (60 * Number(zoneHours) + Number(zoneMinutes));
  return 3600 * (half ? (h % 12) + (half === 'p' ? 12 : 0) : h) + 60 * (m - offset) + s;
}

function daysOf(text: string): [dayFirst: number, monthFirst: number] | undefined {
  for (const pattern of UNAMBIGUOUS) {
    const parts = text.match(pattern)?.groups;
    if (!parts) continue;
    const day = dayOf(parts.y, parts.m, parts.d);
    return [day, day];
  }
  for (const pattern of EITHER_ORDER) {
    const [, first, , second, year] = text.match(pattern) ?? [];
    if (year) return [dayOf(year, second, first), dayOf(year, first, second)];
  }
  return undefined;
}

/** A date's value with the day first and with the month first; undefined if it is none under either. */
export function readDate(cell: string): Reading | undefined {
  if (cell.length > 64) return undefined;
  const text = cell.normalize('NFKC').trim().toLowerCase().replace(/\s+/g, ' ').replace(WEEKDAY, '');
  const time = text.match(TIME);
  const seconds = time ? secondsOf(time) : 0;
  const [dayFirst, monthFirst] = daysOf(text.slice(0, time?.index)) ?? [Number.NaN, Number.NaN];
  // One division, so that an instant has the same bits in every time zone.
  const instant = (day: number): number => (86_400 * day + seconds) / 86_400;
  const values = [instant(dayFirst), instant(monthFirst)] as const;
  return values.every(Number.isNaN) ? undefined : { values };
}
