import { pickPoints, type Shaped } from '../../data/arrays.js';
import { CellReader } from '../../data/cells/reader.js';
import { encodeNpy } from '../../data/files/npy.js';
import { openTable } from '../../data/files/open.js';
import type { ReadOptions } from '../../data/files/settings.js';
import { noData, type OpenTable, type Row, Table } from '../../data/files/table.js';
import { sizeOf } from '../../data/shape.js';
import { count } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import type { Model } from '../../gp/model.js';
import type { TableSchema } from '../../io/model-file.js';
import { loadModel } from '../../models/load-model.js';
import { featuresOf, inputsOf, type MissingPolicy, readColumns, rowsWithGaps } from '../data/encode.js';
import { classesOf, type Forecast, forecast, likeliest, moments } from '../models/forecast.js';
import { type Cell, deliver, formatCsv, type OutputFlags, requireWritable } from '../output.js';
import { type Reporter, warn, withProgress, withWarnings } from '../terminal.js';

export type PredictFlags = ReadOptions & OutputFlags & { out?: string; missing?: MissingPolicy };

/** Values to predict at once, which bounds the memory for a large field. */
const BATCH_VALUES = 2 ** 18;

interface Batch {
  readonly rows: readonly Row[];
  readonly X: Shaped;
  /** Whether a row gets no prediction, for want of an input. */
  isDropped(row: number): boolean;
}

/** Columns that are added to the output. */
interface Added {
  readonly names: readonly string[];
  cells(row: number): Cell[];
}

async function* encodeBatches(
  table: OpenTable,
  schema: TableSchema,
  flags: PredictFlags,
  report: Reporter,
): AsyncGenerator<Batch> {
  const { missing = schema.missing ?? 'error' } = flags;
  const [inputs, reader] = [inputsOf(schema), new CellReader(withWarnings(flags))];
  const size = Math.ceil(BATCH_VALUES / sizeOf(schema.field ?? []));
  let [done, incomplete, firstLine] = [0, 0, 0];
  for await (const rows of table.batches) {
    const cells = new Table(table).append(rows);
    const values = readColumns(cells, inputs, reader);
    const gaps = rowsWithGaps(cells, inputs, values, missing);
    incomplete += gaps.size;
    firstLine ||= rows.find((_, i) => gaps.has(i))?.line ?? 0;
    const X = featuresOf(inputs, values, [...rows.keys()]);
    for (let start = 0; start < rows.length; start += size) {
      const part = rows.slice(start, start + size);
      const isDropped = (row: number) => missing === 'drop' && gaps.has(start + row);
      yield {
        rows: part,
        X: pickPoints(
          X,
          Array.from(part.keys(), (i) => start + i),
        ),
        isDropped,
      };
      done += part.length;
      report(count(done, 'row'));
    }
  }
  if (done === 0) throw noData(table.header.source);
  if (incomplete === 0) return;
  const what = missing === 'drop' ? 'There is no prediction for' : 'Filled the inputs of';
  warn(`${what} ${count(incomplete, 'row')} with a missing value or a new category, the first at line ${firstLine}.`);
}

/** `T_mean` and `T_sd` for each target. Outputs with no names are numbered from 1 along each axis. */
function momentColumns({ target, targets }: TableSchema, { mean, variance, shape: [, ...axes] }: Forecast): Added {
  const numbered = (names: string[], length: number) =>
    names.flatMap((name) => Array.from({ length }, (_, k) => `${name}_${k + 1}`));
  const outputs = targets ?? axes.reduce(numbered, [target]);
  return {
    names: outputs.flatMap((name) => [`${name}_mean`, `${name}_sd`]),
    cells: (row) =>
      outputs.flatMap((_, t) => [mean[row * outputs.length + t], Math.sqrt(variance[row * outputs.length + t])]),
  };
}

