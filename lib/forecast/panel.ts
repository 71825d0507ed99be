// All of a forecaster's series: fitted together, grown, and described.

import { count, rounded, some } from '../data/words.js';
import { invalidOption, MatheronError } from '../errors.js';
import type { FitContext } from '../gp/context.js';
import { type Calendar, describeStep, lengthOf, type Period, periodsOf, positionOf, shareInUse } from './calendar.js';
import { type Failure, fitAll, type Problem } from './fitting.js';
import { calendarOf } from './frequency.js';
import { type History, joinHistories, pickHistory, timeOrder } from './history.js';
import { formatTime, type Layout, type SeriesKey } from './reading.js';
import type { SeriesSummary } from './results.js';
import type { SeriesModel } from './series-model.js';

/** A series' rows, and any later ones that have only their inputs. */
export interface Source {
  readonly key?: SeriesKey;
  readonly history: History;
  readonly coming: History;
}

export interface Member extends Omit<Source, 'history'> {
  readonly model: SeriesModel;
}

export interface Settings {
  readonly layout: Layout;
  /** As the user gave them. */
  readonly seasons?: readonly Period[];
  readonly sharing: boolean;
}

/** Each by its label. A series that failed keeps its rows, and is tried again when it has more. */
export interface Panel extends Settings {
  readonly members: ReadonlyMap<string, Member>;
  readonly failed: ReadonlyMap<string, Source & Failure>;
  readonly warnings: readonly string[];
}

/** A forecast loses if its error is this many times the naive one's. */
export const LOSING = 1.1;
/** With fewer different times than this, a series takes the step of the longest. */
const OWN_CALENDAR = 8;
/** A stream that has met this many new levels is fitted afresh. */
const MOST_SHIFTS = 16;

/** A number of steps is the calendar's own season, if it has about that many in use. */
function periodIn(calendar: Calendar, given: Period): Period {
  if (typeof given === 'number') {
    const matches = (period: Period) =>
      [1, shareInUse(calendar, period)].some(
        (share) => Math.abs((share * lengthOf(calendar, period)) / given - 1) < 0.005,
      );
    return periodsOf(calendar).find(matches) ?? given / shareInUse(calendar);
  }
  if (periodsOf(calendar).includes(given)) return given;
  const problem = calendar.unit === 'number' ? 'the times are numbers' : `the step is ${describeStep(calendar)}`;
  throw invalidOption(`options.seasons has '${given}', but ${problem}. Give a number of steps, or a longer season.`);
}

function problemsOf(sources: readonly Source[], { layout, seasons }: Settings, known?: Calendar): Problem[] {
  const kind = layout.times === 'date' ? 'clock' : layout.times;
  const distinct = sources.map(({ history }) => new Set(history.times).size);
  const own = (k: number) => (distinct[k] > 1 ? calendarOf(sources[k].history.times, kind, layout.zone) : undefined);
  const longest = distinct.indexOf(distinct.reduce((a, b) => Math.max(a, b)));
  const usual = (distinct[longest] < OWN_CALENDAR && known) || own(longest);
  return sources.map(({ history }, k) => {
    const calendar = distinct[k] < OWN_CALENDAR ? usual : own(k);
    const categorical = layout.inputs.map(({ categories }) => categories !== undefined);
    const periods =
      calendar &&
      seasons
        ?.map((period) => periodIn(calendar, period))
        .sort((a, b) => lengthOf(calendar, a) - lengthOf(calendar, b));
    // With no step, the rows are all at one time, and count as one.
    return calendar
      ? { history, calendar, categorical, periods }
      : {
          history: pickHistory(history, history.y.length > 0 ? [0] : []),
          calendar: { unit: 'number', step: 1 },
          categorical,
        };
  });
}

const named = (keys: readonly (SeriesKey | undefined)[]): string =>
  keys[0] === undefined ? '' : ` for ${count(keys.length, 'series', 'series')}, ${some(keys.map(String))}`;

