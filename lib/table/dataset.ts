// Records as examples: to learn from, which decides their schema, or to score a model on, under that model's.

import { pickPoints, type Shaped, span } from '../data/arrays.js';
import { kindOf } from '../data/cells/kinds.js';
import { CellReader, type SpellingSettings } from '../data/cells/reader.js';
import type { Records } from '../data/records.js';
import type { ColumnEncoding, TableSchema } from '../data/schema.js';
import { count } from '../data/words.js';
import { describe, invalidInput } from '../errors.js';
import { inferClasses, inferInputs, inferLocation, inferPlaceholder } from './infer.js';
import {
  type Column,
  type Examples,
  gapIn,
  type Input,
  inputsOf,
  pointsOf,
  readColumns,
  rowsWithGaps,
  targetsOf,
} from './inputs.js';
import type { Field, Settings } from './options.js';

export interface Dataset extends Examples {
  readonly schema: TableSchema;
  /** The record that each example came from. */
  readonly rows: Int32Array;
}

/** Fewer blanks than this are too few to learn from. */
const LEAST_BLANKS = 3;

export function pickExamples({ X, Y }: Examples, rows: ArrayLike<number>): Examples {
  return { X: pickPoints(X, rows), Y: pickPoints(Y, rows) };
}

export function medianAmong(values: Float64Array): number {
  const sorted = values.filter((value) => !Number.isNaN(value)).sort();
  return sorted[(sorted.length - 1) >> 1] / 2 + sorted[sorted.length >> 1] / 2;
}

function targetColumns({ classes, field }: Pick<TableSchema, 'classes' | 'field'>, names: readonly string[]): Column[] {
  return (field ? [] : names).map((name) =>
    classes ? { name, kind: 'category', categories: classes } : { name, kind: 'number' },
  );
}

function requireField({ values: { data, shape }, source }: Field, records: Records): void {
  if (shape[0] !== records.length) {
    const has = `${records.header.source} has ${count(records.length, 'row')}`;
    throw invalidInput(`${source} has the shape (${shape.join(', ')}), but ${has}. Put the rows first.`);
  }
  const bad = data.findIndex((value) => !Number.isFinite(value));
  if (bad < 0) return;
  const row = Math.floor(bad / (data.length / shape[0]));
  throw invalidInput(`${source} has ${data[bad]} in its row ${row}, from 0. A field needs every value.`);
}

/** The examples among some columns' values, which leave out the rows that have no target or are to be dropped. */
function gather(
  records: Records,
  inputs: { columns: readonly Input[]; values: readonly Float64Array[]; fill: boolean },
  targets: { columns: readonly Column[]; values: readonly Float64Array[]; field?: Field },
  { missing, warn }: Pick<Settings, 'missing' | 'warn'>,
): Examples & { rows: Int32Array } {
  const gaps = rowsWithGaps(records, inputs.columns, inputs.values, missing);
  const { columns, values, field } = targets;
  if (field) requireField(field, records);
  const hasTarget = (i: number) => field !== undefined || values.some((y) => !Number.isNaN(y[i]));
  const isUsable = (i: number) => hasTarget(i) && !(missing === 'drop' && gaps.has(i));
  const all = span(0, records.length);
  const [rows, first] = [all.filter(isUsable), all.findIndex((i) => !isUsable(i))];
  if (first >= 0 && columns.length === 1 && missing === 'error')
    throw records.fault(
      first,
      columns[0].name,
      `${gapIn(records)(columns[0], first)}. Correct it, or pass \`missing: 'drop'\`.`,
    );
  if (rows.length === 0)
    throw invalidInput(`${records.header.source} has no row with a target and its inputs. Check its columns.`);
  if (first >= 0)
    warn(`For missing values, left out ${count(all.length - rows.length, 'row')}, from ${records.placeOf(first)}.`);
  const filled = missing === 'fill' ? rows.filter((i) => gaps.has(i)) : [];
  if (filled.length > 0)
    warn(`Filled the missing inputs of ${count(filled.length, 'row')}, from ${records.placeOf(filled[0])}.`);

  const width = values.length;
  const Y: Shaped = field?.values ?? {
    data: new Float64Array(all.length * width).map((_, at) => values[at % width][Math.floor(at / width)]),
    shape: [all.length, width],
  };
  const whole = { X: pointsOf(inputs.columns, inputs.values, inputs.fill), Y };
  return { ...(first < 0 ? whole : pickExamples(whole, rows)), rows };
}

