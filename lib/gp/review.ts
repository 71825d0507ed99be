// Looks at what a trained model predicts of its own rows, for the signs of a fit that should not be trusted.

import { joinRows, pickPoints, type Shaped, spacedRows } from '../data/arrays.js';
import { type Outputs, tableOf } from '../data/outputs.js';
import { type Column, columnAt, columnsOf, meanOf, medianOf, robustUnitsOf, spreadAbout } from '../data/statistics.js';

/** Points, and targets [n, outputs] with NaN for a gap. One output may be a plain list. */
export interface Seen {
  readonly x: Shaped;
  readonly y: Float64Array;
}

export function seenOf(outputs: Outputs): Seen {
  return { x: outputs.x, y: tableOf(outputs).data };
}

export interface Reviewed {
  /** The means [m, outputs]. */
  mean(points: Shaped): Promise<Float64Array>;
  /** Whether the noise is one Gaussian for each output. */
  readonly plainNoise: boolean;
  /** Whether a mean takes milliseconds, so that only a few can be afforded. */
  readonly costly?: boolean;
  /** If it is exact, and of one output. */
  readonly logMarginalLikelihood?: number;
}

/** Fewer rows show nothing. Of more, so many are predicted, and so many points between them. */
const ROWS = { least: 12, most: 1024, between: 64 };
const NEIGHBOURS = 5;
/** Far inputs are remarked on if they widen a column's spread by this factor. */
const FAR = 30;
/**
 * A fit explains nothing if it varies by less than this share of the targets' variance, or if it gains on plain
 * noise no more than chance would: these nats, times one more than the root of the number of columns.
 */
const NOTHING = { share: 0.02, nats: 1.25 };
/**
 * An outlier is off by so many robust deviations of the errors, or so many ranges of its neighbours.
 * At most this share of the rows are.
 */
const GROSS = { errors: 6, ranges: 1.5, share: 0.1 };

const varianceOf = (values: Float64Array): number => spreadAbout(values, meanOf(values)) ** 2;

/** The few other points that are nearest to a row's, in order. */
function neighboursOf(row: number, columns: readonly Column[]): number[] {
  const distances = new Float64Array(columns[0].values.length);
  for (const { values, spread } of columns) {
    const own = values[row];
    for (let i = 0; i < distances.length; i++) {
      const gap = (values[i] - own) / spread;
      distances[i] += gap * gap;
    }
  }
  const nearest: number[] = [];
  for (let i = 0; i < distances.length; i++) {
    let place = nearest.length;
    while (i !== row && place > 0 && distances[i] < distances[nearest[place - 1]]) place--;
    if (i === row || place === NEIGHBOURS) continue;
    for (let k = Math.min(nearest.length, NEIGHBOURS - 1); k > place; k--) nearest[k] = nearest[k - 1];
    nearest[place] = i;
  }
  return nearest;
}

/** The few entries that are far from the rest, and hold most of the squares. */
function grossAmong(values: Float64Array, least: number): number[] {
  const present = values.filter((value) => !Number.isNaN(value));
  const centre = medianOf(present);
  const reach = Math.max(least, GROSS.errors * robustUnitsOf(present).scale);
  const far = [...values.keys()].filter((i) => Math.abs(values[i] - centre) > reach);
  const squares = far.reduce((sum, i) => sum + (values[i] - centre) ** 2, 0);
  const ruling = squares > 0.5 * present.length * spreadAbout(present, centre) ** 2;
  return ruling && far.length <= GROSS.share * present.length ? far : [];
}

/** Those that the fit misses or, since a short lengthscale passes through them, that stand far above or below their neighbours. */
function outliersOf(y: Float64Array, fitted: Float64Array, around: ReadonlyMap<number, number[]>): number[] {
  const { scale } = robustUnitsOf(y.filter((value) => !Number.isNaN(value)));
  const missed = grossAmong(
    y.map((value, i) => value - fitted[i]),
    scale / 2,
  );
  if (missed.length > 0) return missed;
  const judged = [...around].flatMap(([row, neighbours]) => {
    const [low, high] = [Math.min, Math.max].map((outermost) => outermost(...neighbours.map((i) => y[i])));
    return Number.isNaN(low + y[row]) ? [] : [{ row, range: high - low, gap: Math.max(low - y[row], y[row] - high) }];
  });
  const usual = medianOf(Float64Array.from(judged, ({ range }) => range));
  const alone = judged.filter(({ range, gap }) => gap > GROSS.ranges * Math.max(range, usual, scale));
  return alone.length <= GROSS.share * judged.length ? alone.map(({ row }) => row) : [];
}

