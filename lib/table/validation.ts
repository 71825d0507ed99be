// Forecasts of rows that a model has not seen: those of another table, or each fold of its own.

import { joinAll, pickPoints, pickRows, span } from '../data/arrays.js';
import { timesOf } from '../data/cells/kinds.js';
import { labelOf } from '../data/cells/names.js';
import { mapNamed } from '../data/named.js';
import type { Records } from '../data/records.js';
import { count } from '../data/words.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { borrowing } from '../gp/context.js';
import { blocksOf, dealFolds, dealGroups, periodsOf, strataOf } from '../gp/cross-validation.js';
import { type Dataset, pickExamples } from './dataset.js';
import { Fitted } from './fitted.js';
import { columnAt, type Examples, inputsOf } from './inputs.js';
import { learn } from './learn/index.js';
import type { FoldOptions, Settings } from './options.js';
import { type Assessed, type Assessment, assess, assessBaseline } from './scores.js';

export const DEFAULT_FOLDS = 5;
/** A fold of a map has about this many blocks, so that it is not one corner. */
const BLOCKS_PER_FOLD = 6;

/** The baseline learns from the model's training targets or, if it keeps none, from those being scored. */
export async function assessModel(
  fitted: Fitted,
  { X, Y }: Examples,
  run: Pick<Settings, 'signal' | 'warn'>,
): Promise<Assessment> {
  const { classes } = fitted.schema;
  const forecast = await fitted.forecast(X, run);
  const [rows] = X.shape;
  const [expected, found] = [classes ? 1 : forecast.mean.length / rows, Y.data.length / rows];
  if (expected !== found)
    throw invalidInput(
      `The model predicts ${count(expected, 'value')} for a row, but options.target gives ${found}. Match them.`,
    );
  return {
    Y,
    model: assess(Y, forecast, classes !== undefined, (at) => fitted.outcome(forecast, at)),
    baseline: assessBaseline(Y, fitted.training?.Y ?? Y, classes),
  };
}

/** Each example's fold. In time, the first period is in none, and is -1. */
export function assignFolds(
  records: Records,
  { X, Y, schema, rows }: Dataset,
  options: FoldOptions & Settings,
): Int32Array {
  const { folds = DEFAULT_FOLDS, shuffle = true, seed = 0, group, time, spatial } = options;
  if ([group !== undefined, time !== undefined, spatial, !shuffle].filter(Boolean).length > 1)
    throw invalidOption(
      'Folds can follow only one of options.group, options.time, options.spatial and `shuffle: false`.',
    );
  let fold: Int32Array;
  if (time !== undefined) {
    const times = pickRows(timesOf(records, time, options).values, 1, rows);
    if (times.includes(Number.NaN))
      throw records.fault(rows[times.findIndex(Number.isNaN)], time, 'the time is missing. Add it.');
    fold = periodsOf(times, folds + 1).map((period) => period - 1);
  } else if (group !== undefined) {
    const cells = records.cells(group);
    fold = dealGroups(
      Array.from(rows, (row) => labelOf(cells[row])),
      folds,
      seed,
    );
  } else if (spatial) {
    const axes = inputsOf(schema).filter(({ name }) => schema.location?.includes(name));
    if (axes.length === 0)
      throw invalidOption('options.spatial needs a longitude and a latitude. Name them in options.location.');
    fold = dealGroups(
      blocksOf(
        axes.map(({ start }) => columnAt(X, start)),
        BLOCKS_PER_FOLD * folds,
      ),
      folds,
      seed,
    );
  } else fold = dealFolds(strataOf(Y, schema.classes !== undefined), folds, shuffle, seed);
  if (new Set(fold).size === folds + Number(time !== undefined)) return fold;
  const what = group ?? time;
  const few = what === undefined ? count(rows.length, 'row') : `The values of ${describe(what)}`;
  throw invalidInput(`${few} cannot make ${folds} folds. Add rows, or lower options.folds.`);
}

function requireLearnable({ Y: { data } }: Examples, { classes, target, targets = [] }: Dataset['schema']): void {
  const unseen = (_: string, t: number) => data.every((value, at) => at % targets.length !== t || Number.isNaN(value));
  const lacking = classes && new Set(data).size < 2 ? target : targets.find(unseen);
  if (lacking === undefined) return;
  throw invalidInput(`Without one of the folds, ${describe(lacking)} has too few values to learn from. Add rows.`);
}

/** The same examples, in which any category that the training rows lack is unknown. */
function withUnseenMarked({ X, Y }: Examples, training: Examples, schema: Dataset['schema']): Examples {
  const [data, d] = [X.data.slice(), X.shape[1]];
  for (const input of inputsOf(schema)) {
    if (input.kind !== 'category' || !input.coded) continue;
    const seen = new Set(columnAt(training.X, input.start));
    for (let at = input.start; at < data.length; at += d) if (!seen.has(data[at])) data[at] = Number.NaN;
  }
  return { X: { data, shape: X.shape }, Y };
}

/** Forecasts each fold from a model that is chosen and fitted without it. The rows are in the order of their folds. */
export async function assessFolds(
  data: Dataset,
  fold: Int32Array,
  settings: Settings & FoldOptions,
  onFold?: (fold: number) => void,
): Promise<Assessment & Examples & { type: string }> {
  const { schema } = data;
  const all = span(0, fold.length);
  const parts: (Assessment & { held: Int32Array; type: string })[] = [];
  // Each fold meets the same faults, in slightly different numbers, so the first to meet one speaks for all.
  const firstToSay = new Map<string, number>();
  for (let k = 0; fold.includes(k); k++) {
    onFold?.(k);
    const warn = (message: string): void => {
      const kind = message.replace(/\b\d[\d,.]*/g, '');
      if (!firstToSay.has(kind)) firstToSay.set(kind, k);
      if (firstToSay.get(kind) === k) settings.warn(message);
    };
    const held = all.filter((i) => fold[i] === k);
    const training = pickExamples(
      data,
      all.filter((i) => (settings.time === undefined ? fold[i] !== k : fold[i] < k)),
    );
    requireLearnable(training, schema);
    const part = await borrowing((await learn(training, schema, { ...settings, warn })).model, async (model) => {
      const fitted = await Fitted.of(model);
      const examples = withUnseenMarked(pickExamples(data, held), training, schema);
      const baseline = assessBaseline(examples.Y, training.Y, schema.classes);
      return { ...(await assessModel(fitted, examples, settings)), baseline, held, type: fitted.type };
    });
    parts.push(part);
  }
  const order = parts.flatMap(({ held }) => [...held]);
  const joined = (who: 'model' | 'baseline') =>
    mapNamed({ ...parts[0][who] }, (_, name) =>
      joinAll(parts.map((part) => part[who][name as keyof Assessed])),
    ) as unknown as Assessed;
  return {
    X: pickPoints(data.X, order),
    Y: pickPoints(data.Y, order),
    model: joined('model'),
    baseline: joined('baseline'),
    type: parts[0].type,
  };
}
