// Programs that outlive their data. A search asks the same questions of new numbers at every step, so a
// traced value is described by a function and its inputs, and whatever is compiled is kept by function.

import type { HostArray, Shaped } from '../data/arrays.js';
import { dtypeOf, type TypedArray } from '../data/dtype.js';
import type { Shape } from '../data/shape.js';
import { vjp } from '../tensor/autodiff.js';
import { type Compiled, compile, type Evaluated, keep } from '../tensor/compile.js';
import type { DeviceArray } from '../tensor/device-array.js';
import { full } from '../tensor/primitives/elementwise.js';
import { inline, trace } from '../tensor/subgraph.js';
import type { Tensor } from '../tensor/tensor.js';

type Values = number | TypedArray | HostArray;
type Input = Values | Recipe<unknown> | readonly Recipe<unknown>[] | undefined;

/** What the function of a recipe is given for an input. */
type Traced<I> =
  I extends Recipe<infer T> ? T : I extends readonly Recipe<infer T>[] ? T[] : I extends undefined ? undefined : Tensor;

/** A traced value, yet to be traced. */
export class Recipe<T> {
  readonly make: (inputs: never) => T;
  readonly inputs: Readonly<Record<string, Input>>;

  constructor(make: (inputs: never) => T, inputs: Readonly<Record<string, Input>>) {
    this.make = make;
    this.inputs = inputs;
  }
}

/** Recipes share programs if they have the same functions and shapes, so pass a function that lasts. */
export function recipe<Inputs extends Record<string, Input>, T>(
  make: (inputs: { [Name in keyof Inputs]: Traced<Inputs[Name]> }) => T,
  inputs: Inputs,
): Recipe<T> {
  return new Recipe(make, inputs);
}

/** A trie over a recipe's functions. A program is collected as soon as any of its functions is. */
class Shelf {
  readonly next = new WeakMap<object, Shelf>();
  readonly programs = new Map<string, unknown>();
}

const SHELVES = new Shelf();
/** Programs kept for each combination of functions; the least recently used goes first. */
const SHELF_SIZE = 24;

/** A recipe's arrays in order, and what `build` made of the first recipe that was like it. */
function lookUp<P>(root: Recipe<unknown>, use: string, build: () => P): { arrays: Values[]; program: P } {
  const arrays: Values[] = [];
  let shelf = SHELVES;
  const describe = (input: Input): string => {
    if (input === undefined) return '';
    if (Array.isArray(input)) return `[${input.map(describe)}]`;
    if (input instanceof Recipe) {
      if (!shelf.next.has(input.make)) shelf.next.set(input.make, new Shelf());
      shelf = shelf.next.get(input.make) as Shelf;
      return `(${Object.entries(input.inputs).map(([name, part]) => `${name}:${describe(part)}`)})`;
    }
    const values = input as Values;
    arrays.push(values);
    if (typeof values === 'number') return '#';
    return 'shape' in values ? `${dtypeOf(values.data)} ${values.shape}` : `${dtypeOf(values)} ${values.length}`;
  };
  const key = use + describe(root);
  const { programs } = shelf;
  const program = (programs.get(key) as P | undefined) ?? build();
  programs.delete(key);
  programs.set(key, program);
  if (programs.size > SHELF_SIZE) programs.delete(programs.keys().next().value as string);
  return { arrays, program };
}

/** Traces a recipe, with `tensors` for its arrays. */
function follow<T>(root: Recipe<T>, tensors: readonly Tensor[]): T {
  let next = 0;
  const visit = (input: Input): unknown => {
    if (input === undefined) return undefined;
    if (Array.isArray(input)) return input.map(visit);
    if (!(input instanceof Recipe)) return tensors[next++];
    const entries = Object.entries(input.inputs).map(([name, part]) => [name, visit(part)]);
    return input.make(Object.fromEntries(entries) as never);
  };
  return visit(root) as T;
}

/** The values of a recipe's tensors. */
export function compute<T>(root: Recipe<T>, signal?: AbortSignal): Promise<Evaluated<T>> {
  const { arrays, program } = lookUp(root, '', () => compile((...tensors) => follow(root, tensors)));
  return program.run(arrays, { signal });
}

type Query = (x: Tensor) => readonly Tensor[];

/** Splits f into what depends on its argument and what does not, as a loop does with its body. */
function split(root: Recipe<Query>, shape: Shape) {
  let varying: Compiled<Tensor[]>;
  const fixed = compile((...tensors) => {
    const f = follow(root, tensors);
    const body = trace([{ dtype: 'float64', shape }], ([x]) => f(x));
    varying = compile((...inputs) => inline(body, inputs));
    return body.captured.map(keep);
  });
  return { fixed, varying: () => varying };
}

/**
 * Lends `use` a recipe's function, for arguments of one shape. All the work that does not depend on the
 * argument, such as factorising and drawing, is done once, and its results wait in native memory.
 */
export async function withFunction<R>(
  root: Recipe<Query>,
  shape: Shape,
  signal: AbortSignal | undefined,
  use: (f: (x: Float64Array) => Promise<Float64Array[]>) => Promise<R>,
): Promise<R> {
  const { arrays, program } = lookUp(root, `${shape}`, () => split(root, shape));
  const held: DeviceArray[] = await program.fixed.run(arrays, { signal });
  try {
    return await use(async (data) => {
      const results = await program.varying().run([{ data, shape }, ...held], { signal });
      return (results as Shaped[]).map((result) => result.data);
    });
  } finally {
    for (const array of held) array.dispose();
  }
}

/** A function's values, and the gradient of their sum. */
export function withSlopes({ f }: { f: (x: Tensor) => Tensor }): Query {
  return (x) => {
    const { value, pullback } = vjp(f, x);
    return [value, pullback(full(value.shape, 1))];
  };
}

/** A function's values alone. */
export function valuesOnly({ f }: { f: (x: Tensor) => Tensor }): Query {
  return (x) => [f(x)];
}
