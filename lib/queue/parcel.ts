// A job's input or output as a small tree of JSON, with its arrays in binary chunks named by their content.
// No code is ever packed: a custom kernel, a likelihood or an objective goes by name.

import { createHash } from 'node:crypto';
import { fromTable, toTable } from '../data/nested.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { Model } from '../gp/model.js';
import { PART_KINDS, type Parts } from '../gp/parts.js';
import { copyInto, lengthOf } from '../io/chunks.js';
import { markOf, Objective } from '../jobs/marks.js';
import { kernelFrom } from '../kernels/index.js';
import { Kernel, type KernelDescription } from '../kernels/kernel.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import type { LogDensityFunction } from '../likelihoods/density.js';
import { likelihoodFrom } from '../likelihoods/index.js';
import { Likelihood, type LikelihoodDescription } from '../likelihoods/likelihood.js';
import { loadModel } from '../models/load-model.js';
import { type Part, partFrom } from '../optim/part.js';

/** Redis serves one command at a time, so no chunk should hold it for long. */
const CHUNK_BYTES = 2 ** 22;
/** Fewer bytes than this are not worth a round trip, and stay in the tree. */
const INLINE_BYTES = 256;
/** A longer list of anything but numbers, such as labels, is kept out of the job. */
const INLINE_ITEMS = 256;

const ARRAYS = {
  Float64Array,
  Float32Array,
  Int32Array,
  Uint32Array,
  Int16Array,
  Uint16Array,
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
};

/** The keys of some chunks, or base64. */
type Bytes = string[] | string;

export type Tree =
  | null
  | boolean
  | number
  | string
  | Tree[]
  | { is: 'undefined' }
  | { is: 'number' | 'objective'; text: string }
  | { is: 'error'; name: string; text: string }
  | { is: 'object'; entries: [string, Tree][] }
  | { is: 'array'; type: keyof typeof ARRAYS; bytes: Bytes }
  | { is: 'table' | 'kernel' | 'likelihood' | keyof Parts; of: Tree }
  | { is: 'model' | 'shared' | 'part'; bytes: Bytes };

/** The user's functions, by name. */
export interface Functions {
  readonly kernels: Record<string, CovarianceFunction>;
  readonly likelihoods: Record<string, LogDensityFunction>;
}

export interface Parcel {
  readonly tree: Tree;
  /** By key: a hash, behind the packer's scope if the chunk is a passing one. */
  readonly chunks: ReadonlyMap<string, Buffer>;
  /** Those that the tree names. */
  readonly functions: Functions;
}

interface Contents extends Omit<Parcel, 'tree'> {
  readonly chunks: Map<string, Buffer>;
  /** What comes before a hash in a key. */
  readonly prefix: string;
}

export function isPassing(key: string): boolean {
  return key.includes(':');
}

function addBytes({ buffer, byteOffset, byteLength }: ArrayBufferView, into: Contents): Bytes {
  if (byteLength < INLINE_BYTES) return Buffer.from(buffer, byteOffset, byteLength).toString('base64');
  return Array.from({ length: Math.ceil(byteLength / CHUNK_BYTES) }, (_, i) => {
    const begin = i * CHUNK_BYTES;
    const chunk = Buffer.from(buffer, byteOffset + begin, Math.min(CHUNK_BYTES, byteLength - begin));
    const key = into.prefix + createHash('sha256').update(chunk).digest('hex');
    into.chunks.set(key, chunk);
    return key;
  });
}

/** Packs values, and remembers the marked ones and the models, which many jobs have in common. */
export class Packer {
  readonly #passing: string;
  readonly #packed = new WeakMap<object, Promise<Parcel>>();

  /** Passing chunks get deleted, so they are kept in a `scope` where nobody else relies on them. */
  constructor(scope: string) {
    this.#passing = `${scope}:`;
  }

  pack(value: unknown, name: string, passing = false): Promise<Parcel> {
    return this.#parcel(passing ? this.#passing : '', (into) => this.#tree(value, name, into));
  }

