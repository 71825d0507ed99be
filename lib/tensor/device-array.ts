import { MatheronError } from '../errors.js';
import { type ArrayInput, readArray, type Shaped } from '../input/arrays.js';
import { oneOf } from '../input/options.js';
import { withAddon } from './addon.js';
import { ARRAY_TYPES, DTYPES, type DType, type TypedArray } from './dtype.js';
import type { Shape } from './shape.js';

/** An array in JavaScript's memory. */
export type HostArray = Shaped<TypedArray>;

export const checkDType = oneOf(...DTYPES);

export function dtypeOf(data: unknown): DType {
  return data instanceof Float32Array ? 'float32' : data instanceof Int32Array ? 'int32' : 'float64';
}

/** A copy of any input. Unless told otherwise, float32 and int32 arrays keep their type. */
export function toHost(input: ArrayInput | number, name: string, dtype?: DType): HostArray {
  const { data, shape } =
    typeof input === 'number' ? { data: Float64Array.of(input), shape: [] } : readArray(input, name);
  const type = dtype ? checkDType(dtype, 'dtype') : dtypeOf((input as Shaped).data ?? input);
  return { data: type === 'float64' ? data : new ARRAY_TYPES[type](data), shape };
}

/** An immutable array in native memory, which programs read without copying. */
export class DeviceArray {
  readonly shape: Shape;
  readonly dtype: DType;
  #buffer: Addon.Buffer | undefined;

  private constructor(shape: Shape, dtype: DType) {
    this.shape = shape;
    this.dtype = dtype;
  }

  /** Copies an array to native memory. */
  static from(input: ArrayInput | number, dtype?: DType): DeviceArray {
    const { data, shape } = toHost(input, 'array', dtype);
    return DeviceArray.adopt(
      withAddon((addon) => addon.write(data)),
      shape,
      dtypeOf(data),
    );
  }

  /** @internal */
  static adopt(buffer: Addon.Buffer, shape: Shape, dtype: DType): DeviceArray {
    const array = new DeviceArray(shape, dtype);
    array.#buffer = buffer;
    return array;
  }

  /** @internal */
  get buffer(): Addon.Buffer {
    if (!this.#buffer)
      throw new MatheronError('DISPOSED', 'The array has been disposed. Dispose of it after its last use.');
    return this.#buffer;
  }

  /** A copy in JavaScript's memory. */
  async read(): Promise<HostArray> {
    const bytes = withAddon((addon) => addon.read(this.buffer));
    return { data: new ARRAY_TYPES[this.dtype](bytes), shape: [...this.shape] };
  }

  /** Frees the memory without waiting for garbage collection. Runs in flight are unaffected. */
  dispose(): void {
    if (this.#buffer) withAddon((addon) => addon.release(this.buffer));
    this.#buffer = undefined;
  }
}
