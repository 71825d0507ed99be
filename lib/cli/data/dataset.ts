// A file as examples: to learn from, which decides its schema, or to score a model on, under that model's.

import { basename } from 'node:path';
import { pickPoints, type Shaped } from '../../data/arrays.js';
import { kindOf } from '../../data/cells/kinds.js';
import { CellReader } from '../../data/cells/reader.js';
import { NPY_EXTENSION } from '../../data/files/npy.js';
import { loadRows } from '../../data/files/open.js';
import type { ReadSettings } from '../../data/files/settings.js';
import type { Table } from '../../data/files/table.js';
import { readNpy } from '../../data/index.js';
import { count, some } from '../../data/words.js';
import { describe, invalidInput, invalidOption } from '../../errors.js';
import type { TableSchema } from '../../io/model-file.js';
import {
  type Column,
  featuresOf,
  inputsOf,
  type MissingPolicy,
  medianOf,
  readColumns,
  requireValues,
  rowsWithGaps,
  targetsOf,
} from './encode.js';
import { categoriesOf, isIdentifier } from './infer.js';

export interface ColumnFlags {
  /** Columns, or the path of an array with a field for each row. */
  target?: string[];
  inputs?: string[];
  ignore?: string[];
  categorical?: string[];
  missing?: MissingPolicy;
  /** Only `classifier` matters here: it makes classes of any target. */
  model?: string;
}

export type DataSettings = ColumnFlags & ReadSettings;

export interface Examples {
  readonly X: Shaped;
  /** [rows, targets] with NaN for gaps, or [rows, ...field]. A class is its position. */
  readonly Y: Shaped;
}

export interface Dataset extends Examples {
  readonly schema: TableSchema;
}

/** The array that `--target` names, if it does. */
async function readField(table: Table, [path, ...others]: readonly string[] = []): Promise<Shaped | undefined> {
  if (others.length > 0 || !NPY_EXTENSION.test(path ?? '') || table.header.has(path)) return undefined;
  const { data, shape } = await readNpy(path);
  if (shape[0] !== table.lines.length) {
    const rows = count(table.lines.length, 'row');
    throw invalidInput(
      `${path} has the shape (${shape.join(', ')}), but ${table.header.source} has ${rows}. Put the rows first.`,
    );
  }
  const bad = data.findIndex((value) => !Number.isFinite(value));
  if (bad < 0) return { data, shape };
  const row = Math.floor(bad / (data.length / shape[0]));
  throw invalidInput(`${path} has ${data[bad]} in its row ${row}, from 0. A field needs every value.`);
}

function inferInputs(
  table: Table,
  targets: readonly string[],
  labelled: ReadonlySet<number>,
  settings: DataSettings,
): Column[] {
  const { header } = table;
  const { warn } = settings;
  const positions = (names?: readonly string[]) => header.listed(names).map((name) => header.positionOf(name));
  const unwanted = new Set([...positions(targets), ...positions(settings.ignore)]);
  const offered = [...new Set(settings.inputs ? positions(settings.inputs) : header.names.keys())];
  const candidates = offered.filter((j) => !unwanted.has(j));
  if (candidates.length === 0) {
    throw invalidInput(`${header.source} has only the column ${some(targets)} to use. Add columns to predict it from.`);
  }
  const kinds = candidates.map((j) => kindOf(table.cellsAt(j)));
  const allEmpty = kinds.every((kind) => kind === 'empty');
  const columns = candidates.flatMap((j, k): Column | [] => {
    const [name, kind] = [header.names[j], kinds[k]];
    if (kind === 'empty' && !allEmpty) {
      if (name !== '') warn(`Column ${describe(name)} is left out, since it is empty.`);
      return [];
    }
    if (name === '')
      warn(`Column ${j + 1} has no name, and is an input. If it only counts the rows, pass --ignore "".`);
    if (kind !== 'category' && !labelled.has(j)) return { name, kind: kind === 'date' ? kind : 'number' };
    const categories = categoriesOf(table, name, labelled.has(j), warn);
    const asked = labelled.has(j) || settings.inputs;
    if (asked || (categories.length > 1 && !isIdentifier(categories, table.lines.length))) {
      return { name, kind: 'category', categories };
    }
    const why = categories.length > 1 ? 'its text seldom repeats' : 'its text never changes';
    warn(`Column ${describe(name)} is left out, since ${why}. To keep it, name it in --categorical.`);
    return [];
  });
  if (columns.length > 0) return columns;
  throw invalidInput(`${header.source} has no column of numbers, dates or categories to predict from. Add one.`);
}

function inferClasses(
  table: Table,
  targets: readonly string[],
  labelled: ReadonlySet<number>,
  settings: DataSettings,
): string[] | undefined {
  const asked = (name: string) => labelled.has(table.header.positionOf(name));
  const name = targets.find(
    (name) => settings.model === 'classifier' || asked(name) || kindOf(table.cells(name)) === 'category',
  );
  if (name === undefined) return undefined;
  if (targets.length > 1) {
    throw invalidOption(`The target ${describe(name)} has classes, and several targets must be numbers. Fit it alone.`);
  }
  const classes = categoriesOf(table, name, asked(name), settings.warn).filter(Boolean);
  if (!asked(name) && classes.length > 2 && isIdentifier(classes, table.lines.length)) {
    throw invalidInput(`The target ${describe(name)} seldom repeats a value, so it has no classes. Name another.`);
  }
  if (classes.length > 1) return classes;
  throw invalidInput(`The target ${describe(name)} has fewer than two classes. Add rows of another.`);
}

