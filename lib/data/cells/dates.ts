// Dates as people, spreadsheets and programs write them, in days since 1970. A time with no zone is taken as UTC.

import type { Reading } from './numbers.js';

export const DAY_MS = 86_400_000;

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const TIME =
  /(?:t|,? |, at | at |_)(?<h>\d\d?):(?<m>\d\d)(?::(?<s>\d\d(?:[.,]\d+)?))? ?(?:(?<half>[ap])\.?m\.?)? ?(?<zone>[a-z]{1,4})? ?(?:(?<sign>[+-])(?<zh>\d\d?):??(?<zm>\d\d)?)?$/;

/** Hours ahead of UTC. The platform knows zones by their cities, and not by these names. */
// biome-ignore format: a line for each region
const ZONES: Readonly<Record<string, number>> = {
  z: 0, ut: 0, utc: 0, gmt: 0,
  nst: -3.5, ndt: -2.5, ast: -4, adt: -3, est: -5, edt: -4, cst: -6, cdt: -5, mst: -7, mdt: -6, pst: -8, pdt: -7,
  akst: -9, akdt: -8, hst: -10, brt: -3, art: -3,
  wet: 0, west: 1, bst: 1, cet: 1, cest: 2, mez: 1, mesz: 2, eet: 2, eest: 3, msk: 3, wat: 1, cat: 2, sast: 2, eat: 3,
  pkt: 5, ist: 5.5, ict: 7, wib: 7, hkt: 8, sgt: 8, jst: 9, kst: 9,
  awst: 8, acst: 9.5, acdt: 10.5, aest: 10, aedt: 11, nzst: 12, nzdt: 13,
};
/** The names that other countries use too. */
const SHARED_ZONES = ['ast', 'cst', 'ist'];

const MONTH_AND_YEAR = /^(?<m>[a-z]{3,9})\.?[ /-]?'?(?<y>\d\d)$/;
const UNAMBIGUOUS = [
  /^(?<y>\d{4})([-/. ])(?<m>\d\d?|[a-z]{3,9})\2(?<d>\d\d?)$/,
  /^(?<y>\d{4})(?:[-/]|[-/ ]?m(?=\d)| (?=[a-z]))(?<m>\d\d|[a-z]{3,9})$/,
  /^(?<y>\d{4})年(?<m>\d\d?)月(?:(?<d>\d\d?)日)?$/,
  /^(?<y>\d{4})[-/ ]?q(?<q>[1-4])$/,
  /^q(?<q>[1-4])[-/ ](?<y>\d{4})$/,
  /^(?<d>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?<m>[a-z]{3,9})\.?,?[ /-]?(?<y>\d{4}|\d\d)$/,
  /^(?<m>[a-z]{3,9})\.?[ /-]?(?:(?<d>\d\d?)(?:st|nd|rd|th)?,?[ /-])?(?<y>\d{4})$/,
  /^(?<m>[a-z]{3,9})\.?[ /-](?<d>\d\d?),?[ /-](?<y>\d\d)$/,
  /^(?<m>\d\d?)[-/](?<y>(?:19|20)\d\d)$/,
  MONTH_AND_YEAR,
];
/** With dots and a short year, only in full, since 1.2.10 is more often a version. */
const ANY_ORDER = [/^(\d\d?)([-/.])(\d\d?)\2(\d{4})$/, /^(\d\d?)([-/])(\d\d?)\2(\d\d)$/, /^(\d\d)(\.)(\d\d)\.(\d\d)$/];

/** NaN for a day that does not exist. Years of two digits are 1969 to 2068, as in POSIX. */
function dayOf(year: string, month: string, day = '1'): number {
  const y = Number(year) + (year.length > 2 ? 0 : Number(year) < 69 ? 2000 : 1900);
  const m = /^\d/.test(month) ? Number(month) - 1 : MONTHS.findIndex((name) => name.startsWith(month));
  const date = new Date(Date.UTC(y, m, Number(day)));
  return date.getUTCFullYear() === y && date.getUTCMonth() === m ? date.getTime() / DAY_MS : Number.NaN;
}

/** Seconds after midnight UTC, or NaN. */
function secondsOf({ h, m, s = '0', half, zone = 'z', sign, zh = '0', zm = '0' }: Record<string, string>): number {
  const [hours, minutes, seconds] = [h, m, s.replace(',', '.')].map(Number);
  if (hours > (half ? 12 : 24) || minutes > 59 || seconds >= 61) return Number.NaN;
  const offset = sign ? Number(`${sign}1`) * (60 * Number(zh) + Number(zm)) : 60 * ZONES[zone];
  return 3600 * (half ? (hours % 12) + (half === 'p' ? 12 : 0) : hours) + 60 * (minutes - offset) + seconds;
}

/** With the day, the month and the year first. */
function daysOf(text: string): number[] | undefined {
  for (const pattern of UNAMBIGUOUS) {
    const { y, q, m = `${3 * Number(q) - 2}`, d } = text.match(pattern)?.groups ?? {};
    if (y) return new Array(3).fill(dayOf(y, m, d));
  }
  // ISO's first week has 4 January in it, and the first Monday after 1970 was day 4.
  const [, year, week, weekday = 1] = text.match(/^(\d{4})-?w([0-4]\d|5[0-3])(?:-?([1-7]))?$/) ?? [];
  if (year) return new Array(3).fill(7 * (Math.floor((dayOf(year, '1', '4') - 4) / 7) + +week) - 4 + +weekday);
  for (const pattern of ANY_ORDER) {
    const [, a, , b, c] = text.match(pattern) ?? [];
    if (c) return [dayOf(c, b, a), dayOf(c, a, b), a.length + c.length === 4 ? dayOf(a, b, c) : Number.NaN];
  }
  return undefined;
}

function plainer(cell: string): string {
  return (
    cell
      .normalize('NFKC')
      .trim()
      .toLowerCase()
      .replace(/\s+/g, ' ')
      .replace(WEEKDAY, '')
      // A zone's full name after its offset, C's asctime, and ISO 8601 with no separators.
      .replace(/(?<=[+-]\d\d:?\d\d) ?(\(.*\)|\[.*\]|[a-z]{3,4})$/, '')
      .replace(/^([a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$/, '$1 $3 $2')
      .replace(/^(\d{4})(\d\d)(\d\d)t(\d\d):?(\d\d):?(\d\d)/, '$1-$2-$3t$4:$5:$6')
  );
}

/** A date's value with the day, the month and the year first; undefined if it is none under any. */
export function readDate(cell: string): Reading | undefined {
  if (cell.length > 100) return undefined;
  const text = plainer(cell);
  const time = text.match(TIME);
  const { zone = '', sign } = time?.groups ?? {};
  const seconds = time?.groups ? secondsOf(time.groups) : 0;
  // One division, so that an instant has the same bits in every time zone.
  const values = daysOf(text.slice(0, time?.index))?.map((day) => (86_400 * day + seconds) / 86_400);
  if (!values || values.every(Number.isNaN)) return undefined;
  let guess: string | undefined;
  if (MONTH_AND_YEAR.test(text)) guess = 'a month and a year';
  if (SHARED_ZONES.includes(zone) && !sign) guess = `${ZONES[zone]} hours from UTC`;
  return { values, guess, zoned: Boolean(zone || sign) };
}
