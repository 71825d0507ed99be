// Rows of totals, subtotals and averages, found by their arithmetic and by their labels.

import { spacedRows } from '../arrays.js';
import { kindOf } from '../cells/kinds.js';
import { isBlank } from '../cells/names.js';
import { readNumber } from '../cells/numbers.js';
import type { Table } from './table.js';

const WORDS =
  'totals?|totale|totaal|sums?|summe|somme|suma|gesamt|averages?|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|' +
  'min(imum)?|max(imum)?|std\\.? ?(dev\\.?)?|st\\.? ?dev\\.?|sd|count|overall|all|合计|总计|小计|合計|小計|平均|итого|всего';
/** A label that means nothing else, and one that needs the arithmetic to agree. */
const PLAIN_LABEL = new RegExp(`^(grand |sub[- ]?|zwischen|sous-)?(${WORDS})\\s*:?$`, 'iu');
const ANY_LABEL = new RegExp(`(^|\\s)(sub-?|zwischen|sous-)?(${WORDS})($|[\\s:])`, 'iu');

/** How unlikely it must be that a row's arithmetic holds by chance, with a label and over all rows without one. */
const CHANCE = { labelled: 0.1, bare: 1e-3 };
const SAMPLE_ROWS = 200;
const MOST = { measures: 24, cells: 2 ** 22, texts: 8, columns: 200 };

interface Measure {
  readonly values: Float64Array;
  /** Half of the last digit that each cell shows. */
  readonly rounding: Float64Array;
  readonly range: number;
}

function measureOf(cells: readonly string[]): Measure {
  const comma = spacedRows(cells.length, SAMPLE_ROWS).some((row) => Number.isNaN(readNumber(cells[row])?.values[0]));
  const [values, rounding] = [new Float64Array(cells.length), new Float64Array(cells.length)];
  const lastDigits = comma ? /(?:,(\d+))?(?:e([+-]?\d+))?\D*$/i : /(?:\.(\d+))?(?:e([+-]?\d+))?\D*$/i;
  for (const [row, cell] of cells.entries()) {
    values[row] = readNumber(cell)?.values[Number(comma)] ?? Number.NaN;
    const [, decimals = '', exponent = 0] = (cell.length < 64 && cell.match(lastDigits)) || [];
    rounding[row] = 10 ** (Number(exponent) - decimals.length) / 2;
  }
  const sorted = values.filter(Number.isFinite).sort();
  return { values, rounding, range: sorted[Math.floor(0.8 * (sorted.length - 1))] - sorted[0] };
}

/** The running sums of some rows. */
class Tally {
  rows = 0;
  readonly #measures: readonly Measure[];
  readonly #columns: { sum: number; count: number; slack: number }[];

  constructor(measures: readonly Measure[]) {
    this.#measures = measures;
    this.#columns = measures.map(() => ({ sum: 0, count: 0, slack: 0 }));
  }

  add(row: number): void {
    this.rows++;
    for (const [j, { values, rounding }] of this.#measures.entries()) {
      if (Number.isNaN(values[row])) continue;
      const column = this.#columns[j];
      column.sum += values[row];
      column.count++;
      // Whole numbers are taken as exact, and the others as rounded for show.
      if (rounding[row] < 0.1) column.slack += rounding[row] ** 2;
    }
  }

