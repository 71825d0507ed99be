// A user's rows as series, and times as they are given back.

import { DAY_MS } from '../data/cells/dates.js';
import { kindOf, numbersOf, timesOf } from '../data/cells/kinds.js';
import { foldName, isBlank, labelOf } from '../data/cells/names.js';
import type { SpellingSettings } from '../data/cells/reader.js';
import type { Records } from '../data/records.js';
import { count, some } from '../data/words.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { positionsAmong } from '../table/inputs.js';
import { type History, pickHistory } from './history.js';
import { clockOf, instantOf } from './zones.js';

/** What tells one series from another. */
export type SeriesKey = string | number | boolean;

/** Which columns a forecaster reads, and how. */
export interface Layout {
  /** Without one, the rows are a step apart. */
  readonly time?: string;
  /** Numbers; text of days; text of clock times with no zone; or instants. */
  readonly times: 'number' | 'date' | 'clock' | 'instant';
  readonly zone?: string;
  readonly target: string;
  readonly series?: string;
  readonly inputs: readonly { readonly name: string; readonly categories?: readonly string[] }[];
}

/** One series' rows in time order, with NaN for blanks, and where each is among the records. */
export interface Rows extends History {
  readonly key?: SeriesKey;
  readonly places: readonly number[];
}

const MOST_CATEGORIES = 60;
const TIME_NAMES = ['time', 't', 'date', 'ds', 'timestamp', 'step', 'period', 'year', 'month', 'week', 'day', 'hour'];

/** The first column of dates, or else of numbers that has a name for time or that only rises. */
export function findTime(records: Records, taken: readonly (string | undefined)[]): string | undefined {
  const used = taken.flatMap((name) => (name === undefined ? [] : records.header.positionOf(name)));
  const names = records.header.names.filter((_, j) => !used.includes(j));
  const numeric = names.filter((name) => kindOf(records.cells(name)) === 'number');
  const rises = (name: string) =>
    Array.from(records.cells(name), Number).every((value, i, all) => i === 0 || value > all[i - 1]);
  const named = numeric.filter((name) => TIME_NAMES.includes(foldName(name)));
  // A year beside a month is only part of the time.
  return (
    names.find((name) => kindOf(records.cells(name)) === 'date') ??
    (named.length === 1 ? named[0] : numeric.find(rises))
  );
}

interface Request {
  readonly time?: string;
  readonly target: string;
  readonly series?: string;
  readonly inputs?: readonly string[];
  readonly categorical?: readonly string[];
  readonly timeZone?: string;
}

export function layoutOf(records: Records, request: Request, settings: SpellingSettings): Layout {
  const { target, series, inputs = [], categorical = [], timeZone: zone } = request;
  if (records.length === 0) throw invalidInput(`${records.header.source} has no rows.`);
  const time = request.time ?? findTime(records, [target, series, ...inputs]);
  const positions = [time, target, series, ...inputs].flatMap((name) =>
    name === undefined ? [] : records.header.positionOf(name),
  );
  const twice = positions.find((j, k) => positions.indexOf(j) < k);
  if (twice !== undefined)
    throw invalidOption(
      `The column ${describe(records.header.names[twice])} is named twice. Give each column one role.`,
    );
  if (time === undefined)
    settings.warn(
      'No column holds times, so the rows are taken to be in order, a step apart. Name one in options.time.',
    );

  const found = time === undefined ? undefined : timesOf(records, time, settings);
  const whole = found?.values.every((value) => !(value % DAY_MS));
  const times = found?.kind !== 'date' ? 'number' : found.zoned ? 'instant' : whole ? 'date' : 'clock';
  if (zone && times === 'number')
    throw invalidOption('options.timeZone is for dates, but the times are numbers. Pass Dates, or leave it out.');
  const inputOf = (name: string) => {
    const kind = categorical.includes(name) ? 'category' : kindOf(records.cells(name));
    if (kind === 'number') return { name };
    const categories = [...new Set(Array.from(records.cells(name), labelOf))].sort();
    if (kind === 'category' && categories.length <= MOST_CATEGORIES) return { name, categories };
    const problem =
      kind === 'category'
        ? `${categories.length} categories, but the limit is ${MOST_CATEGORIES}`
        : kind === 'date'
          ? 'dates'
          : 'no values';
    throw invalidInput(`The input ${describe(name)} has ${problem}. Leave it out of options.inputs.`);
  };
  return { time, times, zone, target, series, inputs: inputs.map(inputOf) };
}

