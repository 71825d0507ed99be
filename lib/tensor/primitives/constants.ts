import { createHash } from 'node:crypto';
import type { ArrayInput } from '../../data/arrays.js';
import type { DType } from '../../data/dtype.js';
import { DeviceArray, lendHost } from '../device-array.js';
import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { full } from './elementwise.js';

/** An array, or whatever holds one at the time that a program runs. */
export type Source = DeviceArray | { readonly current: DeviceArray };

export const external: Primitive<Source> = { name: 'external', kind: 'input' };

/** Larger constants are not worth hashing. */
const MAX_COMPARED_BYTES = 2 ** 20;
const digests = new WeakMap<Source, string>();

function copyOf(values: ArrayInput, dtype?: DType): DeviceArray {
  const host = lendHost(values, 'array', dtype);
  const array = DeviceArray.upload(host);
  if (host.data.byteLength <= MAX_COMPARED_BYTES) {
    digests.set(array, array.dtype + createHash('sha256').update(host.data).digest('base64'));
  }
  return array;
}

/** @internal The same for copies of the same numbers, so that work on them can be merged. */
export function identityOf(source: Source): Source | string {
  return digests.get(source) ?? source;
}

/** A constant. A `DeviceArray` is read in place; anything else is copied now. */
export function tensor(values: ArrayInput | number | DeviceArray, dtype?: DType): Tensor {
  if (typeof values === 'number') return full([], values, dtype);
  const array = values instanceof DeviceArray ? values : copyOf(values, dtype);
  return apply(external, [], array, [array])[0].cast(dtype ?? array.dtype);
}