  /** How likely a row would be to match these sums or means as well as it does by chance, and how many it misses. */
  compare(row: number): { chance: number; sums: number; misses: number } {
    const found = { chance: 1, sums: 0, misses: 0 };
    for (const [j, { values, rounding, range }] of this.#measures.entries()) {
      const [value, { sum, count, slack }] = [values[row], this.#columns[j]];
      if (Number.isNaN(value) || count === 0) continue;
      const margin = 1.001 * rounding[row] + 1e-9 * Math.abs(value);
      const widened = margin + 1.5 * Math.sqrt(slack);
      if (Math.abs(value - sum) <= widened && count > 1 && value !== 0) {
        found.chance *= Math.min(1, (2 * widened) / Math.abs(value));
        found.sums++;
      } else if (Math.abs(value - sum / count) <= margin + (widened - margin) / count) {
        found.chance *= Math.min(1, (2 * margin) / range || 1);
      } else found.misses++;
    }
    return found;
  }
}

interface Clues {
  readonly length: number;
  readonly measures: readonly Measure[];
  /** By row. */
  readonly labels: Map<number, string>;
  /** Whether a row's text is blank, or seen nowhere else, in a column whose text repeats. */
  isOdd(row: number): boolean;
}

/** Adds each row that sums up the rows since the last summary, or all of them, going one way through the table. */
function scan({ length, measures, labels, isOdd }: Clues, backwards: boolean, found: Set<number>): void {
  const all = new Tally(measures);
  let block = new Tally(measures);
  let closed = false;
  for (let step = 0; step < length; step++) {
    const row = backwards ? length - 1 - step : step;
    const labelled = labels.has(row);
    const sumsUp = (tally: Tally): boolean => {
      if (tally.rows < (labelled ? 1 : 3)) return false;
      const { chance, sums, misses } = tally.compare(row);
      if (labelled) return chance < CHANCE.labelled ** (1 + misses / 2);
      // An ordinary row may be the mean of others, as the centre of a designed experiment is.
      if (sums === 0 && !closed && !(step === length - 1 && isOdd(row))) return false;
      const places = closed || step === length - 1 ? 1 : length;
      return misses <= Number(sums > 1) && chance * places * 100 ** misses < CHANCE.bare * (isOdd(row) ? 10 : 1);
    };
    if (found.has(row) || sumsUp(block) || sumsUp(all)) found.add(row);
    else if (!labelled) {
      if (closed) block = new Tally(measures);
      for (const tally of [block, all]) tally.add(row);
    }
    closed = labelled || found.has(row);
  }
}

function cluesOf(table: Table): Clues {
  const measures: Measure[] = [];
  const texts: { cells: string[]; tally: Map<string, number> }[] = [];
  const labels = new Map<number, string>();
  for (let j = 0; j < Math.min(table.header.names.length, MOST.columns); j++) {
    const cells = table.cellsAt(j);
    const kind = kindOf(cells);
    for (const [row, cell] of cells.entries())
      if (cell.length < 60 && !labels.has(row) && /^\D|\s/.test(cell) && ANY_LABEL.test(cell)) labels.set(row, cell);
    const room =
      measures.length < 2 || (measures.length < MOST.measures && measures.length * table.length < MOST.cells);
    if (kind === 'number' && room) measures.push(measureOf(cells));
    if (kind === 'number' || kind === 'empty' || texts.length === MOST.texts) continue;
    const tally = new Map<string, number>();
    for (const cell of cells) if (tally.size < 2 ** 16) tally.set(cell, (tally.get(cell) ?? 0) + 1);
    texts.push({ cells, tally });
  }
  const isOdd = (row: number) =>
    texts.some(
      ({ cells, tally }) => isBlank(cells[row]) || (tally.get(cells[row]) === 1 && 2 * tally.size < table.length),
    );
  return { length: table.length, measures, labels, isOdd };
}

/** The positions of a table's summary rows, in order. */
export function findSummaries(table: Table): number[] {
  const clues = cluesOf(table);
  const { labels, length } = clues;
  const rowsOf = new Map<string, number[]>();
  for (const [row, label] of labels) rowsOf.get(label)?.push(row) ?? rowsOf.set(label, [row]);
  const search = (): Set<number> => {
    const found = new Set<number>();
    for (const backwards of [false, true]) scan(clues, backwards, found);
    return found;
  };
  let found = search();

  // A median or a deviation has only its label, and its place at the foot or beside another summary.
  const isLone = (row: number) =>
    PLAIN_LABEL.test(labels.get(row) ?? '') && rowsOf.get(labels.get(row) ?? '')?.length === 1;
  let foot = length;
  while (foot > 1 && (found.has(foot - 1) || isLone(foot - 1))) foot--;
  const beside = (row: number, step: number): boolean =>
    found.has(row + step) || (isLone(row + step) && beside(row + step, step));
  const footer = [...labels.keys()].some(
    (row) => row >= foot && !/^(all|m(in|ax)\w*|sd|count)$/i.test(labels.get(row) ?? ''),
  );
  const placed = [...labels.keys()].filter(
    (row) => isLone(row) && ((footer && row >= foot) || beside(row, 1) || beside(row, -1)),
  );

  // A label whose rows mostly sum nothing up is a category, such as an `Average` quality, and they count as data.
  const kept = new Set([...found, ...placed]);
  const categories = [...rowsOf.values()].filter(
    (rows) => 2 * rows.filter((row) => kept.has(row)).length <= rows.length,
  );
  for (const row of categories.flat()) labels.delete(row);
  if (categories.length > 0) found = search();
  return [...new Set([...found, ...placed])].sort((a, b) => a - b);
}
