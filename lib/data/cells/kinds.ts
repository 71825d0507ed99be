// What a column holds, and its values as that.

import { spacedRows } from '../arrays.js';
import type { Cell, Records } from '../records.js';
import { DAY_MS } from './dates.js';
import { isBlank } from './names.js';
import { BEYOND_LIMIT } from './numbers.js';
import { CellReader, readCell, type SpellingSettings } from './reader.js';

export type Kind = 'number' | 'date' | 'category' | 'empty';

const SAMPLE_CELLS = 1000;
/** More different values than this are measurements or names, and no longer a handful of labels. */
export const HANDFUL = 20;

/**
 * A column is of numbers or of dates if most of its cells are, so that a typo is an error and never a category. So is
 * one with many different numbers, and one whose cells nearly all differ and start with a digit. Cells such as `<5`
 * leave it to the others, which may be numbers or bands such as `5-10`.
 */
export function kindOf(cells: ArrayLike<Cell>): Kind {
  const all = Array.isArray(cells) ? (cells as Cell[]) : Array.from(cells);
  const some = all.length > 10 * SAMPLE_CELLS ? spacedRows(all.length, 10 * SAMPLE_CELLS).map((row) => all[row]) : all;
  let present = some.filter((cell) => !isBlank(cell));
  if (present.length < HANDFUL && some !== all) present = all.filter((cell) => !isBlank(cell));
  if (present.length === 0) return 'empty';
  const telling = present.filter((cell) => typeof cell !== 'string' || !BEYOND_LIMIT.test(cell));
  const step = Math.ceil(telling.length / SAMPLE_CELLS);
  const sample = telling.filter((_, i) => i % step === 0);
  if (sample.every((cell) => typeof cell === 'boolean')) return 'category';
  const numbers = sample.filter((cell) => typeof cell === 'number' || readCell(cell, 'number'));
  if (2 * numbers.length >= sample.length || new Set(numbers).size > HANDFUL) return 'number';
  if (2 * sample.filter((cell) => readCell(cell, 'date')).length >= sample.length) return 'date';
  const numeric = new Set(sample.filter((cell) => /^[+-]?\d[^a-z]*[a-z]?[^a-z]*$/i.test(`${cell}`)));
  return numeric.size > 0.9 * sample.length ? 'number' : 'category';
}

const QUIET: SpellingSettings = { warn() {} };

/** A column as numbers, with NaN for its blanks. A boolean is 0 or 1. */
export function numbersOf(records: Records, name: string, settings = QUIET): Float64Array {
  return new CellReader(settings).read(records, [{ name, kind: 'number' }])[0];
}

export interface Times {
  readonly kind: 'date' | 'number';
  /** Milliseconds since 1970, or the numbers as they are, with NaN for blanks. */
  readonly values: Float64Array;
  /** False if the dates are text that names no zone. They are then read as UTC, so they keep their clock times. */
  readonly zoned: boolean;
}

/** A column of dates, or else of numbers. */
export function timesOf(records: Records, name: string, settings = QUIET): Times {
  const cells = records.cells(name);
  if (kindOf(cells) === 'number') return { kind: 'number', values: numbersOf(records, name, settings), zoned: false };
  const [days] = new CellReader(settings).read(records, [{ name, kind: 'date' }]);
  const zoned = readCell(cells[days.findIndex(Number.isFinite)], 'date')?.zoned ?? false;
  return { kind: 'date', values: days.map((day) => Math.round(day * DAY_MS)), zoned };
}
