// Columns of numbers and dates as values. A cell such as 1,234 or 01/02/2024 has two readings, and the cells that have
// only one say which is meant.

import { describe } from '../../errors.js';
import type { Spelling } from '../../io/model-file.js';
import { readDate } from '../read/dates.js';
import { isMissing } from '../read/names.js';
import { readNumber } from '../read/numbers.js';
import type { ReadSettings } from '../read/settings.js';
import type { Table } from '../read/table.js';

type Convention = NonNullable<Spelling['convention']>;

const KINDS = {
  number: {
    read: readNumber,
    conventions: ['point', 'comma'] as Convention[],
    flag: '--decimal',
    question: 'has a decimal mark or a thousands separator',
    remedy: 'Correct it or remove the row; if the column holds labels, name it in --categorical.',
  },
  date: {
    read: readDate,
    conventions: ['dmy', 'mdy'] as Convention[],
    flag: '--date-order',
    question: 'has the day or the month first',
    remedy: 'Correct it or remove the row.',
  },
} as const;

const MEANINGS: Readonly<Record<Convention, string>> = {
  point: 'a decimal point',
  comma: 'a decimal comma',
  dmy: 'the day first',
  mdy: 'the month first',
};

/** A column to read, with how it was spelled when the model was fitted. */
export interface Request extends Spelling {
  readonly name: string;
  readonly kind: keyof typeof KINDS;
}

/** A column under both conventions. */
interface Scan {
  readonly request: Request;
  readonly values: readonly [Float64Array, Float64Array];
  /** How many cells allow only the first convention, and only the second. */
  readonly votes: readonly [number, number];
  /** A cell that allows both, with different values: for choice, one with a comma. */
  readonly doubt?: { readonly row: number; readonly cell: string };
  readonly unit?: string;
}

function scan(table: Table, request: Request): Scan {
  const { name, kind } = request;
  const cells = table.cells(name);
  const values = [new Float64Array(cells.length), new Float64Array(cells.length)] as const;
  const votes: [number, number] = [0, 0];
  const units = new Map<string | undefined, { row: number; cells: number }>();
  let doubt: Scan['doubt'];
  for (const [row, cell] of cells.entries()) {
    const reading = KINDS[kind].read(cell);
    if (!reading && !isMissing(cell)) {
      throw table.fault(row, name, `${describe(cell)} is not a ${kind}. ${KINDS[kind].remedy}`);
    }
    const [first, second] = reading?.values ?? [Number.NaN, Number.NaN];
    values[0][row] = first;
    values[1][row] = second;
    if (!reading) continue;
    if (Number.isNaN(second)) votes[0]++;
    else if (Number.isNaN(first)) votes[1]++;
    else if (first !== second && (!doubt || (cell.includes(',') && !doubt.cell.includes(',')))) doubt = { row, cell };
    const tally = units.get(reading.unit) ?? { row, cells: 0 };
    tally.cells++;
    units.set(reading.unit, tally);
  }
  const [usual, odd] = [...units].sort(([, a], [, b]) => b.cells - a.cells);
  if (odd) {
    const [{ row }, like] = [odd[1], describe(cells[usual[1].row])];
    throw table.fault(
      row,
      name,
      `${describe(cells[row])} is not a number like the others, such as ${like}. Correct it.`,
    );
  }
  if (usual?.[0] && request.unit && usual[0] !== request.unit) {
    throw table.fault(usual[1].row, name, `the unit is ${usual[0]}, but was ${request.unit} before. Convert it.`);
  }
  return { request, values, votes, doubt, unit: usual?.[0] };
}

/** Reads one file, whole or a batch at a time. What a batch settles holds for those after it. */
export class CellReader {
  readonly #settings: ReadSettings;
  readonly #spellings = new Map<string, Spelling>();

  constructor(settings: ReadSettings) {
    this.#settings = settings;
  }

  /** The values of each column, with NaN where one is missing. */
  read(table: Table, requests: readonly Request[]): Float64Array[] {
    const scans = requests.map((request) => scan(table, request));
    const totals = { number: [0, 0], date: [0, 0] };
    for (const { request, votes } of scans) for (const k of [0, 1]) totals[request.kind][k] += votes[k];
    return scans.map((column) => {
      const { name, kind } = column.request;
      const convention = this.#settle(table, column, totals[kind]);
      this.#spellings.set(name, { convention, unit: column.unit });
      if (column.unit && !column.request.unit) {
        this.#settings.warn(`Column ${describe(name)} is read as numbers, without their ${describe(column.unit)}.`);
      }
      const k = Number(convention === KINDS[kind].conventions[1]);
      const [chosen, other] = [column.values[k], column.values[1 - k]];
      const row = chosen.findIndex((value, i) => Number.isNaN(value) && !Number.isNaN(other[i]));
      if (row < 0) return chosen;
      const problem = `${describe(table.cells(name)[row])} is not a ${kind} with ${MEANINGS[KINDS[kind].conventions[k]]}`;
      throw table.fault(row, name, `${problem}, as the column is read. Correct it, or pass ${KINDS[kind].flag}.`);
    });
  }

  /** How a column that has been read was spelled. */
  spellingOf(name: string): Spelling {
    return this.#spellings.get(name) ?? {};
  }

  /** In order: the flag, the column's own cells, the file's other columns, and the file that the model was fitted to. */
  #settle(table: Table, { request, votes, doubt }: Scan, totals: readonly number[]): Convention | undefined {
    const { name, kind } = request;
    const { conventions, flag, question } = KINDS[kind];
    const { decimal, dateOrder, warn } = this.#settings;
    const known = (kind === 'number' ? decimal : dateOrder) ?? this.spellingOf(name).convention;
    if (known) return known;
    if (votes[0] + votes[1] > 0) return conventions[Number(votes[1] > votes[0])];
    if (!doubt) return undefined;

    const { row, cell } = doubt;
    const elsewhere = totals[0] > 0 !== totals[1] > 0 ? conventions[Number(totals[1] > 0)] : undefined;
    // 1.234 is plain, unless something points to a country that writes thousands so.
    const plain = kind === 'number' && !cell.includes(',');
    if (plain && (elsewhere === 'point' || (!elsewhere && table.delimiter === ','))) return 'point';
    const guess = elsewhere ?? request.convention ?? (plain ? 'point' : undefined);
    const choices = conventions.map((convention) => `${flag} ${convention}`);
    if (!guess)
      throw table.fault(
        row,
        name,
        `nothing shows whether ${describe(cell)} ${question}. Pass ${choices.join(' or ')}.`,
      );
    if (!plain || guess === 'comma' || table.delimiter === ';') {
      const other = choices[1 - conventions.indexOf(guess)];
      warn(`Column ${describe(name)} is read with ${MEANINGS[guess]}, as in ${describe(cell)}. If not, pass ${other}.`);
    }
    return guess;
  }
}
