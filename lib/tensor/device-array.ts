import { type ArrayInput, type HostArray, readArray, readExtents, type Shaped } from '../data/arrays.js';
import { ARRAY_TYPES, DTYPES, type DType, dtypeOf, type TypedArray } from '../data/dtype.js';
import { oneOf } from '../data/options.js';
import { type Shape, sizeOf } from '../data/shape.js';
import { MatheronError } from '../errors.js';
import { type Device, withAddon } from './addon.js';
import { currentChoice, deviceOf, retreats } from './device.js';

export const checkDType = oneOf(...DTYPES);

/** A copy of any input. Unless told otherwise, float32 and int32 arrays keep their type. */
export function toHost(input: ArrayInput | number, name: string, dtype?: DType): HostArray {
  const { data, shape } =
    typeof input === 'number' ? { data: Float64Array.of(input), shape: [] } : readArray(input, name);
  const type = dtype ? checkDType(dtype, 'dtype') : dtypeOf((input as Shaped).data ?? input);
  return { data: type === 'float64' ? data : new ARRAY_TYPES[type](data), shape };
}

/** As `toHost`, for use at once: a typed array that needs no conversion is not copied. */
export function lendHost(input: ArrayInput | number, name: string, dtype?: DType): HostArray {
  const { data, shape } = ArrayBuffer.isView(input)
    ? { data: input, shape: [(input as TypedArray).length] }
    : Object(input);
  const type = dtypeOf(data);
  if (data instanceof ARRAY_TYPES[type] && data.buffer instanceof ArrayBuffer && (dtype ?? type) === type) {
    const extents = readExtents(shape, name);
    if (sizeOf(extents) === data.length) return { data, shape: extents };
  }
  return toHost(input, name, dtype);
}

/** An immutable array in native memory, which programs read without copying. It moves to their device. */
export class DeviceArray {
  readonly shape: Shape;
  readonly dtype: DType;
  #device: Device;
  #buffer: Addon.Buffer | undefined;

  private constructor(shape: Shape, dtype: DType, device: Device) {
    this.shape = shape;
    this.dtype = dtype;
    this.#device = device;
  }

  /** Copies an array to native memory. */
  static from(input: ArrayInput | number, dtype?: DType): DeviceArray {
    return DeviceArray.upload(lendHost(input, 'array', dtype));
  }

  /** @internal As `from`, with no check and no copy on the way. */
  static upload({ data, shape }: { data: TypedArray; shape: Shape }): DeviceArray {
    const to = (device: Device): DeviceArray => DeviceArray.adopt(write(data, device), shape, dtypeOf(data), device);
    const choice = currentChoice();
    try {
      return to(deviceOf(choice));
    } catch (error) {
      if (retreats(choice, error)) return to('cpu');
      throw error;
    }
  }

  /** @internal */
  static adopt(buffer: Addon.Buffer, shape: Shape, dtype: DType, device: Device): DeviceArray {
    const array = new DeviceArray(shape, dtype, device);
    array.#buffer = buffer;
    return array;
  }

  /** @internal */
  bufferOn(device: Device): Addon.Buffer {
    if (device !== this.#device) {
      const moved = write(this.#download(), device);
      this.dispose();
      [this.#buffer, this.#device] = [moved, device];
    }
    if (this.#buffer) return this.#buffer;
    throw new MatheronError('DISPOSED', 'The array has been disposed. Dispose of it after its last use.');
  }

  /** A copy in JavaScript's memory. */
  async read(): Promise<HostArray> {
    return { data: this.#download(), shape: [...this.shape] };
  }

  /** Frees the memory without waiting for garbage collection. Runs in flight are unaffected. */
  dispose(): void {
    const buffer = this.#buffer;
    if (buffer) withAddon((addon) => addon.release(buffer), this.#device);
    this.#buffer = undefined;
  }

  #download(): TypedArray {
    return new ARRAY_TYPES[this.dtype](withAddon((addon) => addon.read(this.bufferOn(this.#device)), this.#device));
  }
}

function write(data: TypedArray, device: Device): Addon.Buffer {
  return withAddon((addon) => addon.write(data), device);
}
