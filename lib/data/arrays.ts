import { describe, invalidInput, MatheronError } from '../errors.js';
import type { TypedArray } from './dtype.js';
import { asOption, isList, isRecord } from './options.js';
import { sizeOf } from './shape.js';

/** A plain array of numbers, or any typed array of them. */
export type Numbers = ArrayLike<number>;

/** Values in row-major order, with their shape. */
export interface Shaped<Data extends Numbers = Float64Array> {
  readonly data: Data;
  readonly shape: readonly number[];
}

/** An array in JavaScript's memory. */
export type HostArray = Shaped<TypedArray>;

/** Nested arrays, a flat array or typed array, or `{ data, shape }`. */
export type ArrayInput = Numbers | Shaped<Numbers> | readonly ArrayInput[];

const MAX_RANK = 16;

/** `name[i][j]` for a row-major position. */
export function place(name: string, shape: readonly number[], position: number): string {
  let path = '';
  for (let axis = shape.length - 1, rest = position; axis >= 0; rest = Math.floor(rest / shape[axis--])) {
    path = `[${rest % shape[axis]}]${path}`;
  }
  return name + path;
}

function allocate(size: number, name: string): Float64Array {
  try {
    return new Float64Array(size);
  } catch (cause) {
    throw new MatheronError('OUT_OF_MEMORY', `${name} has ${size} values, too many to hold. Use fewer.`, { cause });
  }
}

function copyNumbers(from: ArrayLike<unknown>, to: Shaped, offset: number, name: string, gaps: boolean): void {
  if (ArrayBuffer.isView(from) && typeof from[0] === 'number') {
    to.data.set(from as ArrayLike<number>, offset);
    return;
  }
  for (let i = 0; i < from.length; i++) {
    const value = gaps && from[i] === null ? Number.NaN : from[i];
    if (typeof value !== 'number') {
      const where = place(name, to.shape, offset + i);
      throw invalidInput(`${where} is ${describe(value)}, not a number. Convert it, or remove its row.`);
    }
    to.data[offset + i] = value;
  }
}

function readNested(input: ArrayLike<unknown>, name: string, gaps: boolean): Shaped {
  const shape: number[] = [];
  for (let level: unknown = input; isList(level); level = level[0]) {
    if (shape.push(level.length) > MAX_RANK) throw invalidInput(`${name} is nested over ${MAX_RANK} deep. Flatten it.`);
  }
  const result = {
    data: allocate(
      shape.reduce((a, b) => a * b),
      name,
    ),
    shape,
  };
  const visit = (list: unknown, axis: number, position: number): void => {
    if (!isList(list) || list.length !== shape[axis]) {
      const found = isList(list) ? `has ${list.length} values` : `is ${describe(list)}`;
      throw invalidInput(
        `${place(name, shape.slice(0, axis), position)} ${found}, but ${name}${'[0]'.repeat(axis)} has ` +
          `${shape[axis]} values. Give every row the same length.`,
      );
    }
    if (axis === shape.length - 1) copyNumbers(list, result, position * list.length, name, gaps);
    else for (let i = 0; i < list.length; i++) visit(list[i], axis + 1, position * list.length + i);
  };
  visit(input, 0, 0);
  return result;
}

/** The `shape` of a `{ data, shape }`. */
export function readExtents(shape: unknown, name: string): number[] {
  const extents = isList(shape) && shape.length <= MAX_RANK ? (Array.from(shape) as number[]) : [-1];
  if (!extents.every((extent) => Number.isInteger(extent) && extent >= 0)) {
    throw invalidInput(`${name}.shape must list the size of each axis, such as [rows, columns].`);
  }
  return extents;
}

function readShaped(data: ArrayLike<unknown>, shape: unknown, name: string, gaps: boolean): Shaped {
  const extents = readExtents(shape, name);
  const size = extents.reduce((a, b) => a * b, 1);
  if (size !== data.length) {
    throw invalidInput(
      `${name}.shape [${extents.join(', ')}] needs ${size} values, but ${name}.data has ${data.length}. Make them agree.`,
    );
  }
  const result = { data: allocate(size, name), shape: extents };
  copyNumbers(data, result, 0, name, gaps);
  return result;
}

/** A float64 copy of any array input. With `gaps`, `null` is read as NaN. */
export function readArray(input: unknown, name: string, gaps = false): Shaped {
  if (isList(input)) return readNested(input, name, gaps);
  if (isRecord(input) && isList(input.data)) return readShaped(input.data, input.shape, name, gaps);
  throw invalidInput(`${name} is ${describe(input)}. Pass nested arrays, a typed array, or { data, shape }.`);
}

