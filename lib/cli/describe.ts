// A model and its scores, in a few lines.

import type { Choice, TableSchema } from '../data/schema.js';
import { count, percent, rounded, some } from '../data/words.js';
import { inputsOf } from '../table/inputs.js';
import type { ClassScores, Evaluation, NumberScores } from '../table/scores.js';
import { inFlags } from './terminal.js';

export const BASELINE = 'The baseline ignores the inputs.';

/** A sentence for each kind of column that is not taken as a plain number. */
export function describeColumns(schema: TableSchema): string[] {
  const inputs = inputsOf(schema);
  const kinds = {
    'as categories': inputs.filter(({ kind }) => kind === 'category'),
    'as dates': inputs.filter(({ kind }) => kind === 'date'),
    'as a location': inputs.filter(({ name }) => schema.location?.includes(name)),
    'with blanks that count as information': inputs.filter((input) => input.kind !== 'category' && input.flagged),
  };
  return Object.entries(kinds).flatMap(([how, found]) =>
    found.length > 0
      ? `It takes ${count(found.length, 'column')} ${how}: ${some(
          found.map(({ name }) => name),
          4,
        )}.`
      : [],
  );
}

export function describeChoices(choices: readonly Choice[]): string[] {
  return choices.map(({ choice, reason }) => inFlags(`  ${choice}, since ${reason}.`));
}

const inUnits = (value: number) => rounded(value, 4);
const inDecimals = (value: number) => value.toFixed(3);

const SCORES: Readonly<Record<string, readonly [label: string, format: (value: number) => string, better: string]>> = {
  rmse: ['RMSE', inUnits, 'lower'],
  mae: ['mean absolute error', inUnits, 'lower'],
  crps: ['CRPS', inUnits, 'lower'],
  accuracy: ['accuracy', percent, 'higher'],
  auc: ['AUC', inDecimals, 'higher'],
  logDensity: ['mean log density', inDecimals, 'higher'],
  coverage: ['95% interval coverage', percent, 'near 95%'],
  coverageByFifth: ['  in its worst fifth', percent, 'near 95%'],
};

/** A heading, then a row for each score. */
export function scoreTable([target, scores]: [string, Evaluation<NumberScores | ClassScores>]): string[][] {
  const rows = Object.entries(SCORES).flatMap(([key, [label, format, better]]) => {
    const shown = (all: object) => format(Math.min(...[all[key as keyof typeof all]].flat()));
    return key in scores ? [[label, shown(scores), shown(scores.baseline), better]] : [];
  });
  return [[target, 'model', 'baseline', 'better'], ...rows];
}