/** Fits some series, which join or replace those of any `earlier` panel. */
export async function fitPanel(
  sources: ReadonlyMap<string, Source>,
  settings: Settings,
  context: FitContext,
  earlier?: Panel,
): Promise<Panel> {
  const { layout, seasons, sharing } = settings;
  const [members, failed, all] = [new Map(earlier?.members), new Map(earlier?.failed), [...sources]];
  const known = earlier?.members.values().next().value?.model.fit.structure.calendar;
  const found =
    all.length > 0 ? await fitAll(problemsOf([...sources.values()], settings, known), context, sharing) : [];
  const losing: (SeriesKey | undefined)[] = [];
  for (const [k, [label, { history, ...source }]] of all.entries()) {
    const result = found[k];
    ('model' in result ? failed : members).delete(label);
    if (!('model' in result)) failed.set(label, { ...source, history, ...result });
    else members.set(label, { ...source, model: result.model });
    if ('model' in result && result.rivalry > LOSING) losing.push(source.key);
  }
  if (members.size === 0) {
    const [{ code, message }] = failed.values();
    throw new MatheronError(code, failed.size > 1 ? `No series could be fitted. ${message}` : message);
  }
  if (losing.length > 0)
    context.warn(`Repeating the last season or value forecast the last rows better${named(losing)}. See backtest.`);
  const crowded = all.filter(([, { history }]) => new Set(history.times).size < 0.6 * history.times.length);
  if (crowded.length > 0) {
    context.warn(
      `Most times are repeated${named(crowded.map(([, { key }]) => key))}, and each row is taken as one more observation of the same value. Add them up first, or name the column that tells them apart in options.series.`,
    );
  }
  return {
    layout,
    seasons,
    sharing,
    members,
    failed,
    warnings: [...new Set([...(earlier?.warnings ?? []), ...context.history().warnings])],
  };
}

function merged(...all: History[]): History {
  const joined = joinHistories(all);
  return pickHistory(joined, timeOrder(joined.times));
}

/** A series that is new, or whose transform cannot take the new values, is fitted afresh. */
export async function growPanel(panel: Panel, added: ReadonlyMap<string, Source>, context: FitContext): Promise<Panel> {
  const [members, afresh] = [new Map(panel.members), new Map<string, Source>()];
  for (const [label, source] of added) {
    const [member, { history }] = [members.get(label), source];
    const last = history.times[history.times.length - 1] ?? -Infinity;
    const all = merged(...(member ? [member.coming] : []), source.coming);
    const coming = pickHistory(
      all,
      [...all.times.keys()].filter((i) => all.times[i] > last),
    );
    if (member?.model.admits(history.y) && member.model.fit.structure.shifts.length < MOST_SHIFTS) {
      members.set(label, { ...member, coming, model: await member.model.condition(history, context.signal) });
    } else {
      const before = member?.model.history ?? panel.failed.get(label)?.history;
      afresh.set(label, { ...source, coming, history: before ? merged(before, history) : history });
    }
  }
  return fitPanel(afresh, panel, context, { ...panel, members });
}

export const seasonName = (period: Period): string => (typeof period === 'number' ? rounded(period, 4) : period);

export function summaryOf(layout: Layout, { key, model }: Member): SeriesSummary {
  const { structure, scale, members, closures } = model.fit;
  const { calendar, seasons, shifts, days } = structure;
  const lambda = scale.power ? members[0].values.lambda : 1;
  const { times, extra } = model.history;
  return {
    ...(key !== undefined && { series: key }),
    rows: model.rows,
    last: formatTime(layout, model.last),
    step: describeStep(calendar),
    seasons: seasons.map(({ period, borrowed }) => ({
      name: seasonName(period),
      steps: lengthOf(calendar, period),
      borrowed: borrowed !== undefined,
    })),
    transform: lambda < 0.05 ? 'log' : lambda > 0.95 ? 'none' : `power ${rounded(lambda, 2)}`,
    shifts: shifts
      .toSorted((a, b) => a - b)
      .map((from) => formatTime(layout, times.find((time) => positionOf(calendar, time) >= from) as number)),
    outliers: extra.filter((own) => own > 0 && own < Infinity).length,
    specialDays: days.length,
    closes: closures.length > 0,
  };
}