/** The rows, out of n, with the least and the greatest targets. */
function extremeRows(y: Float64Array, n: number): number[] {
  let [least, greatest] = [0, 0];
  for (let i = 0; i < y.length; i++) {
    if (y[i] < y[least] || Number.isNaN(y[least])) least = i;
    if (y[i] > y[greatest] || Number.isNaN(y[greatest])) greatest = i;
  }
  return [least, greatest].map((i) => Math.floor((i * n) / y.length));
}

/** A stationary kernel sets such rows aside, but any line is flattened by them. */
function farInputs(columns: readonly Column[]): string[] {
  const j = columns.findIndex(({ spread, fullSpread = 0 }) => fullSpread > FAR * spread);
  if (j < 0) return [];
  const { values, mean } = columns[j];
  const farthest = values.reduce((a, b) => (Math.abs(b - mean) > Math.abs(a - mean) ? b : a));
  return [
    `Column ${j} of X has values far from the rest, such as ${farthest}. If they stand for blanks, fill them in or remove their rows.`,
  ];
}

export async function review(model: Reviewed, seen: Seen): Promise<string[]> {
  const [n, d] = seen.x.shape;
  if (n < ROWS.least) return [];
  const [rows, width] = [
    [...new Set([...spacedRows(n, model.costly ? ROWS.between : ROWS.most), ...extremeRows(seen.y, n)])],
    seen.y.length / n,
  ];
  const [x, table] = [seen.x, { data: seen.y, shape: [n, width] }].map((all) => pickPoints(all, rows));
  const columns = columnsOf(x);
  const from = [...new Set([...spacedRows(rows.length, ROWS.between), ...extremeRows(table.data, rows.length)])];
  const around = new Map(from.map((row) => [row, neighboursOf(row, columns)]));
  // A short lengthscale fits each row and nothing else, so the fit is judged between them.
  const [one, other] = [from, [...around.values()].map(([nearest]) => nearest)].map((some) => pickPoints(x, some).data);
  const midpoints = { data: one.map((value, i) => (value + other[i]) / 2), shape: [from.length, d] };
  const means = await model.mean(model.plainNoise ? joinRows(midpoints, x) : midpoints);
  const between = means.subarray(0, from.length * width);
  const fitted = model.plainNoise ? means.subarray(between.length) : undefined;

  const outputs = Array.from({ length: width }, (_, j) => {
    const y = columnAt(table.data, width, j);
    const present = y.filter((value) => !Number.isNaN(value));
    const variance = present.length < ROWS.least ? 0 : varianceOf(present);
    if (!(variance > (1e-9 * present[0]) ** 2)) return [];
    const outliers = fitted ? outliersOf(y, columnAt(fitted, width, j), around) : [];
    const explained = varianceOf(columnAt(between, width, j)) / variance;
    return [{ explained, outliers: outliers.map((i) => ({ row: rows[i], output: j, value: y[i] })) }];
  }).flat();

  const outliers = outputs.flatMap((output) => output.outliers);
  // Among very many outputs, a few have outliers by chance.
  if (outliers.length > 0 && outputs.filter((output) => output.outliers.length > 0).length >= width / 100) {
    const named = outliers
      .slice(0, 3)
      .map(({ row, output, value }) => `${value} in row ${row}${width > 1 ? ` of output ${output}` : ''}`);
    return [
      ...farInputs(columns),
      `A few outliers rule the fit, such as ${named.join(' and ')}. Correct or remove them, or use noise with heavy tails.`,
    ];
  }
  const { logMarginalLikelihood = Infinity } = model;
  const asNoise = (-n / 2) * Math.log(2 * Math.PI * Math.E * varianceOf(seen.y));
  const idle =
    outputs.every(({ explained }) => explained < NOTHING.share) ||
    logMarginalLikelihood < asNoise + NOTHING.nats * (1 + Math.sqrt(d));
  const nothing =
    'The fit explains almost nothing of the targets. Check that the inputs bear on them, and that the kernel suits them.';
  return [...farInputs(columns), ...(outputs.length > 0 && idle ? [nothing] : [])];
}
