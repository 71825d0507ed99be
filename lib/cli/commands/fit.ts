import type { ReadOptions } from '../../data/files/settings.js';
import { count, some } from '../../data/words.js';
import { describe } from '../../errors.js';
import type { TableSchema } from '../../io/model-file.js';
import { type ColumnFlags, type Dataset, readDataset } from '../data/dataset.js';
import { inputsOf, targetsOf } from '../data/encode.js';
import { chooseModel, type ModelFlags } from '../models/choose.js';
import { type OutputFlags, printResult, requireWritable, writing } from '../output.js';
import { statusOf, warn, withProgress, withWarnings } from '../terminal.js';

export type FitFlags = ReadOptions & ColumnFlags & ModelFlags & OutputFlags & { out: string };

/** A target of whole numbers with no more values than this may be meant as classes. */
const FEW_VALUES = 10;

/** A sentence for each column that is not taken as a number. */
export function describeEncodings(schema: TableSchema): string[] {
  return inputsOf(schema).flatMap((input) => {
    const column = `Column ${describe(input.name)}`;
    if (input.kind === 'date') return `${column} is dates, taken as time in days.`;
    if (input.kind !== 'category') return [];
    return `${column} is ${count(input.width, 'category', 'categories')}: ${some(input.categories.map((label) => label || '(missing)'))}.`;
  });
}

function hintAtClasses({ Y, schema: { classes, targets, field, target } }: Dataset): string[] {
  if (classes || targets || field || !Y.data.every(Number.isInteger)) return [];
  const { size } = new Set(Y.data);
  if (size < 2 || size > Math.min(FEW_VALUES, Y.data.length / 2)) return [];
  return [`The target ${describe(target)} has only ${size} values. If they are classes, pass --model classifier.`];
}

export async function fit(path: string, flags: FitFlags): Promise<void> {
  const { out } = flags;
  await requireWritable(out, [path, ...(flags.target ?? []).filter((target) => /\.npy/i.test(target))]);
  const data = await withProgress('Reading', () => readDataset(path, withWarnings(flags)), path !== '-');
  const { schema } = data;
  const choice = chooseModel(data, flags);
  const model = await withProgress(`Fitting ${choice.type}`, (report) =>
    choice.fit(data, (progress) => report(statusOf(progress))),
  );
  await writing(() => model.save(out));
  for (const warning of model.report.warnings) warn(warning);

  const [rows, targets] = [data.X.shape[0], targetsOf(schema)];
  const { logMarginalLikelihood } = model;
  printResult(
    flags,
    { model: choice.type, reason: choice.reason, rows, ...schema, targets, logMarginalLikelihood, out },
    [
      `Fitted ${targets.join(', ')} from ${schema.inputs.length} columns and ${rows} rows. Saved the model to ${out}.`,
      `The model is ${choice.type} (--model ${choice.name}), because ${choice.reason}.`,
      ...describeEncodings(schema),
      ...hintAtClasses(data),
    ],
  );
}
