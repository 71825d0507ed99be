import type { ArrayInput } from '../../input/arrays.js';
import { DeviceArray } from '../device-array.js';
import type { DType } from '../dtype.js';
import { apply, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { full } from './elementwise.js';

/** An array, or whatever holds one at the time that a program runs. */
export type Source = DeviceArray | { readonly current: DeviceArray };

export const external: Primitive<Source> = { name: 'external', kind: 'input' };

/** A constant. A `DeviceArray` is read in place; anything else is copied now. */
export function tensor(values: ArrayInput | number | DeviceArray, dtype?: DType): Tensor {
  if (typeof values === 'number') return full([], values, dtype);
  const array = values instanceof DeviceArray ? values : DeviceArray.from(values, dtype);
  return apply(external, [], array, [array])[0].cast(dtype ?? array.dtype);
}
