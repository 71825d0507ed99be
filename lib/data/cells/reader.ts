// Columns of numbers and dates as values. Text such as 1,234 or 01/02/2024 has several readings, and the cells that
// have only one say which is meant.

import { describe } from '../../errors.js';
import { oneOf } from '../options.js';
import type { Cell, Records } from '../records.js';
import { DAY_MS, readDate } from './dates.js';
import { isBlank } from './names.js';
import { type Reading, readNumber } from './numbers.js';

/** What settles text that could be read in several ways. Each is found from the data if it can be. */
export interface SpellingOptions {
  /** `point` reads `1,234` as 1234, and `comma` as 1.234. */
  decimal?: 'point' | 'comma';
  /** `dmy` reads `01/02/24` as 1 February 2024. */
  dateOrder?: 'dmy' | 'mdy' | 'ymd';
}

export interface SpellingSettings extends SpellingOptions {
  /** Told of everything that was guessed, skipped or changed. */
  warn(message: string): void;
}

/** @internal */
export const SPELLING_CHECKS = { decimal: oneOf('point', 'comma'), dateOrder: oneOf('dmy', 'mdy', 'ymd') };

type Convention = NonNullable<SpellingOptions[keyof SpellingOptions]>;

/** How a column of numbers or dates was spelled, where that was not the plain way. */
export interface Spelling {
  /** What settles `1,234` or `01/02/2024`. */
  readonly convention?: Convention;
  /** What stood beside every number, such as `%` or `kg`. */
  readonly unit?: string;
}

const KINDS = {
  number: {
    conventions: ['point', 'comma'] as Convention[],
    option: 'decimal',
    question: 'has a decimal mark or a thousands separator',
    remedy: 'Correct it or remove the row; if the column holds labels, name it in options.categorical.',
  },
  date: {
    conventions: ['dmy', 'mdy', 'ymd'] as Convention[],
    option: 'dateOrder',
    question: 'has the day or the month first',
    remedy: 'Correct it or remove the row.',
  },
} as const;

const MEANINGS: Readonly<Record<Convention, string>> = {
  point: 'a decimal point',
  comma: 'a decimal comma',
  dmy: 'the day first',
  mdy: 'the month first',
  ymd: 'the year first',
};

/** Dates that span this many times less under one order than under another are taken to be in that order. */
const TIGHTER = 4;

/** @internal A column to read, with how it was spelled and what it spanned when the model was fitted. */
export interface Request extends Spelling {
  readonly name: string;
  readonly kind: keyof typeof KINDS;
  readonly range?: readonly [low: number, high: number];
}

/** A column under each convention. */
interface Scan {
  readonly request: Request;
  readonly values: readonly Float64Array[];
  /** How many cells each convention cannot read. */
  readonly failures: readonly number[];
  /** A cell that has several values: for choice, one with a comma. */
  readonly doubt?: { readonly row: number; readonly cell: string };
  readonly unit?: string;
}

/** @internal A cell as a number or as days since 1970, if it is one. */
export function readCell(cell: Cell, kind: Request['kind']): Reading | undefined {
  if (typeof cell === 'string') return kind === 'number' ? readNumber(cell) : readDate(cell);
  if (cell === null || cell instanceof Date !== (kind === 'date')) return undefined;
  const value = kind === 'date' ? Number(cell) / DAY_MS : Number(cell);
  return Number.isFinite(value) ? { values: [value, value, value], zoned: true } : undefined;
}

function scan(records: Records, request: Request, warn: SpellingSettings['warn']): Scan {
  const { name, kind } = request;
  const cells = records.cells(name);
  const values = KINDS[kind].conventions.map(() => new Float64Array(cells.length));
  const failures = values.map(() => 0);
  const units = new Map<string | undefined, { row: number; cells: number }>();
  const guesses = new Map<string, Cell>();
  let doubt: Scan['doubt'];
  for (let row = 0; row < cells.length; row++) {
    const cell = cells[row];
    const reading = readCell(cell, kind);
    for (let k = 0; k < values.length; k++) {
      values[k][row] = reading?.values[k] ?? Number.NaN;
      if (reading && Number.isNaN(reading.values[k])) failures[k]++;
    }
    if (!reading) {
      if (isBlank(cell)) continue;
      throw records.fault(row, name, `${describe(cell)} is not a ${kind}. ${KINDS[kind].remedy}`);
    }
    if (reading.guess && !guesses.has(reading.guess)) guesses.set(reading.guess, cell);
    if (typeof cell === 'string' && (!doubt || (cell.includes(',') && !doubt.cell.includes(',')))) {
      if (reading.values.some((a) => reading.values.some((b) => a < b))) doubt = { row, cell };
    }
    const tally = units.get(reading.unit) ?? { row, cells: 0 };
    tally.cells++;
    units.set(reading.unit, tally);
  }
  for (const [guess, cell] of guesses) warn(`In column ${describe(name)}, ${describe(cell)} is read as ${guess}.`);
  const [usual, odd] = [...units].sort(([, a], [, b]) => b.cells - a.cells);
  if (odd) {
    const [{ row }, like] = [odd[1], describe(cells[usual[1].row])];
    const problem = `${describe(cells[row])} is not a number like the others, such as ${like}. Correct it.`;
    throw records.fault(row, name, problem);
  }
  if (usual?.[0] && request.unit && usual[0] !== request.unit) {
    throw records.fault(usual[1].row, name, `the unit is ${usual[0]}, but was ${request.unit} before. Convert it.`);
  }
  return { request, values, failures, doubt, unit: usual?.[0] };
}

