import { BayesianOptimizer } from '../../bayesopt/optimizer.js';
import type { SearchSpace } from '../../bayesopt/space.js';
import { loadTable } from '../../data/files/open.js';
import type { ReadOptions } from '../../data/files/settings.js';
import type { Table } from '../../data/files/table.js';
import { count, some } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import { formatCsv, type OutputFlags, printResult } from '../output.js';
import { readSpace } from '../search/space.js';
import { atLine, choiceText, readTrials } from '../search/trials.js';
import { warn, withProgress, withWarnings } from '../terminal.js';

export interface SuggestFlags extends ReadOptions, OutputFlags {
  space: string;
  constraints?: string;
  repeats?: boolean;
  target?: string;
  maximize?: boolean;
  count?: number;
  seed?: number;
}

/** The one column that is not a parameter. */
function resultColumn({ header }: Table, space: SearchSpace): string {
  const parameters = new Set(space.names.map((name) => header.positionOf(name)));
  const others = header.names.filter((name, j) => name !== '' && !parameters.has(j));
  if (others.length === 1) return others[0];
  const remedy = others.length > 0 ? `Pass --target with one of ${some(others)}` : 'Add a column for them';
  throw invalidOption(`Nothing shows which column of ${header.source} holds the results. ${remedy}.`);
}

/** Tells the search of every row, and warns of those with no result. */
function replay(search: BayesianOptimizer, table: Table, space: SearchSpace, flags: SuggestFlags): void {
  const trials = readTrials(table, space, flags.target ?? resultColumn(table, space), withWarnings(flags));
  // Results go first, since telling a trial ends a pending one at the same point.
  for (const pending of [false, true]) {
    for (const [i, { params, outcome }] of trials.entries()) {
      if (pending !== (outcome === 'pending')) continue;
      const told = typeof outcome === 'number' ? outcome : outcome === 'infeasible' ? { feasible: false } : null;
      atLine(table, i, () => (pending ? search.reserve(params) : search.tell(params, told)));
    }
  }
  for (const state of ['failed', 'pending']) {
    const lines = table.lines.filter((_, i) => trials[i].outcome === state);
    if (lines.length > 0) warn(`Took ${count(lines.length, 'trial')} as ${state}, at line ${some(lines)}.`);
  }
}

export async function suggest(path: string | undefined, flags: SuggestFlags): Promise<void> {
  const { target, maximize, repeats, seed } = flags;
  const settings = withWarnings(flags);
  const space = await readSpace(flags, settings);
  const { names, description } = space;
  const search = new BayesianOptimizer({
    space: description,
    constraints: space.constraints?.description,
    repeats,
    seed,
    direction: maximize ? 'maximize' : 'minimize',
  });
  if (path !== undefined)
    replay(search, await loadTable(path, [...names, target ?? []].flat(), settings), space, flags);
  const suggestions = await withProgress('Searching', () => search.ask(flags.count));
  if (flags.json) return printResult(flags, { suggestions, best: search.best ?? null }, []);
  const rows = suggestions.map((params) =>
    names.map((name) => (Object.hasOwn(params, name) ? choiceText((params as Record<string, never>)[name]) : '')),
  );
  process.stdout.write(formatCsv([names, ...rows]));
}
