// A forecaster as a model file. It holds the rows and what was learned; the states are filtered again on loading.

import { columnOf } from '../data/arrays.js';
import { labelOf } from '../data/cells/names.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import { type ErrorCode, invalidInput } from '../errors.js';
import type { RecordReader } from '../gp/record.js';
import type { ModelRecord } from '../io/model-file.js';
import { gather } from '../jobs/gather.js';
import { inProcess } from '../jobs/in-process.js';
import { CYCLES, LAST_DATE, type Period } from './calendar.js';
import { type History, joinHistories, sliceHistory } from './history.js';
import type { Member, Panel } from './panel.js';
import type { Layout, SeriesKey } from './reading.js';
import { type Fit, SeriesModel } from './series-model.js';
import { TRENDS } from './structure.js';
import { checkZone } from './zones.js';

export const TYPE = 'Forecaster';

const shaped = check.fields as <T>(
  required: Named<check.Check<unknown>>,
  others?: Named<check.Check<unknown>>,
) => check.Check<T>;

const numbers = check.listOf(check.finite);
const anyText = check.expect<string>('text', (value) => typeof value === 'string');
const atLeastTwo = check.expect<number>(
  `a number of steps from 2 up, or one of ${Object.keys(CYCLES).join(', ')}`,
  (value) => typeof value === 'number' && value >= 2 && value < Infinity,
);

export const checkPeriod: check.Check<Period> = (value, name) =>
  Object.hasOwn(CYCLES, String(value)) && typeof value === 'string' ? (value as Period) : atLeastTwo(value, name);

const checkCalendar = shaped(
  { unit: check.oneOf('number', 'elapsed', 'clock', 'month'), step: check.positive },
  {
    zone: checkZone,
    anchor: check.finite,
    day: (value, name) =>
      (typeof value === 'number' ? check.integer(1, 31) : check.oneOf('last', 'firstWeekday', 'lastWeekday'))(
        value,
        name,
      ),
    weekdays: check.listOf(check.integer(0, 6), 1),
    hours: check.listOf(check.integer(0), 1),
  },
);
const checkSeason = shaped(
  { period: checkPeriod, harmonics: check.listOf(check.integer(1), 1) },
  { borrowed: shaped({ shape: numbers, modes: check.listOf(numbers) }) },
);
const checkEffect: check.Check<unknown> = (value, name) =>
  shaped(
    check.isRecord(value) && 'levels' in value
      ? { levels: numbers }
      : { centre: check.finite, spread: check.positive, knots: numbers },
  )(value, name);
const checkValues = check.expect(
  'an object of numbers',
  (value) => check.isRecord(value) && Object.values(value).every(Number.isFinite),
);
const checkFit = shaped<Fit>({
  structure: shaped(
    {
      calendar: checkCalendar,
      span: numbers,
      trend: check.oneOf(...TRENDS),
      seasons: check.listOf(checkSeason),
      effects: check.listOf(checkEffect),
      shifts: numbers,
      days: check.listOf(check.text),
    },
    { interacts: check.boolean },
  ),
  scale: shaped(
    { centre: check.finite, spread: check.positive },
    { power: shaped({ offset: check.nonNegative, level: check.positive }) },
  ),
  closures: check.listOf(shaped({ parts: numbers }, { period: checkPeriod, input: check.integer(0) })),
  members: check.listOf(shaped({ trend: check.oneOf(...TRENDS), weight: check.nonNegative, values: checkValues }), 1),
});
const checkLayout = shaped<Layout>(
  {
    times: check.oneOf('number', 'date', 'clock', 'instant'),
    target: anyText,
    inputs: check.listOf(shaped({ name: anyText }, { categories: check.listOf(anyText) })),
  },
  { time: anyText, series: anyText, zone: checkZone },
);

