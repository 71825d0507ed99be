// A model for some examples: one that a search finds, or the one that the options name.

import { span } from '../../data/arrays.js';
import { copiesAmong, repeatedPoints } from '../../data/copies.js';
import type { TableSchema } from '../../data/schema.js';
import { count } from '../../data/words.js';
import { pickExamples } from '../dataset.js';
import type { Examples } from '../inputs.js';
import type { Settings } from '../options.js';
import { learnClasses } from './classes.js';
import { learnNamed } from './named.js';
import { learnNumbers } from './numbers.js';
import type { Learned } from './search.js';
import { learnSeveral } from './several.js';

/** `classifier` may only be saying that a target of numbers has classes, and leaves the rest to the search. */
export function isSearched({ model = 'auto', kernel, solver, field }: Omit<Settings, 'warn'>): boolean {
  return (model === 'auto' || model === 'classifier') && kernel === undefined && solver === undefined && !field;
}

/** A copy of a row would be its own perfect predictor, and make every interval too narrow. */
function withoutCopies(examples: Examples, { warn }: Settings): Examples {
  const copies = new Set(copiesAmong(repeatedPoints(examples.X), examples.Y.data));
  if (copies.size === 0) return examples;
  warn(`Left out ${count(copies.size, 'row')} whose inputs and target are both a copy of another's.`);
  return pickExamples(
    examples,
    span(0, examples.X.shape[0]).filter((row) => !copies.has(row)),
  );
}

/** The model's `table` is the schema, with what the search has added to it. */
export async function learn(examples: Examples, schema: TableSchema, settings: Settings): Promise<Learned> {
  const one = !schema.classes && examples.Y.shape[1] === 1;
  const learner = !isSearched(settings)
    ? learnNamed
    : one
      ? learnNumbers
      : schema.classes
        ? learnClasses
        : learnSeveral;
  const { model, ...found } = await learner(
    learner === learnNumbers ? withoutCopies(examples, settings) : examples,
    schema,
    settings,
  );
  for (const warning of model.report.warnings) settings.warn(warning);
  model.table = { ...schema, ...(schema.format && found) };
  return { model, ...found };
}