/** Examples to learn from. `coded` says whether the model has a kernel for categories, and so is of format 2. */
export function readDataset(records: Records, settings: Settings, coded: boolean): Dataset {
  const { target, field, missing, warn } = settings;
  const { source } = records.header;
  if (records.length === 0) throw invalidInput(`${source} has no rows. Pass at least one.`);
  const targets = field ? [] : [...new Set([target].flat())];
  const labelling = inferClasses(records, targets, settings);
  const columns = inferInputs(records, targets, coded, settings);
  const empty = targets.find((name) => kindOf(records.cells(name)) === 'empty' && !labelling.classes);
  if (empty) throw invalidInput(`The target ${describe(empty)} has no values in ${source}. Add some, or leave it out.`);

  const outputs = targetColumns({ ...labelling, field: field?.values.shape }, targets);
  const reader = new CellReader(settings);
  const values = readColumns(records, [...columns, ...outputs], reader);
  const placeholders = [...columns, ...outputs].map(({ name, kind }, j) => {
    const placeholder = coded && kind === 'number' && !missing ? inferPlaceholder(values[j]) : undefined;
    if (placeholder === undefined) return undefined;
    warn(`In column ${describe(name)}, ${placeholder} is far from the rest, and is read as a blank.`);
    values[j] = values[j].map((value) => (value === placeholder ? Number.NaN : value));
    return placeholder;
  });
  const observed = values.splice(columns.length);
  const encodings = columns.map(({ name, ...encoding }, j): ColumnEncoding => {
    if (encoding.kind === 'category') return encoding;
    const blanks = values[j].filter(Number.isNaN).length;
    if (blanks === records.length)
      throw records.fault(0, name, 'the cell is empty, as are all in its column. Add values.');
    const flagged = (!missing && blanks >= LEAST_BLANKS) || undefined;
    return {
      ...encoding,
      median: medianAmong(values[j]),
      ...reader.spellingOf(name),
      flagged,
      placeholder: placeholders[j],
    };
  });
  const isNew = (encoding: ColumnEncoding) =>
    encoding.kind !== 'category' && (encoding.flagged || encoding.convention === 'ymd');
  const schema: TableSchema = {
    inputs: columns.map(({ name }) => name),
    target: field ? field.name : targets[0],
    targets: typeof target === 'string' ? undefined : targets,
    encodings,
    ...labelling,
    field: field?.values.shape.slice(1),
    missing,
    location: coded ? inferLocation(columns, values, settings) : undefined,
    format: coded || labelling.labels || encodings.some(isNew) ? 2 : undefined,
  };
  const inputs = { columns: inputsOf(schema), values, fill: true };
  return { schema, ...gather(records, inputs, { columns: outputs, values: observed, field }, settings) };
}

/** Examples under a model's schema. An input that the model has no way to take is NaN, unless it is to be filled. */
export function readExamples(
  records: Records,
  schema: TableSchema,
  inputs: readonly Input[],
  settings: SpellingSettings & Pick<Settings, 'missing' | 'field'>,
): Dataset {
  const { missing = schema.missing, field, warn } = settings;
  const outputs = targetColumns(schema, targetsOf(schema));
  const values = readColumns(records, [...inputs, ...outputs], new CellReader(settings));
  const observed = values.splice(inputs.length);
  const given = { columns: inputs, values, fill: missing === 'fill' };
  return { schema, ...gather(records, given, { columns: outputs, values: observed, field }, { missing, warn }) };
}