/** A series has a fit, or else a failure. Its rows, and then those to come, follow the last series' in the arrays. */
interface Entry {
  readonly key?: SeriesKey;
  readonly rows: number;
  readonly coming: number;
  readonly fit?: Fit;
  readonly failure?: { readonly code: ErrorCode; readonly message: string };
}

const checkEntry = shaped<Entry>(
  { rows: check.integer(0), coming: check.integer(0) },
  {
    key: check.expect('a label', (value) => ['string', 'number', 'boolean'].includes(typeof value)),
    fit: checkFit,
    failure: shaped({ code: check.text, message: check.text }),
  },
);

export function encodePanel({ layout, seasons, sharing, warnings, members, failed }: Panel): ModelRecord {
  const all = [
    ...[...members.values()].map(({ key, coming, model: { history, fit } }) => ({
      key,
      history,
      coming,
      extra: history.extra,
      own: { fit },
    })),
    ...[...failed.values()].map(({ key, history, coming, code, message }) => ({
      key,
      history,
      coming,
      extra: [],
      own: { failure: { code, message } },
    })),
  ];
  const { times, y, inputs } = joinHistories(all.flatMap(({ history, coming }) => [history, coming]));
  const extra = new Float64Array(y.length);
  let first = 0;
  const series = all.map(({ key, history, coming, extra: own, own: entry }): Entry => {
    extra.set(own, first);
    first += history.y.length + coming.y.length;
    return { key, rows: history.y.length, coming: coming.y.length, ...entry };
  });
  const columns = { times, y, extra, ...Object.fromEntries(inputs.map((values, j) => [`inputs.${j}`, values])) };
  const arrays = Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, columnOf(values)]));
  return { type: TYPE, description: { format: 2, layout, seasons, sharing, warnings, series }, arrays };
}

export async function decodePanel(file: RecordReader, signal?: AbortSignal): Promise<Panel> {
  const {
    format: _,
    series,
    ...settings
  } = file.entries({
    format: check.later,
    layout: checkLayout,
    seasons: check.optional(check.listOf(checkPeriod)),
    sharing: check.boolean,
    warnings: check.listOf(check.text),
    series: check.listOf(checkEntry, 1),
  });
  const total = series.reduce((sum, { rows, coming }) => sum + rows + coming, 0);
  const [times, ...inputs] = ['times', ...settings.layout.inputs.map((__, j) => `inputs.${j}`)].map((name) =>
    file.column(name, total),
  );
  const [y, extra] = ['y', 'extra'].map((name) => Float64Array.from(file.array(name).data));
  if (y.length !== total || extra.length !== total) throw invalidInput(`y and extra must have ${total} values.`);
  if (settings.layout.times !== 'number' && !times.every((time) => Math.abs(time) < LAST_DATE))
    throw invalidInput('times must be dates.');
  let end = 0;
  const take = (count: number): History & { extra: Float64Array } => {
    end += count;
    return { ...sliceHistory({ times, y, inputs }, end - count, end), extra: extra.subarray(end - count, end) };
  };
  const all = series.map((entry) => ({
    ...entry,
    label: labelOf(entry.key),
    history: take(entry.rows),
    coming: take(entry.coming),
  }));
  const fitted = all.flatMap(({ fit, ...rest }) => (fit ? { fit, ...rest } : []));
  if (
    fitted.length === 0 ||
    fitted.some(({ rows, fit }) => rows === 0 || fit.structure.effects.length !== inputs.length)
  ) {
    throw invalidInput('each fit must have rows, and an effect for each input.');
  }
  const members = await gather(
    fitted,
    async ({ label, key, fit, history, coming }, stop): Promise<[string, Member]> => [
      label,
      { key, coming, model: await SeriesModel.of(fit, history, stop) },
    ],
    { lanes: inProcess.lanes, signal },
  );
  const failed = all.flatMap(({ label, key, history, coming, failure }) =>
    failure ? [[label, { key, history, coming, ...failure }] as const] : [],
  );
  return { ...settings, members: new Map(members), failed: new Map(failed) };
}
