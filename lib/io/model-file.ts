// A model as a safetensors file. docs/reference/model-files.md describes the format.

import { createHash } from 'node:crypto';
import type { HostArray } from '../data/arrays.js';
import * as check from '../data/options.js';
import { SCHEMA_CHECKS, type TableSchema } from '../data/schema.js';
import { MatheronError } from '../errors.js';
import { type Chunks, chunksOf, subchunks } from './chunks.js';
import { refuseUnknown, restoring } from './restoring.js';
import { badFile, decodeContainer, encodeContainer } from './safetensors.js';

const FORMAT = 'matheron';
/** The latest. A file has the earliest version that can hold it, so that older releases still open it. */
const VERSION = 2;
/** The checksum covers the whole file, with this in its own place. */
const BLANK_CHECKSUM = '0'.repeat(64);

/** Everything that is saved of a model. */
export interface ModelRecord<Description = unknown> {
  /** The name of its class. */
  readonly type: string;
  /** Plain data, and objects that have a `toJSON`. */
  readonly description: Description;
  readonly arrays: Readonly<Record<string, HostArray>>;
  readonly table?: TableSchema;
}

function checkTable(table: TableSchema): void {
  refuseUnknown(Object.keys(table), Object.keys(SCHEMA_CHECKS));
  const { inputs, encodings = inputs, calibrations = [] } = check.fields(SCHEMA_CHECKS)(table, 'table');
  if (encodings.length !== inputs.length || calibrations.some(({ knots, shapes }) => knots.length !== shapes.length))
    throw badFile("its table's lists do not match");
}

function sha256(pieces: readonly (Uint8Array | string)[]): string {
  const hash = createHash('sha256');
  for (const piece of pieces) hash.update(piece);
  return hash.digest('hex');
}

/** The record as JSON, and the version that it needs: the latest `format` of any object in it. */
function describeModel(model: object): { text: string; version: number } {
  let version = 1;
  const text = JSON.stringify(model, function (this: Record<string, { format?: unknown } | undefined>, key, value) {
    if (this[key]?.format === VERSION || value?.format === VERSION) version = VERSION;
    // JSON has no infinity, and a bound may be infinite.
    return value === Infinity || value === -Infinity ? String(value) : value;
  });
  return { text, version };
}

function readInfinity(key: string, value: unknown): unknown {
  return (key === 'min' || key === 'max') && (value === 'Infinity' || value === '-Infinity') ? Number(value) : value;
}

/** The file's bytes, in pieces. */
export function encodeModel({ arrays, ...model }: ModelRecord): Uint8Array[] {
  const { text, version } = describeModel(model);
  const metadata = { checksum: BLANK_CHECKSUM, format: FORMAT, version: String(version), model: text };
  const pieces = encodeContainer({ metadata, arrays });
  pieces[0].write(sha256(pieces), pieces[0].indexOf(BLANK_CHECKSUM));
  return pieces;
}

/** @internal */
export function decodeModel(bytes: Buffer | Chunks): ModelRecord {
  const file = bytes instanceof Uint8Array ? chunksOf(bytes) : bytes;
  const { metadata, arrays } = decodeContainer(file);
  const { format, version, model } = metadata;
  if (format !== FORMAT) throw badFile('it does not hold a matheron model');
  if (Number(version) > VERSION) {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      `The model file has format version ${version}, but this release reads up to ${VERSION}. Upgrade matheron.`,
    );
  }
  const checksum = String(metadata.checksum);
  const at = file[0].indexOf(checksum);
  if (
    at < 0 ||
    sha256([...subchunks(file, 0, at), BLANK_CHECKSUM, ...subchunks(file, at + checksum.length)]) !== checksum
  ) {
    throw badFile('its checksum does not match, so it is damaged');
  }
  return restoring(() => {
    const record = JSON.parse(model, readInfinity);
    refuseUnknown(Object.keys(record), ['type', 'description', 'table']);
    check.text(record.type, 'type');
    if (record.table !== undefined) checkTable(record.table);
    return { ...record, arrays };
  });
}