/** Reads the inputs and targets of the rows that can be used, and says which cannot. */
function encode(table: Table, draft: TableSchema, field: Shaped | undefined, settings: DataSettings): Dataset {
  const { missing = draft.missing ?? 'error', warn } = settings;
  const { classes } = draft;
  const targets = (field ? [] : targetsOf(draft)).map(
    (name): Column => (classes ? { name, kind: 'category', categories: classes } : { name, kind: 'number' }),
  );
  const reader = new CellReader(settings);
  const columns = inputsOf(draft);
  const values = readColumns(table, [...columns, ...targets], reader);
  const observed = values.splice(columns.length);
  const gaps = rowsWithGaps(table, columns, values, missing);
  if (targets.length === 1 && missing === 'error') requireValues(table, targets[0], observed[0], '--missing drop');

  const all = [...table.lines.keys()];
  const usable = (i: number) =>
    !(missing === 'drop' && gaps.has(i)) && (field !== undefined || observed.some((y) => !Number.isNaN(y[i])));
  const report = (rows: readonly number[], what: string): void => {
    if (rows.length > 0)
      warn(`${what} ${count(rows.length, 'row')}, at line ${some(rows.map((i) => table.lines[i]))}.`);
  };
  const rows = all.filter(usable);
  report(
    all.filter((i) => !usable(i)),
    'For missing values, left out',
  );
  report(
    rows.filter((i) => gaps.has(i)),
    'Filled the missing inputs of',
  );
  if (rows.length === 0)
    throw invalidInput(`Every row of ${table.header.source} lacks a target or an input. Check its columns.`);

  const encodings = columns.map(({ name, start: _, width: __, ...encoding }, j) =>
    encoding.kind === 'category' ? encoding : { median: medianOf(values[j]), ...reader.spellingOf(name), ...encoding },
  );
  const empty = encodings.findIndex((encoding) => 'median' in encoding && Number.isNaN(encoding.median));
  if (empty >= 0) throw invalidInput(`Column ${describe(draft.inputs[empty])} has no values to fill from. Add some.`);
  const schema = { ...draft, encodings };
  const X = featuresOf(inputsOf(schema), values, rows);
  if (field) return { schema, X, Y: rows.length < all.length ? pickPoints(field, rows) : field };
  const width = observed.length;
  const data = new Float64Array(rows.length * width).map((_, at) => observed[at % width][rows[Math.floor(at / width)]]);
  return { schema, X, Y: { data, shape: [rows.length, width] } };
}

/** Examples to learn from. */
export async function readDataset(path: string, settings: DataSettings): Promise<Dataset> {
  const { target = [], inputs: wanted = [], missing } = settings;
  const table = await loadRows(path, [...target, ...wanted], settings);
  const { header } = table;
  if (target.length === 0) throw invalidOption(`--target is missing. Name one of ${some(header.names, 40)}.`);
  const field = await readField(table, target);
  const targets = field ? [] : [...new Set(header.listed(target))];
  const labelled = new Set(header.listed(settings.categorical).map((name) => header.positionOf(name)));
  const classes = inferClasses(table, targets, labelled, settings);
  const columns = inferInputs(table, targets, labelled, settings);
  const draft: TableSchema = {
    inputs: columns.map(({ name }) => name),
    target: field ? basename(target[0]).replace(NPY_EXTENSION, '') : targets[0],
    targets: targets.length > 1 ? targets : undefined,
    encodings: columns.map(({ name: _, ...encoding }) => encoding),
    classes,
    field: field?.shape.slice(1),
    missing: missing === 'error' ? undefined : missing,
  };
  const empty = targets.length > 1 && targets.find((name) => kindOf(table.cells(name)) === 'empty');
  if (empty) throw invalidInput(`The target ${describe(empty)} has no values in ${header.source}. Leave it out.`);
  return encode(table, draft, field, settings);
}

/** Examples to score a model on. One that a program saved has no schema, and takes the other columns in order. */
export async function readExamples(
  path: string,
  saved: { readonly schema?: TableSchema; readonly classes?: readonly string[] },
  settings: DataSettings,
): Promise<Dataset> {
  const { schema, classes } = saved;
  const target = settings.target ?? (schema && !schema.field ? targetsOf(schema) : undefined);
  if (!target) {
    throw invalidOption(`--target is missing. Name the ${schema ? '.npy file' : 'column'} of the observed values.`);
  }
  const table = await loadRows(path, [...target, ...(schema?.inputs ?? [])], settings);
  const { header } = table;
  const field = await readField(table, target);
  const targets = field ? [] : header.listed(target);
  const taken = new Set(targets.map((name) => header.positionOf(name)));
  const draft: TableSchema = {
    ...(schema ?? { inputs: header.names.filter((_, j) => !taken.has(j)), classes }),
    target: targets[0] ?? schema?.target ?? 'y',
    targets: targets.length > 1 ? targets : undefined,
    field: field?.shape.slice(1),
  };
  return encode(table, draft, field, settings);
}
