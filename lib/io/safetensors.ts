// The safetensors container: a little-endian header length, a JSON header, then the arrays' bytes.

import type { HostArray } from '../data/arrays.js';
import { ARRAY_TYPES, DTYPES, type DType, dtypeOf, fromFloat16, widthOf } from '../data/dtype.js';
import { isRecord } from '../data/options.js';
import { sizeOf } from '../data/shape.js';
import { MatheronError } from '../errors.js';
import { type Chunks, chunksOf, copyInto, lengthOf, subchunks } from './chunks.js';

const TYPE_NAMES = { float32: 'F32', float64: 'F64', int32: 'I32' } as const;
const LENGTH_BYTES = 8;

const WORD = new DataView(new ArrayBuffer(4));

/** It is the upper half of a float32. */
function fromBfloat16(bits: number): number {
  WORD.setUint16(0, bits);
  return WORD.getFloat32(0);
}

/** A type that other programs write: its width, the type that holds it here, and its value at a byte offset. */
type Foreign = readonly [width: number, dtype: DType, read: (bytes: Buffer, at: number) => number];

const FOREIGN: Readonly<Record<string, Foreign>> = {
  F16: [2, 'float32', (bytes, at) => fromFloat16(bytes.readUInt16LE(at))],
  BF16: [2, 'float32', (bytes, at) => fromBfloat16(bytes.readUInt16LE(at))],
  I64: [8, 'float64', (bytes, at) => Number(bytes.readBigInt64LE(at))],
  I16: [2, 'int32', (bytes, at) => bytes.readInt16LE(at)],
  I8: [1, 'int32', (bytes, at) => bytes.readInt8(at)],
  U8: [1, 'int32', (bytes, at) => bytes[at]],
  BOOL: [1, 'int32', (bytes, at) => bytes[at]],
};

export interface Container {
  readonly metadata: Readonly<Record<string, string>>;
  readonly arrays: Readonly<Record<string, HostArray>>;
}

export function badFile(reason: string, cause?: unknown): MatheronError {
  const message = `The model file cannot be read: ${reason}. Restore it from a backup, or fit and save it again.`;
  return new MatheronError('BAD_MODEL_FILE', message, { cause });
}

/** The file in pieces: its header, then views of each array. */
export function encodeContainer({ metadata, arrays }: Container): [header: Buffer, ...data: Uint8Array[]] {
  const header: Record<string, unknown> = { __metadata__: metadata };
  const pieces: Uint8Array[] = [];
  let end = 0;
  for (const [name, { data, shape }] of Object.entries(arrays)) {
    header[name] = { dtype: TYPE_NAMES[dtypeOf(data)], shape, data_offsets: [end, end + data.byteLength] };
    pieces.push(...chunksOf(data));
    end += data.byteLength;
  }
  const json = JSON.stringify(header);
  // Spaces pad the header, so that the data are aligned.
  const length = Math.ceil(Buffer.byteLength(json) / 8) * 8;
  const head = Buffer.alloc(LENGTH_BYTES + length, ' ');
  head.writeBigUInt64LE(BigInt(length));
  head.write(json, LENGTH_BYTES);
  return [head, ...pieces];
}

interface Entry {
  readonly name: string;
  readonly dtype: DType;
  readonly shape: number[];
  readonly offsets: number[];
  readonly foreign?: Foreign;
}

function readEntry(name: string, entry: unknown, available: number, widen: boolean): Entry {
  const { dtype: typeName, shape, data_offsets: offsets } = isRecord(entry) ? entry : ({} as Record<string, unknown>);
  const foreign = widen && Object.hasOwn(FOREIGN, String(typeName)) ? FOREIGN[String(typeName)] : undefined;
  const dtype = foreign?.[1] ?? DTYPES.find((type) => TYPE_NAMES[type] === typeName);
  if (widen && !dtype && typeof typeName === 'string') {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      `'${name}' has the type ${typeName}, which cannot be read. Save it as float32.`,
    );
  }
  const isCounts = (list: unknown): list is number[] =>
    Array.isArray(list) && list.every((count) => Number.isSafeInteger(count) && count >= 0);
  if (
    !dtype ||
    !isCounts(shape) ||
    !isCounts(offsets) ||
    offsets[1] - offsets[0] !== sizeOf(shape) * (foreign?.[0] ?? widthOf(dtype))
  ) {
    throw badFile(`the header's entry for '${name}' is damaged`);
  }
  const missing = offsets[1] - available;
  if (missing > 0) throw badFile(`it is truncated, with ${missing} bytes of '${name}' missing`);
  return { name, dtype, shape, offsets, foreign };
}

function decodeArray({ dtype, shape, offsets, foreign }: Entry, data: Chunks): HostArray {
  const values = new ARRAY_TYPES[dtype](sizeOf(shape));
  const pieces = subchunks(data, offsets[0], offsets[1]);
  if (foreign) {
    const [[width, , read], bytes] = [foreign, Buffer.concat(pieces)];
    for (let i = 0; i < values.length; i++) values[i] = read(bytes, i * width);
  } else copyInto(values, pieces);
  return { data: values, shape };
}

/** With `widen`, types that only other programs write are read too. */
export function decodeContainer(file: Chunks, widen = false): Container {
  const size = lengthOf(file);
  const bytes = (begin: number, end: number): Buffer => Buffer.concat(subchunks(file, begin, end));
  if (size <= LENGTH_BYTES) throw badFile(`it is truncated, with only ${size} bytes`);
  if (bytes(LENGTH_BYTES, LENGTH_BYTES + 1).toString('latin1') !== '{') {
    throw badFile('it is not in the safetensors format');
  }
  const start = LENGTH_BYTES + Number(bytes(0, LENGTH_BYTES).readBigUInt64LE());
  if (start > size) throw badFile('it is truncated within its header');
  let header: Record<string, unknown>;
  try {
    header = JSON.parse(bytes(LENGTH_BYTES, start).toString());
  } catch (cause) {
    throw badFile('its header is damaged', cause);
  }
  const { __metadata__: metadata, ...described } = header;
  const data = subchunks(file, start);
  const entries = Object.entries(described).map(([name, entry]) => readEntry(name, entry, size - start, widen));
  // Each array is a copy, so a small file whose arrays shared their bytes could fill the memory.
  const claimed = entries.reduce((sum, { offsets }) => sum + offsets[1] - offsets[0], 0);
  if (claimed > size - start) throw badFile('its arrays overlap');
  const texts = Object.entries(isRecord(metadata) ? metadata : {}).filter(([, value]) => typeof value === 'string');
  return {
    metadata: Object.fromEntries(texts) as Container['metadata'],
    arrays: Object.fromEntries(entries.map((entry) => [entry.name, decodeArray(entry, data)])),
  };
}