  async #parcel(prefix: string, fill: (into: Contents) => Promise<Tree>): Promise<Parcel> {
    const into = { prefix, chunks: new Map(), functions: { kernels: {}, likelihoods: {} } };
    return { ...into, tree: await fill(into) };
  }

  async #tree(value: unknown, name: string, into: Contents): Promise<Tree> {
    if (value === undefined) return { is: 'undefined' };
    if (Object.is(value, -0)) return { is: 'number', text: '-0' };
    if (typeof value === 'number') return Number.isFinite(value) ? value : { is: 'number', text: String(value) };
    if (value === null || typeof value === 'boolean' || typeof value === 'string') return value;
    if (typeof value !== 'object') throw cannotSend(value, name);
    const mark = value instanceof Model ? 'model' : markOf(value);
    if (!mark) return this.#object(value, name, into);

    const fill = async (own: Contents): Promise<Tree> => {
      if (value instanceof Model) return { is: 'model', bytes: addBytes(await value.toBytes(), own) };
      const tree = await this.#object(value, name, own);
      return mark === 'shared' ? { is: 'shared', bytes: addBytes(Buffer.from(JSON.stringify(tree)), own) } : tree;
    };
    const packed = this.#packed.get(value) ?? this.#parcel(mark === 'passing' ? this.#passing : into.prefix, fill);
    this.#packed.set(value, packed);
    const { tree, chunks, functions } = await packed;
    for (const [key, chunk] of chunks) into.chunks.set(key, chunk);
    Object.assign(into.functions.kernels, functions.kernels);
    Object.assign(into.functions.likelihoods, functions.likelihoods);
    return tree;
  }

  async #object(value: object, name: string, into: Contents): Promise<Tree> {
    if (value instanceof Error) return { is: 'error', name: value.name, text: value.message };
    if (value instanceof Objective) return { is: 'objective', text: value.evaluate.name };
    if (value instanceof Kernel) {
      Object.assign(into.functions.kernels, value.functions());
      return { is: 'kernel', of: await this.#tree(value.toJSON(), name, into) };
    }
    if (value instanceof Likelihood) {
      Object.assign(into.functions.likelihoods, value.family.functions);
      return { is: 'likelihood', of: await this.#tree(value.toJSON(), name, into) };
    }
    const kind = (Object.keys(PART_KINDS) as (keyof Parts)[]).find((key) => value instanceof PART_KINDS[key].Class);
    if (kind) return { is: kind, of: await this.#tree((value as Part).toJSON(), name, into) };
    if (ArrayBuffer.isView(value)) {
      const type = (Object.keys(ARRAYS) as (keyof typeof ARRAYS)[]).find((key) => value instanceof ARRAYS[key]);
      if (!type) throw cannotSend(value, name);
      return { is: 'array', type, bytes: addBytes(value, into) };
    }
    if (Array.isArray(value)) {
      const table = toTable(value, INLINE_BYTES / 8);
      if (table) return { is: 'table', of: await this.#object(table, name, into) };
      const items = await Promise.all(Array.from(value, (item, i) => this.#tree(item, `${name}[${i}]`, into)));
      if (items.length <= INLINE_ITEMS) return items;
      return { is: 'part', bytes: addBytes(Buffer.from(JSON.stringify(items)), into) };
    }
    const entry = async ([key, item]: [string, unknown]): Promise<[string, Tree]> => [
      key,
      await this.#tree(item, name ? `${name}.${key}` : key, into),
    ];
    return { is: 'object', entries: await Promise.all(Object.entries(value).map(entry)) };
  }
}

function cannotSend(value: unknown, name: string) {
  return invalidInput(`${name} is ${describe(value)}, which cannot cross the queue. Use numbers, text and arrays.`);
}

/** What unpacking needs from outside the tree. */
export interface Destination extends Functions {
  read(keys: readonly string[]): Promise<Buffer[]>;
  objective?(name: string): Objective['evaluate'];
  /** May answer with what an earlier call made for the same key. */
  remember?(key: string, make: () => Promise<unknown>): Promise<unknown>;
}

function lookUp<F>(kind: string, functions: Record<string, F>): (name: string) => F {
  return (name) => {
    if (Object.hasOwn(functions, name)) return functions[name];
    throw invalidOption(
      `The worker lacks the custom ${kind} '${name}'. Start it with --${kind}s and a module that exports it.`,
    );
  };
}

export async function unpack(tree: Tree, to: Destination): Promise<unknown> {
  if (tree === null || typeof tree !== 'object') return tree;
  if (Array.isArray(tree)) return Promise.all(tree.map((item) => unpack(item, to)));
  const read = async (bytes: Bytes) => (typeof bytes === 'string' ? [Buffer.from(bytes, 'base64')] : to.read(bytes));
  const once = (bytes: Bytes, make: () => Promise<unknown>) => to.remember?.(String(bytes), make) ?? make();
  const open = async (bytes: Bytes) => unpack(JSON.parse(Buffer.concat(await read(bytes)).toString()), to);
  switch (tree.is) {
    case 'undefined':
      return undefined;
    case 'number':
      return Number(tree.text);
    case 'error':
      return Object.defineProperty(new Error(tree.text), 'name', { value: tree.name });
    case 'objective':
      return to.objective && new Objective(to.objective(tree.text));
    case 'object':
      return Object.fromEntries(
        await Promise.all(tree.entries.map(async ([key, item]) => [key, await unpack(item, to)])),
      );
    case 'array': {
      const chunks = await read(tree.bytes);
      const array = new ARRAYS[tree.type](lengthOf(chunks) / ARRAYS[tree.type].BYTES_PER_ELEMENT);
      copyInto(array, chunks);
      return array;
    }
    case 'table':
      return fromTable((await unpack(tree.of, to)) as Parameters<typeof fromTable>[0]);
    case 'kernel':
      return kernelFrom((await unpack(tree.of, to)) as KernelDescription, lookUp('kernel', to.kernels));
    case 'likelihood':
      return likelihoodFrom((await unpack(tree.of, to)) as LikelihoodDescription, lookUp('likelihood', to.likelihoods));
    case 'mean':
    case 'noise':
    case 'transform':
      return partFrom<Part>(PART_KINDS[tree.is].constructors, await unpack(tree.of, to), tree.is);
    case 'model': {
      const { kernels, likelihoods } = to;
      return once(tree.bytes, async () => loadModel(Buffer.concat(await read(tree.bytes)), { kernels, likelihoods }));
    }
    case 'shared':
      return once(tree.bytes, () => open(tree.bytes));
    case 'part':
      return open(tree.bytes);
  }
}
