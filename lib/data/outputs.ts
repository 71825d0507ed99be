// The data of every multi-output model: a table with gaps, or separate inputs for each output.

import { describe, invalidInput } from '../errors.js';
import {
  type ArrayInput,
  type HostArray,
  joinRows,
  type Numbers,
  pickRows,
  place,
  readArray,
  readPoints,
  type Shaped,
  span,
} from './arrays.js';
import { isRecord } from './options.js';
import { type Shape, sameShape, sizeOf } from './shape.js';

/** Targets [rows, outputs], in which `NaN` or `null` means not observed. */
export type OutputTable =
  ArrayInput | readonly ArrayLike<number | null>[] | { data: ArrayLike<number | null>; shape: readonly number[] };

/** One output, with inputs of its own. */
export interface OutputData {
  X: ArrayInput;
  y: ArrayInput | readonly (number | null)[];
}

/** What was seen of one output: `y[i]` at the point `rows[i]`. Rows rise. */
export interface Series {
  readonly rows: Int32Array;
  readonly y: Float64Array;
}

/** Observations of several outputs at some of the points `x`. Each point and each output has at least one. */
export interface Outputs {
  readonly x: Shaped;
  readonly series: readonly Series[];
}

/** Targets [rows, outputs] with NaN for gaps, for the rows of the points named `table`. */
export function readTargets(input: unknown, name: string, rows: number, table: string): Shaped {
  const { data, shape } = readArray(input, name, true);
  if (shape.length < 1 || shape.length > 2 || shape[0] !== rows || data.length === 0) {
    throw invalidInput(
      `${name} has shape [${shape.join(', ')}], but ${table} has ${rows} rows. Pass a row of targets for each, with NaN or null for a gap.`,
    );
  }
  const infinite = data.findIndex((value) => Math.abs(value) === Infinity);
  if (infinite >= 0) {
    throw invalidInput(`${place(name, shape, infinite)} is ${data[infinite]}. Use a finite number, or NaN for a gap.`);
  }
  return { data, shape: [rows, shape[1] ?? 1] };
}

/** New targets [rows, …outputs] to score, with any gaps, as a table. */
export function readScored(Y: unknown, rows: number, outputs: Shape): Shaped {
  const { data, shape } = readArray(Y, 'Y', true);
  const [, ...own] = shape;
  const table = readTargets({ data, shape: own.length > 1 ? [shape[0], sizeOf(own)] : shape }, 'Y', rows, 'X');
  if (own.length > 1 ? sameShape(own, outputs) : table.shape[1] === sizeOf(outputs)) return table;
  throw invalidInput(
    `Y has ${own.join(' × ') || 1} columns, but the model was fitted to ${outputs.join(' × ')}. Use NaN or null for a gap.`,
  );
}

/** The observed entries of a column, whose i-th value belongs to the point `pointOf(i)`. */
function seriesOf(
  { data, shape: [n, width] }: Shaped,
  column: number,
  name: string,
  pointOf = (i: number) => i,
): Series {
  const all = new Int32Array(n).map((_, i) => i);
  const seen = all.filter((i) => !Number.isNaN(data[i * width + column]));
  if (seen.length === 0) throw invalidInput(`${name} has no observations. Give it at least one, or leave it out.`);
  const points = all.map(pointOf);
  seen.sort((a, b) => points[a] - points[b]);
  return { rows: seen.map((i) => points[i]), y: Float64Array.from(seen, (i) => data[i * width + column]) };
}

function withoutUnseenPoints({ data, shape: [n, d] }: Shaped, series: readonly Series[]): Outputs {
  const used = new Int32Array(n);
  for (const { rows } of series) for (const row of rows) used[row] = 1;
  const kept = used.map((_, row) => row).filter((row) => used[row]);
  if (kept.length === n) return { x: { data, shape: [n, d] }, series };
  for (const [position, row] of kept.entries()) used[row] = position;
  return {
    x: { data: pickRows(data, d, kept), shape: [kept.length, d] },
    series: series.map(({ rows, y }) => ({ rows: rows.map((row) => used[row]), y })),
  };
}

