import type { ArrayInput, HostArray } from '../data/arrays.js';
import type { DType } from '../data/dtype.js';
import { invalidInput } from '../errors.js';
import { DeviceArray } from './device-array.js';
import { apply } from './graph.js';
import { external } from './primitives/constants.js';
import { checkTypes } from './primitives/loops.js';
import { insideBody } from './subgraph.js';
import type { Tensor } from './tensor.js';

/** The assignments of the function being compiled. */
let assignments: Map<Variable, Tensor> | undefined;

/** Runs `traced`, and returns with its result what it assigned. */
export function recordAssignments<T>(traced: () => T): [T, Map<Variable, Tensor>] {
  const outer = assignments;
  const recorded = new Map<Variable, Tensor>();
  assignments = recorded;
  try {
    return [traced(), recorded];
  } finally {
    assignments = outer;
  }
}

/**
 * State that stays in native memory and that programs update. A run's assignments take effect
 * together when it succeeds, and runs that assign the same variable go in the order of their calls.
 */
export class Variable {
  /** @internal */
  current: DeviceArray;
  /** @internal Settles when the runs that assign it, so far, are done. */
  settled: Promise<unknown> = Promise.resolve();

  constructor(initial: ArrayInput | number, dtype?: DType) {
    this.current = DeviceArray.from(initial, dtype);
  }

  /** Inside a compiled function: the value when the run starts, or as last assigned in it. */
  get value(): Tensor {
    return assignments?.get(this) ?? apply(external, [], this, [this.current])[0];
  }

  /** Inside a compiled function: sets the value that the run leaves behind. */
  assign(value: Tensor): void {
    if (!assignments || insideBody()) {
      throw invalidInput('assign: call it in a compiled function, outside any loop. A loop carries its own state.');
    }
    assignments.set(this, checkTypes([value], [this.current], 'assign: the value')[0]);
  }

  /** A copy of the value, once the runs that assign it are done. */
  async read(): Promise<HostArray> {
    await this.settled;
    return this.current.read();
  }

  dispose(): void {
    this.current.dispose();
  }
}
