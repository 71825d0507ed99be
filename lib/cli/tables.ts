// Flags and files as what `TableModel` takes.

import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { nameOf } from '../data/files/bytes.js';
import { NPY_EXTENSION } from '../data/files/npy.js';
import { loadRows } from '../data/files/open.js';
import type { ReadOptions } from '../data/files/settings.js';
import type { Table } from '../data/files/table.js';
import { readNpy } from '../data/index.js';
import { count, some } from '../data/words.js';
import { describe, invalidOption } from '../errors.js';
import { seriesTime } from '../forecast/resemblance.js';
import { readDataset, readExamples } from '../table/dataset.js';
import type { Fitted } from '../table/fitted.js';
import { type Examples, targetsOf } from '../table/inputs.js';
import { isSearched } from '../table/learn/index.js';
import type { Field, FoldOptions, TableOptions } from '../table/options.js';
import type { Assessment } from '../table/scores.js';
import { TableModel } from '../table/table-model.js';
import { assessFolds, assessModel, assignFolds, DEFAULT_FOLDS } from '../table/validation.js';
import { placed } from '../tensor/device.js';
import type { OutputFlags } from './output.js';
import { statusOf, warn, withProgress, withWarnings } from './terminal.js';

type Lists = Partial<Record<'target' | 'inputs' | 'ignore' | 'categorical', string[]>> & {
  location?: string[] | false;
};

export type TableFlags = ReadOptions &
  OutputFlags &
  FoldOptions &
  Lists &
  Pick<TableOptions, 'missing' | 'model' | 'kernel' | 'solver' | 'seed' | 'device'>;

/** Rows that a model had not seen, its forecasts of them, and where those came from in words. */
export type Scored = Assessment & Examples & { readonly caption: string };

const FITTING_FLAGS = [
  'model',
  'kernel',
  'solver',
  'inputs',
  'ignore',
  'categorical',
  'location',
  'folds',
  'group',
  'time',
  'spatial',
] as const;

/** Whether a file starts as safetensors does: with a length in eight bytes, and then JSON. A pipe is left unread. */
export async function isModelFile(path: string): Promise<boolean> {
  if (!(await stat(path).catch(() => undefined))?.isFile()) return false;
  const start = await buffer(createReadStream(path, { end: 9 })).catch(() => Buffer.alloc(0));
  return start.toString('latin1', 6) === '\0\0{"';
}

export function openModel(path: string, flags: TableFlags): Promise<TableModel> {
  const flag = FITTING_FLAGS.find((name) => flags[name] !== undefined);
  if (flag) throw invalidOption(`--${flag} does not apply to a model that is already fitted. Leave it out.`);
  return TableModel.load(path, { device: flags.device });
}

/** The array that `--target` names, if it does. */
async function readField({ header }: Table, [path, ...others]: readonly string[] = []): Promise<Field | undefined> {
  if (others.length > 0 || !NPY_EXTENSION.test(path ?? '') || header.has(path)) return undefined;
  return { name: basename(path).replace(NPY_EXTENSION, ''), source: path, values: await readNpy(path) };
}

/** A table to learn from, and the options that the flags give for it. */
export async function readTraining(path: string, flags: TableFlags): Promise<{ table: Table; options: TableOptions }> {
  const { target = [], missing, model, kernel, solver, seed, device, decimal, dateOrder } = flags;
  const read = () => loadRows(path, [...target, ...(flags.inputs ?? [])], withWarnings(flags));
  const table = await withProgress('Reading', read, path !== '-');
  const { header } = table;
  if (target.length === 0) throw invalidOption(`--target is missing. Name one of ${some(header.names, 40)}.`);
  const field = await readField(table, target);
  const targets = field ? [field.name] : [...new Set(header.listed(target))];
  const [inputs, ignore, categorical, location] = [
    flags.inputs,
    flags.ignore,
    flags.categorical,
    flags.location || undefined,
  ].map((values) => values && header.listed(values));
  const columns = { inputs, ignore, categorical, location: flags.location && (location as [string, string]) };
  const options = { missing, model, kernel, solver, seed, device, decimal, dateOrder, field, onWarning: warn };
  return { table, options: { target: targets.length > 1 ? targets : targets[0], ...columns, ...options } };
}

export function fitTable(table: Table, options: TableOptions) {
  return withProgress('Fitting', (report) =>
    TableModel.fit(table as never as Record<string, never>[], {
      ...options,
      onProgress: (progress) => report(statusOf(progress)),
    }),
  );
}

export async function scoreFolds(table: Table, options: TableOptions, flags: TableFlags) {
  const { folds = DEFAULT_FOLDS, shuffle, group, time, spatial } = flags;
  const settings = { ...options, folds, shuffle, group, time, spatial, warn };
  const data = readDataset(table, settings, isSearched(settings));
  const fold = assignFolds(table, data, settings);
  const { target, inputs, classes, field } = data.schema;
  const atRandom = shuffle !== false && !(group ?? time ?? spatial) && !classes && !field;
  const dated = atRandom && seriesTime(table, target, inputs, { ...options, warn() {} });
  if (dated) {
    warn(
      `The table is a series in ${describe(dated)}, so folds at random flatter the model, which only fills gaps in them. To judge what it says of later times, use matheron forecast --backtest.`,
    );
  }
  const scored = await withProgress('Evaluating', (report) => {
    let k = 0;
    const onProgress: TableOptions['onProgress'] = (progress) =>
      report(`fold ${k + 1}, ${statusOf(progress)}`, k / folds);
    return placed(options, () => assessFolds(data, fold, { ...settings, onProgress }, (next) => (k = next)));
  });
  const how = group ?? time ?? (spatial ? 'blocks of the map' : undefined);
  const caption = `${count(scored.X.shape[0], 'row')}, cross-validated in ${folds} folds${how ? ` by ${how}` : ''}`;
  return { ...scored, schema: data.schema, caption };
}

/** A model that a program saved has no names, so `--target` must give its target's. */
export async function scoreSaved(fitted: Fitted, path: string, flags: TableFlags) {
  const known = fitted.model.table;
  const target = flags.target ?? (known && !known.field ? targetsOf(known) : undefined);
  if (!target)
    throw invalidOption(`--target is missing. Name the ${known ? '.npy file' : 'column'} of the observed values.`);
  const settings = withWarnings(flags);
  const table = await loadRows(path, [...target, ...(known?.inputs ?? [])], settings);
  const field = await readField(table, target);
  const targets = field ? [] : table.header.listed(target);
  const schema = {
    ...fitted.schema,
    target: targets[0] ?? fitted.schema.target,
    targets: targets.length > 1 ? targets : undefined,
    field: field?.values.shape.slice(1),
  };
  const examples = readExamples(table, schema, fitted.inputsIn(table, targets), { ...settings, field });
  const assessment = await withProgress('Predicting', () => assessModel(fitted, examples, settings));
  return { ...examples, ...assessment, caption: `${count(examples.X.shape[0], 'row')} of ${nameOf(path)}` };
}
