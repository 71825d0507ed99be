import type { HostArray } from '../data/arrays.js';
import { ARRAY_TYPES, widthOf } from '../data/dtype.js';
import { requireMemory } from '../data/memory.js';
import { sizeOf } from '../data/shape.js';
import { type Device, runNative, withAddon } from './addon.js';
import { encode } from './compiler/encode.js';
import { neededInputs } from './compiler/lower.js';
import { currentChoice, type DeviceChoice, deviceOf, retreats } from './device.js';
import { DeviceArray } from './device-array.js';
import { checkTensor, nodeOf, nodesBehind, type TensorType } from './graph.js';
import { external, identityOf, type Source } from './primitives/constants.js';
import type { Tensor } from './tensor.js';
import { leavesOf, withLeaves } from './tree.js';
import { recordAssignments, type Variable } from './variable.js';

export type Inputs = readonly (HostArray | DeviceArray)[];

/** A result that is to stay in native memory. */
export class Kept {
  readonly kept: Tensor;

  constructor(tensor: Tensor) {
    this.kept = checkTensor(tensor, 'keep');
  }
}

/** The arrays that a graph reads from outside, each with the tensors that stand for it. */
function sourcesOf(results: readonly Tensor[], parameters: readonly Tensor[]): Map<Source, Tensor[]> {
  const found = new Map<unknown, [Source, Tensor[]]>();
  for (const { outputs } of nodesBehind(results, (tensor) => parameters.includes(tensor), neededInputs)) {
    const source = nodeOf(outputs[0], external)?.attributes;
    if (!source) continue;
    const identity = identityOf(source);
    if (!found.get(identity)?.[1].push(outputs[0])) found.set(identity, [source, [outputs[0]]]);
  }
  return new Map(found.values());
}

function snapshot(input: Inputs[number]): Inputs[number] {
  return input instanceof DeviceArray ? input : { ...input, data: input.data.slice() };
}

/** A function traced and compiled for arguments of given types. It holds on to no graph. */
export class Program {
  readonly #words: Float64Array;
  readonly #compiled: Partial<Record<Device, { handle: Addon.Program; arenaBytes: number }>> = {};
  readonly #sources: readonly Source[];
  readonly #variables: readonly Variable[];
  /** The form of the function's result. Its leaves come first among the outputs, then the variables. */
  readonly #form: unknown;
  readonly #outputs: readonly TensorType[];
  readonly #keep: readonly boolean[];
  readonly #outputBytes: number;

  /** A run's inputs stand in for the `parameters`. */
  constructor(f: (...inputs: Tensor[]) => unknown, parameters: readonly Tensor[]) {
    const [result, assignments] = recordAssignments(() => f(...parameters));
    const leaves = [...leavesOf(result), ...[...assignments.values()].map((value) => new Kept(value))];
    const results = leaves.map((leaf) => (leaf instanceof Kept ? leaf.kept : checkTensor(leaf, 'compile')));
    const sources = sourcesOf(results, parameters);

    this.#words = encode([...parameters.map((parameter) => [parameter]), ...sources.values()], results);
    this.#sources = [...sources.keys()];
    this.#variables = [...assignments.keys()];
    this.#form = withLeaves(
      result,
      leaves.map(() => 0),
    );
    this.#outputs = results.map(({ dtype, shape }) => ({ dtype, shape }));
    this.#keep = leaves.map((leaf) => leaf instanceof Kept);
    // An output that is copied to JavaScript exists twice for a moment.
    this.#outputBytes = this.#outputs.reduce(
      (total, { dtype, shape }, i) => total + sizeOf(shape) * widthOf(dtype) * (this.#keep[i] ? 1 : 2),
      0,
    );
  }

  /** The caller may change its arrays as soon as this returns. */
  run(given: Inputs, signal?: AbortSignal): Promise<unknown> {
    const choice = currentChoice();
    // The addon copies them as a run starts, which is later if it waits for its turn or retreats.
    const inputs = this.#variables.length > 0 || choice === 'auto' ? given.map(snapshot) : given;
    if (this.#variables.length === 0) return this.#attempt(choice, inputs, signal);
    const turn = Promise.all(this.#variables.map(({ settled }) => settled));
    const result = turn.then(() => this.#attempt(choice, inputs, signal));
    const settled = result.then(
      () => {},
      () => {},
    );
    for (const variable of this.#variables) variable.settled = settled;
    return result;
  }

  #attempt(choice: DeviceChoice, inputs: Inputs, signal?: AbortSignal): Promise<unknown> {
    const result = this.#execute(deviceOf(choice), inputs, signal);
    if (choice !== 'auto') return result;
    return result.catch((error) =>
      retreats(choice, error) ? this.#execute('cpu', inputs, signal) : Promise.reject(error),
    );
  }

  async #execute(device: Device, inputs: Inputs, signal?: AbortSignal): Promise<unknown> {
    this.#compiled[device] ??= withAddon((addon) => addon.compile(this.#words), device);
    const { handle, arenaBytes } = this.#compiled[device];
    // A GPU refuses what it cannot hold.
    const bytes = this.#outputBytes + (device === 'cpu' ? arenaBytes : 0);
    requireMemory(bytes, 'This computation', 'Use smaller inputs, or work through them in parts.');
    const arrays = [...inputs, ...this.#sources.map((source) => ('current' in source ? source.current : source))];
    const operands = arrays.map((array) => (array instanceof DeviceArray ? array.bufferOn(device) : array.data));
    const raw = await runNative(device, handle, operands, this.#keep, signal);
    const outputs = this.#outputs.map(({ dtype, shape }, i) =>
      this.#keep[i]
        ? DeviceArray.adopt(raw[i] as Addon.Buffer, shape, dtype, device)
        : { data: new ARRAY_TYPES[dtype](raw[i] as ArrayBuffer), shape: [...shape] },
    );
    for (const [i, variable] of this.#variables.entries()) {
      variable.current.dispose();
      variable.current = outputs[outputs.length - this.#variables.length + i] as DeviceArray;
    }
    return withLeaves(this.#form, outputs);
  }
}