function spanOf(values: Float64Array): number {
  const known = values.filter((value) => !Number.isNaN(value));
  return known.reduce((a, b) => Math.max(a, b), -Infinity) - known.reduce((a, b) => Math.min(a, b), Infinity);
}

/**
 * What takes a column to the units of its fit, if only one of the two had percent signs. 12% is 0.12, unless the
 * values are nearer the fitted ones as they stand.
 */
function percentFactor(values: Float64Array, { unit: before, range }: Request, unit?: string): number {
  const size = before === '%' && !unit ? 100 : unit === '%' && !before ? 0.01 : 1;
  if (size === 1 || !range) return 1;
  const [low, high] = range;
  const beyond = (factor: number) =>
    values.reduce((sum, x) => sum + (Math.max(0, low - factor * x, factor * x - high) || 0), 0);
  if (size < 1) return Math.max(-low, high) <= 2 && beyond(size) <= beyond(1) ? size : 1;
  return beyond(size) <= beyond(1) || values.every((x) => !(x >= low) && !(x > 1)) ? size : 1;
}

/** @internal Reads one table, whole or a batch at a time. What a batch settles holds for those after it. */
export class CellReader {
  readonly #settings: SpellingSettings;
  readonly #spellings = new Map<string, Spelling & { factor: number }>();

  constructor(settings: SpellingSettings) {
    this.#settings = settings;
  }

  /** The values of each column, with NaN for its blanks. A date is days since 1970. */
  read(records: Records, requests: readonly Request[]): Float64Array[] {
    const { warn } = this.#settings;
    const scans = requests.map((request) => scan(records, request, warn));
    return scans.map((column) => {
      const { request, unit } = column;
      const { name, kind } = request;
      const { conventions, option } = KINDS[kind];
      const convention = this.#settle(records, column, scans);
      const k = convention ? conventions.indexOf(convention) : 0;
      const chosen = column.values[k];
      if (column.failures[k] > 0) {
        const row = chosen.findIndex((x, i) => Number.isNaN(x) && column.values.some((v) => !Number.isNaN(v[i])));
        const problem = `${describe(records.cells(name)[row])} is not a ${kind} with ${MEANINGS[conventions[k]]}`;
        throw records.fault(row, name, `${problem}, as the column is read. Correct it, or pass options.${option}.`);
      }
      const factor = this.#spellings.get(name)?.factor ?? percentFactor(chosen, request, unit);
      if (!chosen.every(Number.isNaN)) this.#spellings.set(name, { convention, unit, factor });
      if (request.unit === '%' && !unit && this.#spellings.has(name)) {
        const example = factor === 1 ? '12' : '0.12';
        warn(`Column ${describe(name)} was fitted with percent signs and has none, so ${example} is read as 12%.`);
      } else if (factor !== 1) warn(`Column ${describe(name)} was fitted as fractions, so 12% is read as 0.12.`);
      else if (unit && !request.unit)
        warn(`Column ${describe(name)} is read as numbers, without their ${describe(unit)}.`);
      return factor === 1 ? chosen : chosen.map((value) => Number((factor * value).toPrecision(15)));
    });
  }

  /** How a column that has been read was spelled. */
  spellingOf(name: string): Spelling {
    const { convention, unit } = this.#spellings.get(name) ?? {};
    return { convention, unit };
  }

  /** In order: the option, the column's own cells, the table's other columns, and the table that was fitted. */
  #settle(records: Records, column: Scan, all: readonly Scan[]): Convention | undefined {
    const { request, failures, doubt, values } = column;
    const { name, kind } = request;
    const { conventions, option, question } = KINDS[kind];
    const known = this.#settings[option] ?? this.spellingOf(name).convention;
    if (known) return known;
    const least = Math.min(...failures);
    let open = conventions.filter((_, k) => failures[k] === least);
    if (open.length === 1) return open[0];
    if (!doubt) return open.length < conventions.length ? open[0] : undefined;

    const { row, cell } = doubt;
    const choices = (among: Convention[]) => among.map((other) => `\`${option}: '${other}'\``).join(' or ');
    const told = (guess: Convention, others = open): Convention => {
      const how = `with ${MEANINGS[guess]}, as in ${describe(cell)}`;
      const rest = choices(others.filter((other) => other !== guess));
      this.#settings.warn(`Column ${describe(name)} is read ${how}. If not, pass ${rest}.`);
      return guess;
    };
    if (open.includes('ymd')) {
      // A short year seldom comes first. It does if it did before, or if that brings the dates far closer together.
      const usual = open.filter((convention) => convention !== 'ymd');
      const [other, own] = [Math.min(...usual.map((c) => spanOf(values[conventions.indexOf(c)]))), spanOf(values[2])];
      if (request.convention ? request.convention === 'ymd' : TIGHTER * own < other) return told('ymd');
      if (usual.length === 1) return request.convention || TIGHTER * other < own ? usual[0] : told(usual[0]);
      open = usual;
    }

    const alike = all.filter((other) => other.request.kind === kind);
    const possible = open.filter((c) => alike.every((other) => other.failures[conventions.indexOf(c)] === 0));
    const elsewhere = possible.length === 1 ? possible[0] : undefined;
    // 1.234 is plain, unless something points to a country that writes thousands so.
    const plain = kind === 'number' && !cell.includes(',');
    if (plain && (elsewhere === 'point' || (!elsewhere && records.delimiter === ','))) return 'point';
    const guess = elsewhere ?? open.find((c) => c === request.convention) ?? (plain ? 'point' : undefined);
    if (!guess)
      throw records.fault(row, name, `nothing shows whether ${describe(cell)} ${question}. Pass ${choices(open)}.`);
    return !plain || guess === 'comma' || records.delimiter === ';' ? told(guess) : guess;
  }
}