export function readTimes(records: Records, { time, times, zone }: Layout, settings: SpellingSettings): Float64Array {
  const { kind, values, zoned } = timesOf(records, time as string, settings);
  if ((kind === 'number') !== (times === 'number') && values.some(Number.isFinite)) {
    throw records.fault(
      0,
      time as string,
      `the times are ${kind}s, but were ${kind === 'number' ? 'dates' : 'numbers'} in the fit. Match them.`,
    );
  }
  return zone && !zoned ? values.map((clock) => (Number.isNaN(clock) ? clock : instantOf(clock, zone))) : values;
}

/** Each input's values: NaN for a blank number, or for a category that the fit did not have. */
export function readInputs(records: Records, { inputs }: Layout, settings: SpellingSettings): Float64Array[] {
  return inputs.map(({ name, categories }) =>
    categories ? positionsAmong(categories, records.cells(name)) : numbersOf(records, name, settings),
  );
}

/** The rows of each series, by its label, in the order in which the series first appear. */
export function groupsOf(records: Records, series?: string): Map<string, { key?: SeriesKey; places: number[] }> {
  if (series === undefined) return new Map([['', { places: Array.from({ length: records.length }, (_, i) => i) }]]);
  const groups = new Map<string, { key: SeriesKey; places: number[] }>();
  for (const [i, cell] of Array.from(records.cells(series)).entries()) {
    const label = labelOf(cell);
    const plain = ['string', 'number', 'boolean'].includes(typeof cell) && !isBlank(cell, 'labels');
    if (!groups.has(label)) groups.set(label, { key: plain ? (cell as SeriesKey) : label, places: [] });
    groups.get(label)?.places.push(i);
  }
  return groups;
}

/** Without a column of times, a series goes on from the step that `next` gives it. */
export function readSeries(
  records: Records,
  layout: Layout,
  settings: SpellingSettings,
  next = (_label: string) => 0,
): Map<string, Rows> {
  const times = layout.time === undefined ? new Float64Array(records.length) : readTimes(records, layout, settings);
  const all = { times, y: numbersOf(records, layout.target, settings), inputs: readInputs(records, layout, settings) };
  const undated = times.filter(Number.isNaN).length;
  if (undated > 0)
    settings.warn(
      `Left out ${count(undated, 'row')} with no time, such as ${records.placeOf(times.findIndex(Number.isNaN))}.`,
    );
  const entries = [...groupsOf(records, layout.series)].map(([label, { key, places: given }]): [string, Rows] => {
    if (layout.time === undefined) for (const [k, i] of given.entries()) times[i] = next(label) + k;
    const places = given.filter((i) => !Number.isNaN(times[i])).sort((a, b) => times[a] - times[b]);
    return [label, { key, places, ...pickHistory(all, places) }];
  });
  return new Map(entries);
}

/** The rows that can be learned from, and those after them that have only their inputs. */
export function splitRows(
  rows: Rows,
  layout: Layout,
  { warn }: SpellingSettings,
): { history: History; coming: History } {
  const [order, last] = [[...rows.times.keys()], rows.y.findLastIndex(Number.isFinite)];
  const whole = (i: number) => rows.inputs.every((values) => !Number.isNaN(values[i]));
  const lacking = layout.inputs.filter((_, j) =>
    order.some((i) => Number.isNaN(rows.inputs[j][i]) && !Number.isNaN(rows.y[i])),
  );
  if (lacking.length > 0) warn(`Left out the rows where ${some(lacking.map(({ name }) => name))} is blank or new.`);
  return {
    history: pickHistory(
      rows,
      order.filter((i) => whole(i) && !Number.isNaN(rows.y[i])),
    ),
    coming: pickHistory(
      rows,
      order.filter((i) => i > last && whole(i)),
    ),
  };
}

/** As the rows had it: a number, or ISO text of a day, of a clock time or of an instant. */
export function formatTime({ times, zone }: Layout, time: number): string | number {
  if (times === 'number') return time;
  if (times === 'instant') return new Date(time).toISOString();
  const text = new Date(clockOf(time, zone)).toISOString();
  return text.replace(times === 'date' ? /T00:00:00.000Z$/ : /(\.000)?Z$/, '').replace(/Z$/, '');
}
