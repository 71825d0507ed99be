import { count } from '../../data/words.js';
import { describe } from '../../errors.js';
import type { Fitted } from '../../table/fitted.js';
import { describeChoices, describeColumns } from '../describe.js';
import { printResult, requireWritable, writing } from '../output.js';
import { fitTable, readTraining, type TableFlags } from '../tables.js';
import { inFlags } from '../terminal.js';

/** A target of whole numbers with no more values than this may be meant as classes. */
const FEW_VALUES = 10;

function hintAtClasses({ training, schema: { classes, targets, field, target } }: Fitted): string[] {
  if (classes || targets || field || !training?.Y.data.every(Number.isInteger)) return [];
  const { size } = new Set(training.Y.data);
  if (size < 2 || size > Math.min(FEW_VALUES, training.Y.data.length / 2)) return [];
  return [`The target ${describe(target)} has only ${size} values. If they are classes, pass --model classifier.`];
}

export async function fit(path: string, flags: TableFlags & { out: string }): Promise<void> {
  const { out } = flags;
  await requireWritable(out, [path, ...(flags.target ?? []).filter((target) => /\.npy/i.test(target))]);
  const { table, options } = await readTraining(path, flags);
  const model = await fitTable(table, options);
  await writing(() => model.save(out));

  const { fitted, summary } = model;
  const { rows, targets, choices } = summary;
  const { calibrations: _, ...schema } = fitted.schema;
  const [reason, { logMarginalLikelihood }] = [inFlags(choices[0].reason), fitted.model];
  printResult(flags, { model: summary.model, reason, rows, ...schema, targets, logMarginalLikelihood, out }, [
    `Fitted ${targets.join(', ')} from ${count(schema.inputs.length, 'column')} and ${rows} rows. Saved the model to ${out}.`,
    ...describeColumns(schema),
    `The model is ${summary.model}, because ${reason}.${choices.length > 1 ? ' It has:' : ''}`,
    ...describeChoices(choices.slice(1)),
    ...hintAtClasses(fitted),
  ]);
}
