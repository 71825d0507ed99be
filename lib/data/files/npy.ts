// NumPy's .npy format: a header that is a Python literal, then the values.

import { invalidInput } from '../../errors.js';
import type { Shaped } from '../arrays.js';
import { fromFloat16 } from '../dtype.js';
import { requireMemory } from '../memory.js';
import { sizeOf } from '../shape.js';

const MAGIC = '\x93NUMPY';

type Getter = (view: DataView, at: number, little: boolean) => number;
const TYPES: Readonly<Record<string, Getter>> = {
  f8: (view, at, little) => view.getFloat64(at, little),
  f4: (view, at, little) => view.getFloat32(at, little),
  f2: (view, at, little) => fromFloat16(view.getUint16(at, little)),
  i8: (view, at, little) => Number(view.getBigInt64(at, little)),
  i4: (view, at, little) => view.getInt32(at, little),
  i2: (view, at, little) => view.getInt16(at, little),
  i1: (view, at) => view.getInt8(at),
  u8: (view, at, little) => Number(view.getBigUint64(at, little)),
  u4: (view, at, little) => view.getUint32(at, little),
  u2: (view, at, little) => view.getUint16(at, little),
  u1: (view, at) => view.getUint8(at),
  b1: (view, at) => view.getUint8(at),
};

export const NPY_EXTENSION = /\.npy(\.gz)?$/i;

/** Where a column-major array keeps the i-th value in row-major order. */
function columnMajor(i: number, shape: readonly number[]): number {
  let [rest, at] = [i, 0];
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    at = at * shape[axis] + (rest % shape[axis]);
    rest = Math.floor(rest / shape[axis]);
  }
  return at;
}

export function decodeNpy(bytes: Buffer, path: string): Shaped {
  const refuse = (reason: string) => invalidInput(`${path} ${reason}. Save an array of numbers with numpy.save.`);
  if (bytes.length < 12 || bytes.toString('latin1', 0, 6) !== MAGIC) throw refuse('is not a NumPy file');
  const lengthBytes = bytes[6] === 1 ? 2 : 4;
  const start = 8 + lengthBytes + bytes.readUIntLE(8, lengthBytes);
  const header = bytes.toString('latin1', 8 + lengthBytes, Math.min(start, 2 ** 16));

  const [, order, type = 'records'] = header.match(/'descr': *'([<>|=])(\w+)/) ?? [];
  if (!Object.hasOwn(TYPES, type)) throw refuse(`holds values of the type ${type}`);
  const shape = (header.match(/'shape': *\((.*?)\)/)?.[1].match(/\d+/g) ?? []).map(Number);
  const [size, width] = [sizeOf(shape), Number(type.slice(1))];
  if (shape.length === 0 || size === 0) throw refuse('has no rows');
  if (start + size * width > bytes.length) throw refuse('is truncated');

  requireMemory(8 * size, `Reading ${path}`, 'Use fewer rows.');
  const view = new DataView(bytes.buffer, bytes.byteOffset + start);
  const [get, fortran] = [TYPES[type], /'fortran_order': *True/.test(header)];
  const data = new Float64Array(size);
  for (let i = 0; i < size; i++) data[i] = get(view, width * (fortran ? columnMajor(i, shape) : i), order !== '>');
  return { data, shape };
}

/** A file's pieces, for an array whose values are in `parts`, one after another. */
export function encodeNpy(parts: readonly Float64Array[], shape: readonly number[]): Uint8Array[] {
  const literal = `{'descr': '<f8', 'fortran_order': False, 'shape': (${shape.join(', ')},), }`;
  // Spaces pad the header, so that the values start at a multiple of 64 bytes.
  const header = `${literal.padEnd(Math.ceil((literal.length + 11) / 64) * 64 - 11)}\n`;
  const head = Buffer.from(`${MAGIC}\x01\x00  ${header}`, 'latin1');
  head.writeUInt16LE(header.length, 8);
  return [head, ...parts.map((part) => new Uint8Array(part.buffer, part.byteOffset, part.byteLength))];
}