export function readOutputTable(X: unknown, Y: unknown): Outputs {
  const x = readPoints(X, 'X');
  const targets = readTargets(Y, 'Y', x.shape[0], 'X');
  const series = Array.from({ length: targets.shape[1] }, (_, j) => seriesOf(targets, j, `Column ${j} of Y`));
  return withoutUnseenPoints(x, series);
}

/** Outputs share the points that they have in common, so that a full grid is seen to be one. */
function readSeparate(list: readonly unknown[]): Outputs {
  const points: Numbers[] = [];
  const rowsAt = new Map<string, number[]>();
  const series = list.map((item, j) => {
    const name = `outputs[${j}]`;
    if (!isRecord(item)) throw invalidInput(`${name} is ${describe(item)}. Pass { X, y } for each output.`);
    const {
      data,
      shape: [n, d],
    } = readPoints(item.X, `${name}.X`, points[0]?.length);
    const targets = readTargets(item.y, `${name}.y`, n, `${name}.X`);
    if (targets.shape[1] > 1)
      throw invalidInput(`${name}.y has ${targets.shape[1]} columns. Pass one for each output.`);
    const visits = new Map<string, number>();
    return seriesOf(targets, 0, name, (i) => {
      const point = data.subarray(i * d, (i + 1) * d);
      const key = point.join();
      const [rows, visit] = [rowsAt.get(key) ?? [], visits.get(key) ?? 0];
      rows[visit] ??= points.push(point) - 1;
      rowsAt.set(key, rows);
      visits.set(key, visit + 1);
      return rows[visit];
    });
  });
  const d = points[0].length;
  const data = new Float64Array(points.length * d);
  for (const [row, point] of points.entries()) data.set(point, row * d);
  return withoutUnseenPoints({ data, shape: [points.length, d] }, series);
}

/** Reads the arguments of `fit(X, Y, options)` or `fit([{ X, y }, …], options)`. */
export function readOutputs(first: unknown, second: unknown, third: unknown): { outputs: Outputs; options: unknown } {
  return Array.isArray(first) && isRecord(first[0])
    ? { outputs: readSeparate(first), options: second }
    : { outputs: readOutputTable(first, second), options: third };
}

/** Whether every output was seen at every point. */
export function isComplete({ x, series }: Outputs): boolean {
  return series.every(({ rows }) => rows.length === x.shape[0]);
}

/** The targets as a table [points, outputs], with NaN for gaps. */
export function tableOf({ x, series }: Outputs): Shaped {
  const data = new Float64Array(x.shape[0] * series.length).fill(Number.NaN);
  for (const [j, { rows, y }] of series.entries()) {
    for (let i = 0; i < rows.length; i++) data[rows[i] * series.length + j] = y[i];
  }
  return { data, shape: [x.shape[0], series.length] };
}

/** The arrays that a model file keeps of the data. */
export function toArrays(outputs: Outputs): Record<'X' | 'Y', HostArray> {
  return { X: outputs.x, Y: tableOf(outputs) };
}

/** New targets at some points. Here an output, or a point, may have none. */
export function readNewTable(x: Shaped, Y: unknown, outputs: number): Outputs {
  const [m] = x.shape;
  const { data } = readScored(Y, m, [outputs]);
  const series = Array.from({ length: outputs }, (_, j) => {
    const rows = span(0, m).filter((i) => !Number.isNaN(data[i * outputs + j]));
    return { rows, y: Float64Array.from(rows, (i) => data[i * outputs + j]) };
  });
  return { x, series };
}

/** Some outputs' observations, followed by new ones. */
export function joinOutputs(old: Outputs, added: Outputs): Outputs {
  return readOutputTable(joinRows(old.x, added.x), joinRows(tableOf(old), tableOf(added)));
}
