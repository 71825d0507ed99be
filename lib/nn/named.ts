// A network's arrays, and their packing into the one vector that optimisers update and programs pass.

import { type ArrayInput, type HostArray, readFinite, type Shaped } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { requireMemory } from '../data/memory.js';
import { mapNamed, type Named } from '../data/named.js';
import { isRecord } from '../data/options.js';
import { formatShape, type Shape, sameShape, sizeOf } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { DeviceArray } from '../tensor/device-array.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';

/** A network's traced weights, or anything else with a tensor for each name. */
export type Weights = Named<Tensor>;

/** An array whose element at each row-major position is `value(position)`. */
export function tabulate(shape: Shape, value: (position: number) => number): Shaped {
  requireMemory(16 * sizeOf(shape), `An array of weights [${shape.join(', ')}]`, 'Use narrower layers.');
  return { data: new Float64Array(sizeOf(shape)).map((_, i) => value(i)), shape: [...shape] };
}

/** Checked copies of a user's arrays, which must have exactly these names and shapes. */
export function readNamed(given: unknown, expected: Named<{ shape: Shape }>, name: string): Record<string, Shaped> {
  if (!isRecord(given)) throw invalidInput(`${name} must be an object of arrays by name.`);
  const stray = Object.keys(given).find((key) => !Object.hasOwn(expected, key));
  if (stray !== undefined) {
    throw invalidInput(`${name}['${stray}'] is not the network's, which has: ${Object.keys(expected).join(', ')}.`);
  }
  return mapNamed(expected, ({ shape }, key) => {
    const array = readFinite(given[key] as ArrayInput, `${name}['${key}']`);
    if (sameShape(array.shape, shape)) return array;
    throw invalidInput(`${name}['${key}'] has shape ${formatShape(array.shape)}, but must be ${formatShape(shape)}.`);
  });
}

/** Where each of some named arrays lies in a vector. */
export class Packing {
  readonly parts: Named<{ shape: Shape; begin: number; end: number }>;
  readonly size: number;

  constructor(arrays: Named<{ shape: Shape }>) {
    let end = 0;
    this.parts = mapNamed(arrays, ({ shape }) => {
      end += sizeOf(shape);
      return { shape, begin: end - sizeOf(shape), end };
    });
    this.size = end;
  }

  pack(tensors: Weights): Tensor {
    return concat(Object.keys(this.parts).map((name) => tensors[name].reshape([-1])));
  }

  unpack(vector: Tensor): Record<string, Tensor> {
    return mapNamed(this.parts, ({ shape, begin, end }) => vector.slice(begin, end).reshape(shape));
  }

  upload(arrays: Named<Shaped<ArrayLike<number>>>, precision: Precision): DeviceArray {
    const vector = new Float64Array(this.size);
    for (const [name, { begin }] of Object.entries(this.parts)) vector.set(arrays[name].data, begin);
    return DeviceArray.from(vector, precision);
  }

  async download(vector: DeviceArray): Promise<Record<string, HostArray>> {
    const { data } = await vector.read();
    return mapNamed(this.parts, ({ shape, begin, end }) => ({ data: data.slice(begin, end), shape: [...shape] }));
  }
}
