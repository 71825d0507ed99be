import { requireMemory, runNative, withAddon } from './addon.js';
import { encode } from './compiler/encode.js';
import { neededInputs } from './compiler/lower.js';
import { DeviceArray, type HostArray } from './device-array.js';
import { ARRAY_TYPES, widthOf } from './dtype.js';
import { checkTensor, nodeOf, nodesBehind, type TensorType } from './graph.js';
import { external, type Source } from './primitives/constants.js';
import { sizeOf } from './shape.js';
import { placeholders } from './subgraph.js';
import type { Tensor } from './tensor.js';
import { leavesOf, withLeaves } from './tree.js';
import { recordAssignments, type Variable } from './variable.js';

/** A result that is to stay in native memory. */
export class Kept {
  readonly kept: Tensor;

  constructor(tensor: Tensor) {
    this.kept = checkTensor(tensor, 'keep');
  }
}

/** The arrays that a graph reads from outside, each with the tensors that stand for it. */
function sourcesOf(results: readonly Tensor[]): Map<Source, Tensor[]> {
  const sources = new Map<Source, Tensor[]>();
  for (const { outputs } of nodesBehind(results, () => false, neededInputs)) {
    const source = nodeOf(outputs[0], external)?.attributes;
    if (source && !sources.get(source)?.push(outputs[0])) sources.set(source, [outputs[0]]);
  }
  return sources;
}

/** A function traced and compiled for arguments of given types. It holds on to no graph. */
export class Program {
  readonly #handle: Addon.Program;
  readonly #sources: readonly Source[];
  readonly #variables: readonly Variable[];
  /** The form of the function's result. Its leaves come first among the outputs, then the variables. */
  readonly #form: unknown;
  readonly #outputs: readonly TensorType[];
  readonly #keep: readonly boolean[];
  readonly #bytes: number;

  constructor(f: (...inputs: Tensor[]) => unknown, types: readonly TensorType[]) {
    const parameters = placeholders(types);
    const [result, assignments] = recordAssignments(() => f(...parameters));
    const leaves = [...leavesOf(result), ...[...assignments.values()].map((value) => new Kept(value))];
    const results = leaves.map((leaf) => (leaf instanceof Kept ? leaf.kept : checkTensor(leaf, 'compile')));
    const sources = sourcesOf(results);
    const words = encode([...parameters.map((parameter) => [parameter]), ...sources.values()], results);
    const { handle, arenaBytes } = withAddon((addon) => addon.compile(words));

    this.#handle = handle;
    this.#sources = [...sources.keys()];
    this.#variables = [...assignments.keys()];
    this.#form = withLeaves(
      result,
      leaves.map(() => 0),
    );
    this.#outputs = results.map(({ dtype, shape }) => ({ dtype, shape }));
    this.#keep = leaves.map((leaf) => leaf instanceof Kept);
    // An output that is copied to JavaScript exists twice for a moment.
    this.#bytes = this.#outputs.reduce(
      (total, { dtype, shape }, i) => total + sizeOf(shape) * widthOf(dtype) * (this.#keep[i] ? 1 : 2),
      arenaBytes,
    );
  }

  run(inputs: readonly (HostArray | DeviceArray)[], signal?: AbortSignal): Promise<unknown> {
    if (this.#variables.length === 0) return this.#execute(inputs, signal);
    const turn = Promise.all(this.#variables.map(({ settled }) => settled));
    const result = turn.then(() => this.#execute(inputs, signal));
    const settled = result.then(
      () => {},
      () => {},
    );
    for (const variable of this.#variables) variable.settled = settled;
    return result;
  }

  async #execute(inputs: readonly (HostArray | DeviceArray)[], signal?: AbortSignal): Promise<unknown> {
    requireMemory(this.#bytes, 'This computation', 'Use smaller inputs, or work through them in parts.');
    const arrays = [...inputs, ...this.#sources.map((source) => ('current' in source ? source.current : source))];
    const operands = arrays.map((array) => (array instanceof DeviceArray ? array.buffer : array.data));
    const raw = await runNative(this.#handle, operands, this.#keep, signal);
    const outputs = this.#outputs.map(({ dtype, shape }, i) =>
      this.#keep[i]
        ? DeviceArray.adopt(raw[i] as Addon.Buffer, shape, dtype)
        : { data: new ARRAY_TYPES[dtype](raw[i] as ArrayBuffer), shape: [...shape] },
    );
    for (const [i, variable] of this.#variables.entries()) {
      variable.current.dispose();
      variable.current = outputs[outputs.length - this.#variables.length + i] as DeviceArray;
    }
    return withLeaves(this.#form, outputs);
  }
}
