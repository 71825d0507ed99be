// A model as a safetensors file. docs/reference/model-files.md describes the format.

import { createHash } from 'node:crypto';
import type { HostArray } from '../data/arrays.js';
import type { Spelling } from '../data/cells/reader.js';
import * as check from '../data/options.js';
import { MatheronError } from '../errors.js';
import { type Chunks, chunksOf, subchunks } from './chunks.js';
import { refuseUnknown, restoring } from './restoring.js';
import { badFile, decodeContainer, encodeContainer } from './safetensors.js';

const FORMAT = 'matheron';
/** The latest. A file has the earliest version that can hold it, so that older releases still open it. */
const VERSION = 2;
/** The checksum covers the whole file, with this in its own place. */
const BLANK_CHECKSUM = '0'.repeat(64);

/** How a column becomes inputs: a number is itself, a date is days since 1970, and each category is 0 or 1. */
export type ColumnEncoding =
  | (Spelling & { readonly kind: 'number' | 'date'; readonly median?: number })
  | { readonly kind: 'category'; readonly categories: readonly string[] };

/** The table columns that a model was fitted to. */
export interface TableSchema {
  readonly inputs: readonly string[];
  /** The target, or the first of several. */
  readonly target: string;
  /** All the targets, if there are several. */
  readonly targets?: readonly string[];
  /** One for each input. Without them, every input is a number. */
  readonly encodings?: readonly ColumnEncoding[];
  /** The target's labels, sorted, if it has classes. */
  readonly classes?: readonly string[];
  /** The shape of a row's target, if that came from an array and not from a column. */
  readonly field?: readonly number[];
  /** What the fit did with missing inputs, if it did not refuse them. */
  readonly missing?: 'drop' | 'fill';
}

/** Everything that is saved of a model. */
export interface ModelRecord<Description = unknown> {
  /** The name of its class. */
  readonly type: string;
  /** Plain data, and objects that have a `toJSON`. */
  readonly description: Description;
  readonly arrays: Readonly<Record<string, HostArray>>;
  readonly table?: TableSchema;
}

const isNames = (list: unknown): boolean => Array.isArray(list) && list.every((name) => typeof name === 'string');

const checkTable = check.expect('the names and encodings of some columns', (table) => {
  const {
    inputs,
    target,
    targets = [],
    classes = [],
    encodings,
    field = [],
    missing: _,
    ...rest
  } = table as TableSchema;
  refuseUnknown(Object.keys(rest), []);
  const isEncoding = (entry: ColumnEncoding): boolean =>
    entry.kind === 'category' ? isNames(entry.categories) : ['number', 'date'].includes(entry.kind);
  return (
    [inputs, [target], targets, classes].every(isNames) &&
    field.every(Number.isSafeInteger) &&
    (encodings === undefined || (encodings.length === inputs.length && encodings.every(isEncoding)))
  );
});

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
    if (record.table !== undefined) checkTable(record.table, 'table');
    return { ...record, arrays };
  });
}
