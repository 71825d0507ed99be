import { DAY_MS } from '../../data/cells/dates.js';
import { CellReader } from '../../data/cells/reader.js';
import { encodeNpy } from '../../data/files/npy.js';
import { loadRows, openTable } from '../../data/files/open.js';
import { type OpenTable, type Row, tableOf, textOf } from '../../data/files/table.js';
import { sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import type { Fitted } from '../../table/fitted.js';
import { type Forecast, likeliest, moments } from '../../table/forecast.js';
import { type Input, readColumns } from '../../table/inputs.js';
import { type NumberPrediction, numberPredictor, outputsOf } from '../../table/results.js';
import { axesOf, gridOver, typicalValues, unwrapped } from '../../table/slices.js';
import { extent } from '../charts/chart.js';
import { deliver, requireWritable } from '../output.js';
import { type Added, type Batch, encodeBatches, formatRows } from '../rows.js';
import { openModel, type TableFlags } from '../tables.js';
import { type Reporter, warn, withProgress, withWarnings } from '../terminal.js';

export type PredictFlags = TableFlags & {
  out?: string;
  level?: number;
  quantiles?: number[];
  grid?: number[];
};

/** The means and deviations of all the outputs come first. A field has bounds only if they are asked for. */
function numberColumns(
  fitted: Fitted,
  forecast: Forecast,
  { level, quantiles = [] }: PredictFlags,
  bounded = true,
): Added[] {
  const outputs =
    fitted.model.table || fitted.schema.field || !fitted.schema.targets
      ? outputsOf(fitted.schema)
      : fitted.schema.targets.map((_, t) => `y_${t + 1}`);
  const read = numberPredictor(fitted, level, quantiles);
  const predictions = Array.from(forecast.mean, (_, at) => read(forecast, at));
  const group = (suffixes: string[], cells: (prediction: NumberPrediction) => number[]): Added => ({
    names: outputs.flatMap((name) => suffixes.map((suffix) => `${name}_${suffix}`)),
    cells: (row) => predictions.slice(row * outputs.length, (row + 1) * outputs.length).flatMap(cells),
  });
  return [
    group(['mean', 'sd'], ({ mean, sd }) => [mean, sd]),
    ...(bounded && (level || !fitted.schema.field)
      ? [group(['lower', 'upper'], ({ lower, upper }) => [lower, upper])]
      : []),
    group(
      quantiles.map((each) => `q${each}`),
      (prediction) => prediction.quantiles,
    ),
  ];
}

async function addedColumns(fitted: Fitted, { X }: Batch, flags: PredictFlags): Promise<Added[]> {
  const { classes, target } = fitted.schema;
  const forecast = await fitted.forecast(X, { warn });
  if (!classes) return numberColumns(fitted, forecast, flags);
  // Two classes that a program saved also give their one latent function.
  const latent =
    !fitted.model.table && classes.length === 2
      ? numberColumns(fitted, await moments(fitted.model, X, { warn }), {}, false)
      : [];
  const cells = (row: number) => [
    classes[likeliest(forecast, row)],
    ...forecast.mean.subarray(row * classes.length, (row + 1) * classes.length),
  ];
  return [...latent, { names: [`${target}_class`, ...classes.map((label) => `${target}_p_${label}`)], cells }];
}

/** The means in `out`, and the standard deviations beside it. */
async function saveArrays(fitted: Fitted, batches: AsyncIterable<Batch>, out: string, sdOut: string): Promise<void> {
  const [means, sds]: Float64Array[][] = [[], []];
  let shape = [0];
  for await (const { X, isDropped } of batches) {
    const forecast = await fitted.forecast(X, { warn });
    const [rows, ...axes] = forecast.shape;
    const width = sizeOf(axes);
    const [mean, sd] = [0, 1].map(() => new Float64Array(rows * width).fill(Number.NaN));
    for (const at of mean.keys())
      if (!isDropped(Math.floor(at / width))) ({ mean: mean[at], sd: sd[at] } = fitted.outcome(forecast, at).moments());
    means.push(mean);
    sds.push(sd);
    shape = [shape[0] + rows, ...axes];
  }
  await deliver(sdOut, encodeNpy(sds, shape));
  await deliver(out, encodeNpy(means, shape));
}

/** The nodes of a grid over the places in a file, as a table whose other columns have typical values. */
async function gridTable({ inputs, points, schema }: Fitted, path: string, flags: PredictFlags): Promise<OpenTable> {
  const [axes, [across, up = across] = []] = [axesOf(inputs, schema.location), flags.grid];
  if (!axes || !points)
    throw invalidOption('--grid needs a model with a location, or with just two columns of numbers.');
  const settings = withWarnings(flags);
  const places = await loadRows(
    path,
    axes.map(({ name }) => name),
    settings,
  );
  const extents = readColumns(places, axes, new CellReader(settings)).map((all, k) => {
    const values = all.filter(Number.isFinite);
    if (values.length === 0)
      throw places.fault(0, axes[k].name, 'the cell is empty, as are all in its column. Add values.');
    return extent(schema.location && k === 0 ? unwrapped(values) : values);
  });
  const nodes = gridOver(extents, [across, up]);
  const spell = (input: Input, value: number): string =>
    input.kind === 'category'
      ? input.categories[value]
      : textOf(input.kind === 'date' ? new Date(value * DAY_MS) : value) + (input.unit === '%' ? '%' : '');
  const typical = typicalValues(inputs, points);
  if (inputs.length > 2) warn('The grid holds the other columns at their medians or commonest categories.');
  function* rows(): Generator<Row> {
    for (let i = 0; i < across * up; i++)
      yield {
        line: i + 1,
        cells: inputs.map((input, j) => spell(input, nodes[axes?.indexOf(input) ?? -1]?.[i] ?? typical[j])),
      };
  }
  return tableOf('The grid', schema.inputs, rows());
}

export async function predict(modelPath: string, path: string, flags: PredictFlags): Promise<void> {
  const { out, json, grid } = flags;
  const sdOut = out?.match(/\.npy$/i) && out.replace(/\.npy$/i, '_sd$&');
  for (const file of [out, sdOut]) if (file) await requireWritable(file, [modelPath, path]);
  const { fitted } = await openModel(modelPath, flags);
  const { model, schema } = fitted;
  if (sdOut && (json || schema.classes))
    throw invalidOption(`A .npy file cannot hold ${json ? 'JSON' : 'classes'}. Give --out another extension.`);
  if (schema.classes && (flags.level || flags.quantiles))
    throw invalidOption('Classes have no --level or --quantiles. Leave them out.');
  if (flags.missing === 'fill' && !schema.encodings)
    throw invalidOption(`${modelPath} keeps no typical values to fill in. Pass --missing drop, or fit it again.`);
  for (const warning of model.report.warnings) warn(warning);
  const table = grid
    ? await gridTable(fitted, path, flags)
    : await openTable(path, model.table?.inputs ?? [], withWarnings(flags));
  const work = (report: Reporter) => {
    const batches = encodeBatches(table, fitted, flags, report);
    if (out && sdOut) return saveArrays(fitted, batches, out, sdOut);
    return deliver(
      out,
      formatRows(table, batches, (batch) => addedColumns(fitted, batch, flags), json),
    );
  };
  await withProgress('Predicting', work, out !== undefined || !process.stdout.isTTY);
}
