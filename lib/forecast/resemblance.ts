// Whether a table is really a series, on which folds at random would flatter a model.

import { kindOf, numbersOf, timesOf } from '../data/cells/kinds.js';
import { foldName } from '../data/cells/names.js';
import type { SpellingSettings } from '../data/cells/reader.js';
import type { Records } from '../data/records.js';
import { meanOf, spreadAbout } from '../data/statistics.js';
import { timeOrder } from './history.js';

/** A series has mostly different times, and neighbours in time that differ by under this share of its variance. */
const SIGNS = { rows: 12, distinct: 0.8, roughness: 0.5 };
const TIME_NAME = /^(t|ds|step|period)$|time|date|year|month|week|day$|hour/;

/** The column among these that makes a series of the target, if any does. */
export function seriesTime(
  records: Records,
  target: string,
  inputs: readonly string[],
  settings: SpellingSettings,
): string | undefined {
  if (records.length < SIGNS.rows || kindOf(records.cells(target)) !== 'number') return undefined;
  return inputs.find((name) => {
    const kind = kindOf(records.cells(name));
    if (kind !== 'date' && !(kind === 'number' && TIME_NAME.test(foldName(name)))) return false;
    const [{ values: times }, y] = [timesOf(records, name, settings), numbersOf(records, target, settings)];
    const inOrder = Float64Array.from(timeOrder(times), (i) => y[i]).filter(Number.isFinite);
    const changes = inOrder.subarray(1).map((value, i) => value - inOrder[i]);
    const roughness = (spreadAbout(changes, 0) / spreadAbout(inOrder, meanOf(inOrder))) ** 2 / 2;
    return new Set(times).size >= SIGNS.distinct * times.length && roughness < SIGNS.roughness;
  });
}