/** As `readArray`, for data that must be finite and not empty. */
export function readFinite(input: unknown, name: string): Shaped {
  const array = readArray(input, name);
  const { data, shape } = array;
  if (data.length === 0) throw invalidInput(`${name} is empty. Pass at least one row and one column.`);
  for (let i = 0; i < data.length; i++) {
    if (!Number.isFinite(data[i])) {
      throw invalidInput(`${place(name, shape, i)} is ${data[i]}. Replace it with a finite number, or remove its row.`);
    }
  }
  return array;
}

/** Finite points [rows, columns]; a flat array is one column. */
export function readPoints(input: unknown, name: string, columns?: number): Shaped {
  const { data, shape } = readFinite(input, name);
  if (shape.length < 1 || shape.length > 2) {
    throw invalidInput(`${name} has shape [${shape.join(', ')}]. Pass a table of [rows, columns].`);
  }
  const [rows, width = 1] = shape;
  if (columns !== undefined && width !== columns) {
    const remedy =
      shape.length === 1 ? 'A flat array is one column; write one point as [[…]].' : 'Use the same columns.';
    throw invalidInput(`${name} has ${width} column${width === 1 ? '' : 's'}, but ${columns} are expected. ${remedy}`);
  }
  return { data, shape: [rows, width] };
}

/** One finite value for each of the `rows` rows of the table named `table`. */
export function readColumn(input: unknown, name: string, rows: number, table: string): Float64Array {
  const { data, shape } = readFinite(input, name);
  if (shape.length > 2 || shape[0] !== data.length) {
    throw invalidInput(`${name} has shape [${shape.join(', ')}]. Pass one value for each row of ${table}.`);
  }
  if (data.length !== rows) {
    throw invalidInput(
      `${name} has ${data.length} values, but ${table} has ${rows} rows. Pass one value for each row.`,
    );
  }
  return data;
}

/** The chosen rows of a row-major table. */
export function pickRows(data: Float64Array, width: number, rows: Numbers): Float64Array {
  const picked = new Float64Array(rows.length * width);
  for (let i = 0; i < rows.length; i++) {
    const from = rows[i] * width;
    // Making a view takes as long as copying some dozens of numbers.
    if (width > 32) picked.set(data.subarray(from, from + width), i * width);
    else for (let j = 0; j < width; j++) picked[i * width + j] = data[from + j];
  }
  return picked;
}

/** A view of the rows [begin, end) of a table. */
export function sliceRows<Data extends Float64Array | Float32Array | Int32Array>(
  { data, shape: [, width] }: Shaped<Data>,
  begin: number,
  end: number,
): Shaped<Data> {
  return { data: data.subarray(begin * width, end * width) as Data, shape: [end - begin, width] };
}

export function joinValues(...parts: Float64Array[]): Float64Array {
  return joinAll(parts);
}

/** The same, for more parts than a call can take as arguments. */
export function joinAll(parts: readonly Float64Array[]): Float64Array {
  const joined = new Float64Array(parts.reduce((size, { length }) => size + length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** The chosen items along the first axis. */
export function pickPoints({ data, shape: [, ...rest] }: Shaped, rows: ArrayLike<number>): Shaped {
  return { data: pickRows(data, sizeOf(rest), rows), shape: [rows.length, ...rest] };
}

/** One array after another, along the first axis. */
export function joinRows(a: Shaped, b: Shaped): Shaped {
  return { data: joinValues(a.data, b.data), shape: a.shape.with(0, a.shape[0] + b.shape[0]) };
}

export function span(begin: number, end: number): Int32Array {
  return new Int32Array(end - begin).map((_, i) => begin + i);
}

/** An option that is an array of finite numbers. */
export function checkArray(value: unknown, name: string): Shaped {
  return asOption(() => readFinite(value, name));
}

/** An option that is a table of finite numbers. */
export function checkPoints(value: unknown, name: string, columns?: number): Shaped {
  return asOption(() => readPoints(value, name, columns));
}

export function columnOf(data: Float64Array): Shaped {
  return { data, shape: [data.length] };
}

/** Works through some rows a block at a time, and joins each of the results, which follow the rows. */
export async function overBlocks(
  rows: number,
  size: number,
  work: (begin: number, end: number) => Promise<readonly HostArray[]>,
): Promise<Float64Array[]> {
  if (rows <= size) return (await work(0, rows)).map(({ data }) => data as Float64Array);
  const joined: Float64Array[] = [];
  for (let begin = 0; begin < rows; begin += size) {
    const end = Math.min(begin + size, rows);
    for (const [i, { data }] of (await work(begin, end)).entries()) {
      const width = data.length / (end - begin);
      joined[i] ??= new Float64Array(rows * width);
      joined[i].set(data, begin * width);
    }
  }
  return joined;
}

/** At most `count` of n rows. Golden-ratio strides spread them evenly without the aliasing of a regular stride. */
export function spacedRows(n: number, count: number): number[] {
  if (n <= count) return Array.from({ length: n }, (_, i) => i);
  return Array.from({ length: count }, (_, i) => Math.floor(((i * 0.6180339887498949) % 1) * n));
}
