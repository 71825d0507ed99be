// The safetensors container: a little-endian header length, a JSON header, then the arrays' bytes.

import { MatheronError } from '../errors.js';
import { isRecord } from '../input/options.js';
import { dtypeOf, type HostArray } from '../tensor/device-array.js';
import { ARRAY_TYPES, DTYPES, widthOf } from '../tensor/dtype.js';
import { sizeOf } from '../tensor/shape.js';
import { type Chunks, chunksOf, copyInto, lengthOf, subchunks } from './chunks.js';

const TYPE_NAMES = { float32: 'F32', float64: 'F64', int32: 'I32' } as const;
const LENGTH_BYTES = 8;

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

function decodeArray(name: string, entry: unknown, data: Chunks): HostArray {
  const { dtype: typeName, shape, data_offsets: offsets } = isRecord(entry) ? entry : ({} as Record<string, unknown>);
  const dtype = DTYPES.find((type) => TYPE_NAMES[type] === typeName);
  const isCounts = (list: unknown): list is number[] =>
    Array.isArray(list) && list.every((count) => Number.isSafeInteger(count) && count >= 0);
  if (!dtype || !isCounts(shape) || !isCounts(offsets) || offsets[1] - offsets[0] !== sizeOf(shape) * widthOf(dtype)) {
    throw badFile(`the header's entry for '${name}' is damaged`);
  }
  const missing = offsets[1] - lengthOf(data);
  if (missing > 0) throw badFile(`it is truncated, with ${missing} bytes of '${name}' missing`);
  const values = new ARRAY_TYPES[dtype](sizeOf(shape));
  copyInto(values, subchunks(data, offsets[0], offsets[1]));
  return { data: values, shape };
}

export function decodeContainer(file: Chunks): Container {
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
  const { __metadata__: metadata, ...entries } = header;
  const arrays = Object.entries(entries).map(([name, entry]) => [
    name,
    decodeArray(name, entry, subchunks(file, start)),
  ]);
  return {
    metadata: isRecord(metadata) ? (metadata as Container['metadata']) : {},
    arrays: Object.fromEntries(arrays),
  };
}
