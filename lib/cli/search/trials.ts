// Tables of a search's candidates and of its trials.

import type { Choice, Choices, NumericRange } from '../../bayesopt/axes.js';
import { ABSENT } from '../../bayesopt/conditions.js';
import type { SearchSpace, Settings, Space } from '../../bayesopt/space.js';
import { kindOf } from '../../data/cells/kinds.js';
import { isBlank } from '../../data/cells/names.js';
import { readNumber } from '../../data/cells/numbers.js';
import { CellReader } from '../../data/cells/reader.js';
import { loadRows } from '../../data/files/open.js';
import type { ReadSettings } from '../../data/files/settings.js';
import type { Table } from '../../data/files/table.js';
import { invalidInput, MatheronError } from '../../errors.js';
import { positionsAmong } from '../../table/inputs.js';

const FAILED = /^(fail(ed|ure)?|error|crash(ed)?|timeout|nan|[+-]?inf(inity)?|#.+[!?])$/i;
const INFEASIBLE = /^infeasible$/i;
const PENDING = /^(pending|running)$/i;
const MISSING = 'the value is missing. Give every parameter.';

export type Outcome = number | 'pending' | 'failed' | 'infeasible';

function requireFilled(table: Table, name: string, values: Float64Array): Float64Array {
  const row = values.findIndex(Number.isNaN);
  if (row < 0) return values;
  throw table.fault(row, name, MISSING);
}

function rowsOf(table: Table, names: readonly string[], columns: readonly ArrayLike<Choice>[]): Settings[] {
  return table.lines.map((_, i) => Object.fromEntries(names.map((name, j) => [name, columns[j][i]])));
}

/** The columns of numbers among some names, which are read together so that one may settle another's decimal mark. */
function readNumbers(table: Table, names: readonly string[], settings: ReadSettings): Map<string, Float64Array> {
  const requests = names.map((name) => ({ name, kind: 'number' as const }));
  const values = new CellReader(settings).read(table, requests);
  return new Map(names.map((name, j) => [name, values[j]]));
}

export async function readCandidates(path: string, settings: ReadSettings): Promise<Space> {
  const table = await loadRows(path, [], settings);
  const names = table.header.names.filter(Boolean);
  const numbers = readNumbers(
    table,
    names.filter((name) => kindOf(table.cells(name)) === 'number'),
    settings,
  );
  const column = (name: string) => {
    const values = numbers.get(name);
    return values ? requireFilled(table, name, values) : table.cells(name);
  };
  return rowsOf(table, names, names.map(column));
}

/** A parameter's values, if it is not a range. */
function choicesOf({ description, axes }: SearchSpace, name: string, j: number): readonly Choice[] | undefined {
  if (axes[j].ruler) return undefined;
  if (Array.isArray(description)) return [...new Set<Choice>(description.map((row) => row[name]))];
  return ((description as Record<string, NumericRange | Choices>)[name] as Choices).choices;
}

export function choiceText(choice: Choice): string {
  return typeof choice === 'string' ? choice : JSON.stringify(choice);
}

/** A cell that is no choice is passed on as it is, for the search to refuse. */
function matchChoices(choices: readonly Choice[], cells: readonly string[]): Choice[] {
  const texts = choices.map(choiceText);
  // CSV output puts an apostrophe before what looks like a formula.
  const positions = positionsAmong(
    texts,
    cells.map((cell) => (texts.includes(cell) ? cell : cell.replace(/^'(?=[=+@-])/, ''))),
  );
  return cells.map((cell, i) =>
    positions[i] >= 0
      ? choices[positions[i]]
      : (readNumber(cell)?.values.find((value) => choices.includes(value)) ?? cell),
  );
}

function stateOf(cell: string): Outcome | undefined {
  if (INFEASIBLE.test(cell)) return 'infeasible';
  return FAILED.test(cell) ? 'failed' : PENDING.test(cell) || isBlank(cell) ? 'pending' : undefined;
}

/** Each row's result. An empty cell is a trial that is still running. */
export function readOutcomes(
  table: Table,
  target: string,
  settings: ReadSettings,
  beside: readonly string[] = [],
): { outcomes: Outcome[]; numbers: Map<string, Float64Array> } {
  const states = table.cells(target).map(stateOf);
  const numbers = readNumbers(
    table.withCells(target, (cell, i) => (states[i] ? '' : cell)),
    [target, ...beside],
    settings,
  );
  const values = numbers.get(target) as Float64Array;
  return { outcomes: states.map((state, i) => state ?? values[i]), numbers };
}

export function readTrials(
  table: Table,
  space: SearchSpace,
  target: string,
  settings: ReadSettings,
): { params: Settings; outcome: Outcome }[] {
  const choices = space.names.map((name, j) => choicesOf(space, name, j));
  const { outcomes, numbers } = readOutcomes(
    table,
    target,
    settings,
    space.names.filter((_, j) => !choices[j]),
  );
  const columns = space.names.map((name, j) => numbers.get(name) ?? matchChoices(choices[j] ?? [], table.cells(name)));
  // A conditional parameter's cell counts only in the rows that have the parameter.
  const paramsAt = (i: number): Settings => {
    const [point, params] = [new Float64Array(space.d).fill(ABSENT), {} as Settings];
    for (const j of space.conditions.order) {
      if (!space.conditions.has(point, j)) continue;
      const [name, value] = [space.names[j], columns[j][i]];
      if (Number.isNaN(value)) throw table.fault(i, name, MISSING);
      point[j] = atLine(table, i, () => space.axes[j].toUnit(value, name));
      params[name] = value;
    }
    return params;
  };
  return outcomes.map((outcome, i) => ({ params: paramsAt(i), outcome }));
}

/** Runs a check of a row, and names its line if that fails. */
export function atLine<T>(table: Table, row: number, check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof MatheronError)) throw error;
    throw invalidInput(`${table.header.source}, line ${table.lines[row]}: ${error.message.replace(/^params\./, '')}`);
  }
}
