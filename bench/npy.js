// NumPy arrays from the folder of data sets.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { folder } from './data.js';

const TYPES = {
  '<f4': Float32Array,
  '<f8': Float64Array,
  '<i2': Int16Array,
  '<i4': Int32Array,
  '|i1': Int8Array,
  '|u1': Uint8Array,
  '|b1': Uint8Array,
};

/** A row-major `.npy` file, plain or gzip-compressed, as `{ data, shape }` in the file's own type. */
export function readNpy(name, file) {
  const plain = join(folder, name, file);
  const path = existsSync(plain) ? plain : `${plain}.gz`;
  if (!existsSync(path)) throw new Error(`${plain} does not exist. Set MATHERON_DATA to the folder of data sets.`);
  const bytes = path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : readFileSync(path);
  // The header's length takes two bytes in version 1, and four after.
  const width = bytes[6] === 1 ? 2 : 4;
  const start = 8 + width + bytes.readUIntLE(8, width);
  const header = bytes.toString('latin1', 8 + width, start);
  const Type = TYPES[header.match(/'descr': '(.*?)'/)?.[1]];
  if (!Type || !header.includes("'fortran_order': False"))
    throw new Error(`${path} is not supported: ${header.trim()}`);
  const shape = (header.match(/'shape': \((.*?)\)/)[1].match(/\d+/g) ?? []).map(Number);
  return { data: new Type(new Uint8Array(bytes.subarray(start)).buffer), shape };
}
