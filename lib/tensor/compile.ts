import type { ArrayInput, HostArray } from '../data/arrays.js';
import { dtypeOf } from '../data/dtype.js';
import * as check from '../data/options.js';
import { DeviceArray, lendHost } from './device-array.js';
import type { TensorType } from './graph.js';
import { hoistingProgram } from './hoisting.js';
import { Kept, Program } from './program.js';
import { placeholders } from './subgraph.js';
import type { Tensor } from './tensor.js';

/** What a compiled function takes for each tensor. Plain numbers are float64. */
export type Argument = ArrayInput | number | DeviceArray;

/** A traced result, in any nesting of arrays and objects, with its tensors replaced by their values. */
export type Evaluated<T> = T extends Tensor
  ? HostArray
  : T extends Kept
    ? DeviceArray
    : { [Key in keyof T]: Evaluated<T[Key]> };

/** What any native run can be told. */
export interface RunOptions {
  /** Stops the run, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A function that runs natively, off the event loop. It is safe to call concurrently. */
export interface Compiled<Result> {
  (...inputs: Argument[]): Promise<Evaluated<Result>>;
  /** The same call, with options. */
  run(inputs: readonly Argument[], options?: RunOptions): Promise<Evaluated<Result>>;
}

/** Programs kept for each function; the least recently used goes first. */
const CACHE_SIZE = 16;

/** Marks a result to be returned as a `DeviceArray`, without a copy. */
export function keep(tensor: Tensor): Kept {
  return new Kept(tensor);
}

/** Makes `f` a native program. It is traced once for each combination of shapes and types. */
export function compile<Result>(f: (...inputs: Tensor[]) => Result): Compiled<Result> {
  check.callback()(f, 'the argument of compile');
  return compileHoisting(f, () => false);
}

/** @internal As `compile`. For arguments that it `hoists` for, what depends on constants alone runs only once. */
export function compileHoisting<Result>(
  f: (...inputs: Tensor[]) => Result,
  hoists: (types: readonly TensorType[]) => boolean,
): Compiled<Result> {
  const programs = new Map<string, Pick<Program, 'run'>>();

  async function run(inputs: readonly Argument[], options?: RunOptions): Promise<Evaluated<Result>> {
    const { signal } = check.runOptions(options, 'options');
    const arrays = inputs.map((input, i) =>
      input instanceof DeviceArray ? input : lendHost(input, `arguments[${i}]`),
    );
    const types = arrays.map((array) => ({
      dtype: array instanceof DeviceArray ? array.dtype : dtypeOf(array.data),
      shape: array.shape,
    }));
    const key = types.map(({ dtype, shape }) => `${dtype}[${shape}]`).join();
    const program =
      programs.get(key) ??
      (hoists(types) ? hoistingProgram(f, placeholders(types)) : new Program(f, placeholders(types)));
    programs.delete(key);
    programs.set(key, program);
    if (programs.size > CACHE_SIZE) programs.delete(programs.keys().next().value as string);
    return (await program.run(arrays, signal)) as Evaluated<Result>;
  }

  return Object.assign((...inputs: Argument[]) => run(inputs), { run });
}

/** Compiles and runs a function of no arguments, once. */
export function evaluate<Result>(f: () => Result, options?: RunOptions): Promise<Evaluated<Result>> {
  return compile(f).run([], options);
}
