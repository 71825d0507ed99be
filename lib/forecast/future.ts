// The times to forecast each series at, and its inputs there.

import { pickRows } from '../data/arrays.js';
import type { SpellingSettings } from '../data/cells/reader.js';
import { requireMemory } from '../data/memory.js';
import type { Records } from '../data/records.js';
import { count, some } from '../data/words.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { LAST_DATE, positionOf, timesAfter } from './calendar.js';
import type { Timeline } from './history.js';
import type { Member, Panel } from './panel.js';
import { formatTime, groupsOf, readInputs, readTimes } from './reading.js';

export const MAX_HORIZON = 100_000;
/** One timeline for each series. Rows of `future` that name no series are for them all, and with no times are in order. */
export function futureOf(
  { layout, members }: Panel,
  horizon: number | undefined,
  future: Records | undefined,
  settings: SpellingSettings,
): Timeline[] {
  const has = (name?: string) => name !== undefined && future?.header.has(name);
  const given = future && {
    times: has(layout.time) ? readTimes(future, layout, settings) : undefined,
    inputs: readInputs(future, layout, settings),
    groups: groupsOf(future, has(layout.series) ? layout.series : undefined),
  };
  requireMemory(
    400 * members.size * (horizon ?? 0),
    `A forecast of ${count(members.size, 'series', 'series')} for ${horizon} steps`,
    'Shorten the horizon.',
  );

  function timesOf({ model, coming }: Member, places: readonly number[]): Float64Array {
    if (horizon !== undefined) return timesAfter(model.fit.structure.calendar, model.last, horizon);
    if (given && !given.times) return timesAfter(model.fit.structure.calendar, model.last, places.length);
    if (!given?.times && coming.times.length === 0)
      throw invalidOption('options.horizon is missing. Say how many steps to forecast.');
    const times = given?.times ? pickRows(given.times, 1, places) : coming.times;
    const early = times.findIndex((time) => !(time > model.last));
    if (early < 0) return times.toSorted();
    throw (future as Records).fault(
      places[early],
      layout.time as string,
      `the time must be after the last row's, ${formatTime(layout, model.last)}.`,
    );
  }

  return [...members].map(([label, member]) => {
    const { model, coming, key } = member;
    const places = given?.groups.get(has(layout.series) ? label : '')?.places ?? [];
    const times = timesOf(member, places);
    if (layout.times !== 'number' && !(times.length === 0 || times[times.length - 1] < LAST_DATE)) {
      throw invalidOption(`A horizon of ${times.length} runs past the last date there is. Shorten it.`);
    }
    const stepOf = (time: number) => Math.round(1e3 * positionOf(model.fit.structure.calendar, time));
    const known = new Map(Array.from(coming.times, (time, i) => [stepOf(time), i]));
    const rows = new Map(places.map((place, k) => [stepOf(given?.times?.[place] ?? times[k]), place]));
    const inputs = layout.inputs.map(({ name, categories }, j) =>
      times.map((time) => {
        const place = rows.get(stepOf(time));
        const value = place === undefined ? coming.inputs[j][known.get(stepOf(time)) ?? -1] : given?.inputs[j][place];
        if (value !== undefined && !Number.isNaN(value)) return value;
        if (future && place !== undefined) {
          const cell = describe(future.cells(name)[place]);
          throw future.fault(
            place,
            name,
            categories ? `${cell} is not among the fit's ${some(categories)}.` : 'the value is missing.',
          );
        }
        const where = `${formatTime(layout, time)}${key === undefined ? '' : ` in series ${describe(key)}`}`;
        throw invalidInput(
          `The input ${describe(name)} has no value for ${where}. Pass the inputs' coming values in options.future.`,
        );
      }),
    );
    return { times, inputs };
  });
}
