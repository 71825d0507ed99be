// The seasonal naive forecast, which repeats the last cycle, and the errors that it sets the scale of.

import { meanOf } from '../data/statistics.js';
import { lengthOf, positionOf } from './calendar.js';
import type { History } from './history.js';
import type { Structure } from './structure.js';

/** The steps in the shortest season, or 1. */
export function lagOf({ calendar, seasons }: Structure): number {
  return Math.max(
    1,
    Math.round(Math.min(...seasons.map(({ period }) => lengthOf(calendar, period)), seasons.length > 0 ? Infinity : 1)),
  );
}

function lookUp({ calendar }: Structure, { times, y }: History) {
  const stepOf = (time: number) => Math.round(positionOf(calendar, time) - positionOf(calendar, times[0]));
  return { stepOf, values: new Map(Array.from(times, (time, i) => [stepOf(time), y[i]])) };
}

/** The latest value that is a whole number of lags before each time or, failing that, the last. */
export function naiveForecast(structure: Structure, history: History, times: Float64Array): Float64Array {
  const [lag, { stepOf, values }] = [lagOf(structure), lookUp(structure, history)];
  const last = history.y.length - 1;
  const end = stepOf(history.times[last]);
  return times.map((time) => {
    for (let step = stepOf(time) - lag * Math.ceil((stepOf(time) - end) / lag); step >= 0; step -= lag) {
      const value = values.get(step);
      if (value !== undefined) return value;
    }
    return history.y[last];
  });
}

/** The mean absolute difference at that lag: Hyndman and Koehler, "Another Look at Measures of Forecast Accuracy". */
export function naiveError(structure: Structure, history: History): number {
  const [lag, { values }] = [lagOf(structure), lookUp(structure, history)];
  const differences = Float64Array.from(values, ([step, value]) =>
    Math.abs(value - (values.get(step - lag) ?? Number.NaN)),
  );
  const known = differences.filter(Number.isFinite);
  return known.length > 0 ? meanOf(known) : 0;
}
