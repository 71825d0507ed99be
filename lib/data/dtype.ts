/** The type of a tensor's elements. */
export type DType = 'float32' | 'float64' | 'int32';
/** A floating-point element type. */
export type Precision = 'float32' | 'float64';
export type TypedArray = Float32Array | Float64Array | Int32Array;

/** In the order of `DType` in native/core/types.h. */
export const DTYPES: readonly DType[] = ['float32', 'float64', 'int32'];

export const ARRAY_TYPES = { float32: Float32Array, float64: Float64Array, int32: Int32Array } as const;

export function dtypeCode(dtype: DType): number {
  return DTYPES.indexOf(dtype);
}

export function widthOf(dtype: DType): number {
  return ARRAY_TYPES[dtype].BYTES_PER_ELEMENT;
}

/** The gap between 1 and the next number. */
export function epsilonOf(dtype: DType): number {
  return dtype === 'float32' ? 2 ** -23 : 2 ** -52;
}

export function dtypeOf(data: unknown): DType {
  return data instanceof Float32Array ? 'float32' : data instanceof Int32Array ? 'int32' : 'float64';
}

/** @internal The number that these bits are in half precision. */
export function fromFloat16(bits: number): number {
  const [sign, exponent, fraction] = [bits & 0x8000 ? -1 : 1, (bits >> 10) & 0x1f, (bits & 0x3ff) / 1024];
  if (exponent === 0x1f) return fraction ? Number.NaN : sign * Infinity;
  return sign * (exponent ? 2 ** (exponent - 15) * (1 + fraction) : 2 ** -14 * fraction);
}
