// Nested arrays of numbers as one typed array, and back. Anything irregular is left as it is, for a model to refuse.

import type { Shaped } from './arrays.js';
import { sizeOf } from './shape.js';

export interface Table extends Shaped {
  /** The positions that held `null`. */
  readonly gaps: Int32Array;
}

const MAX_RANK = 16;

/** If the list is rectangular, and has at least `least` numbers and nulls and nothing else. */
export function toTable(list: readonly unknown[], least: number): Table | undefined {
  const shape: number[] = [];
  for (let level: unknown = list; Array.isArray(level) && shape.length < MAX_RANK; level = level[0]) {
    shape.push(level.length);
  }
  const regular = (item: unknown, axis: number): boolean =>
    axis === shape.length
      ? typeof item === 'number' || item === null
      : Array.isArray(item) && item.length === shape[axis] && item.findIndex((x) => !regular(x, axis + 1)) < 0;
  if (sizeOf(shape) < least || !regular(list, 0)) return undefined;
  const values = list.flat(shape.length - 1) as (number | null)[];
  const gaps = values.includes(null) ? values.flatMap((value, at) => (value === null ? at : [])) : [];
  return { data: new Float64Array(values as number[]), shape, gaps: new Int32Array(gaps) };
}

export function fromTable({ data, shape, gaps }: Table): unknown[] {
  const values: unknown[] = Array.from(data);
  for (const at of gaps) values[at] = null;
  const group = (items: unknown[], width: number) =>
    Array.from({ length: items.length / width }, (_, i) => items.slice(i * width, (i + 1) * width));
  return shape.slice(1).reduceRight(group, values);
}

/** A deep copy of the arrays and plain objects in a value. What occurs twice is copied once. */
export function snapshot<T>(value: T, copies = new Map<unknown, unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  if (!copies.has(value)) copies.set(value, copyOf(value, copies));
  return copies.get(value) as T;
}

function copyOf(value: object, copies: Map<unknown, unknown>): unknown {
  if (ArrayBuffer.isView(value) && 'length' in value) return Float64Array.prototype.slice.call(value);
  if (Array.isArray(value)) return value.map((item) => snapshot(item, copies));
  if (Object.getPrototypeOf(value) !== Object.prototype) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, snapshot(item, copies)]));
}
