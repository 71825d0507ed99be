// When a series is closed: parts of a cycle, or levels of an input, at which it is 0 far too often for chance.

import { type Calendar, lengthOf, type Period, periodsOf, phaseOf } from './calendar.js';
import type { History, Timeline } from './history.js';

/** The steps of a period, or the levels of an input, at which the series is 0. */
export type Closure = ({ readonly period: Period } | { readonly input: number }) & {
  readonly parts: readonly number[];
};

const CHANCE = 1e-3;
/** A part may have been open this often, and still be closed. */
const EXCEPTIONS = 0.1;
/** The cycles that are tried for times that are not dates. */
const USUAL_PERIODS = [7, 12, 24, 168];
const MOST_LEVELS = 30;

function partsOf(
  calendar: Calendar,
  by: { period: Period } | { input: number },
  { times, inputs }: Timeline,
): Float64Array {
  if ('input' in by) return inputs[by.input];
  const length = Math.round(lengthOf(calendar, by.period));
  return times.map((time) => Math.floor(phaseOf(calendar, by.period, time) * length + 1e-6) % length);
}

export function closedRows(calendar: Calendar, closures: readonly Closure[], rows: Timeline): boolean[] {
  const each = closures.map((closure) => ({ closed: new Set(closure.parts), parts: partsOf(calendar, closure, rows) }));
  return Array.from(rows.times, (_, i) => each.some(({ closed, parts }) => closed.has(parts[i])));
}

/** A part is closed if it nearly always was, or has been of late. */
function closedParts(parts: Float64Array, y: Float64Array, skipped: readonly boolean[]): number[] {
  const tallies = new Map<number, { rows: number; zeros: number; run: number }>();
  for (const [i, part] of parts.entries()) {
    if (skipped[i]) continue;
    const { rows, zeros, run } = tallies.get(part) ?? { rows: 0, zeros: 0, run: 0 };
    tallies.set(
      part,
      y[i] === 0 ? { rows: rows + 1, zeros: zeros + 1, run: run + 1 } : { rows: rows + 1, zeros, run: 0 },
    );
  }
  const all = [...tallies].map(([part, { rows, zeros, run }]) => ({
    part,
    rows,
    zeros,
    seen: zeros >= (1 - EXCEPTIONS) * rows ? zeros : run,
  }));
  const open = all.filter(({ seen }) => seen < 2);
  if (open.length === 0) return [];
  const rate = open.reduce((sum, { zeros }) => sum + zeros, 0.5) / open.reduce((sum, { rows }) => sum + rows, 1);
  // A series that has stopped is 0 everywhere of late, and a run must outlast that.
  const stopped = y.length - 1 - y.findLastIndex((value) => value !== 0);
  return all
    .filter(({ rows, seen }) => seen > 1 && seen > (2 * stopped * rows) / y.length && rate ** seen < CHANCE)
    .map(({ part }) => part);
}

export function findClosures(calendar: Calendar, history: History, periods: readonly Period[] = []): Closure[] {
  if (!history.y.includes(0)) return [];
  const cycles = [...new Set([...periods, ...(calendar.unit === 'number' ? USUAL_PERIODS : periodsOf(calendar))])];
  const candidates = [
    ...cycles.filter((period) => Number.isInteger(lengthOf(calendar, period))).map((period) => ({ period })),
    ...history.inputs.flatMap((values, input) => (new Set(values).size <= MOST_LEVELS ? { input } : [])),
  ];
  const closures: Closure[] = [];
  for (const by of candidates) {
    const parts = closedParts(partsOf(calendar, by, history), history.y, closedRows(calendar, closures, history));
    if (parts.length > 0) closures.push({ ...by, parts: parts.sort((a, b) => a - b) });
  }
  return closures;
}