function classColumns(target: string, classes: readonly string[], predicted: Forecast): Added {
  return {
    names: [`${target}_class`, ...classes.map((label) => `${target}_p_${label}`)],
    cells: (row) => [
      classes[likeliest(predicted, row)],
      ...predicted.mean.subarray(row * classes.length, (row + 1) * classes.length),
    ],
  };
}

async function addedColumns(model: Model, schema: TableSchema, X: Shaped): Promise<Added[]> {
  const [classes, predicted] = [classesOf(model), await forecast(model, X, warn)];
  if (!classes) return [momentColumns(schema, predicted)];
  // Two classes that a program saved also give their one latent function.
  const latent = !model.table && classes.length === 2 ? [momentColumns(schema, await moments(model, X, warn))] : [];
  return [...latent, classColumns(schema.target, classes, predicted)];
}

async function* formatRows(
  model: Model,
  schema: TableSchema,
  { header }: OpenTable,
  batches: AsyncIterable<Batch>,
  json = false,
): AsyncGenerator<string> {
  let first = true;
  for await (const { rows, X, isDropped } of batches) {
    const added = await addedColumns(model, schema, X);
    const names = header.names.concat(...added.map((columns) => columns.names));
    const records = rows.map(({ cells }, i) =>
      (cells as Cell[]).concat(
        ...added.map((columns) => (isDropped(i) ? columns.names.map(() => null) : columns.cells(i))),
      ),
    );
    const asObject = (record: Cell[]) => JSON.stringify(Object.fromEntries(names.map((name, j) => [name, record[j]])));
    yield json
      ? `${first ? '[' : ','}\n${records.map(asObject).join(',\n')}`
      : formatCsv(first ? [names, ...records] : records);
    first = false;
  }
  if (json) yield '\n]\n';
}

/** The means in `out`, and the standard deviations beside it. */
async function saveArrays(model: Model, batches: AsyncIterable<Batch>, out: string, sdOut: string): Promise<void> {
  const [means, sds]: Float64Array[][] = [[], []];
  let shape = [0];
  for await (const { X, isDropped } of batches) {
    const predicted = await forecast(model, X, warn);
    const [rows, ...axes] = predicted.shape;
    const width = sizeOf(axes);
    const blanked = (value: number, at: number) => (isDropped(Math.floor(at / width)) ? Number.NaN : value);
    means.push(predicted.mean.map(blanked));
    sds.push(predicted.variance.map(Math.sqrt).map(blanked));
    shape = [shape[0] + rows, ...axes];
  }
  await deliver(sdOut, encodeNpy(sds, shape));
  await deliver(out, encodeNpy(means, shape));
}

export async function predict(modelPath: string, path: string, flags: PredictFlags): Promise<void> {
  const { out, json } = flags;
  const sdOut = out?.match(/\.npy$/i) && out.replace(/\.npy$/i, '_sd$&');
  for (const file of [out, sdOut]) if (file) await requireWritable(file, [modelPath, path]);
  const model = await loadModel<Model>(modelPath);
  if (sdOut && (json || classesOf(model))) {
    throw invalidOption(`A .npy file cannot hold ${json ? 'JSON' : 'classes'}. Give --out another extension.`);
  }
  if (flags.missing === 'fill' && !model.table?.encodings) {
    throw invalidOption(`${modelPath} keeps no typical values to fill in. Pass --missing drop, or fit it again.`);
  }
  for (const warning of model.report.warnings) warn(warning);
  const table = await openTable(path, model.table?.inputs ?? [], withWarnings(flags));
  // A model that a program saved has no column names, so it takes the file's columns in order.
  const schema = model.table ?? { inputs: table.header.names, target: 'y' };
  const work = (report: Reporter) => {
    const batches = encodeBatches(table, schema, flags, report);
    if (out && sdOut) return saveArrays(model, batches, out, sdOut);
    return deliver(out, formatRows(model, schema, table, batches, json));
  };
  await withProgress('Predicting', work, out !== undefined || !process.stdout.isTTY);
}
