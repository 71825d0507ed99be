// All that a learner knows. An update works on a fork, which replaces the original only if it succeeds.

import type { HostArray } from '../data/arrays.js';
import { joinGroups, mapNamed, type Named, splitGroups } from '../data/named.js';
import { MatheronError } from '../errors.js';
import type { Objective } from '../nn/examples.js';
import type { Weights } from '../nn/named.js';
import { compile, keep } from '../tensor/compile.js';
import type { DeviceArray } from '../tensor/device-array.js';
import type { Tensor } from '../tensor/tensor.js';
import type { ReplayBuffer } from './buffer.js';
import { classesOf, type History } from './history.js';
import { type Row, type Rows, stacked } from './rows.js';
import type { InputScaling } from './scaling.js';
import { squaredNorm } from './vectors.js';

/** Arrays by group and name. `weights` is the network's; methods add groups of the same names. */
export type Groups<T = Tensor> = Named<Named<T>>;

/** What a traced transition gives: the groups that change, and whatever it has to tell. */
export interface Change<Told> {
  readonly next?: Groups;
  readonly told: Told;
}

/** A compiled function of the state's groups and of some further ones. */
export type Transition<Told> = (
  groups: Groups<DeviceArray | HostArray>,
  signal?: AbortSignal,
) => Promise<{ next: Groups<DeviceArray>; told: { [Key in keyof Told]: HostArray }; size: HostArray }>;

/** Compiles `f`, which must be given the same names in every call. */
export function transition<Told extends Weights>(f: (groups: Groups) => Change<Told>): Transition<Told> {
  let paths: string[];
  let places: string[][];
  const compiled = compile((...tensors) => {
    const { next = {}, told } = f(splitGroups(Object.fromEntries(paths.map((path, i) => [path, tensors[i]]))));
    // Squares, because numbers that are finite but cannot be multiplied would spoil every later batch.
    const size = squaredNorm({ ...joinGroups(next), ...told });
    return { next: mapNamed(next, (group) => mapNamed(group, keep)), told, size };
  });
  return (groups, signal) => {
    places ??= Object.entries(groups).flatMap(([group, named]) => Object.keys(named).map((name) => [group, name]));
    paths ??= places.map((place) => place.join('/'));
    const inputs = places.map(([group, name]) => groups[group][name]);
    return compiled.run(inputs, { signal }) as ReturnType<Transition<Told>>;
  };
}

export class State {
  objective: Objective;
  arrays: Groups<DeviceArray>;
  buffer: ReplayBuffer;
  /** The buffer's rows when the task last changed, for a method that replays only those. */
  earlier: readonly Row[];
  history: History;
  scaling?: InputScaling;
  /** The arrays that belong to the state that this one was forked from. */
  #borrowed: ReadonlySet<DeviceArray> = new Set();
  #signal?: AbortSignal;

  constructor(parts: Pick<State, 'objective' | 'arrays' | 'buffer' | 'earlier' | 'history' | 'scaling'>) {
    this.objective = parts.objective;
    this.arrays = parts.arrays;
    this.buffer = parts.buffer;
    this.earlier = parts.earlier;
    this.history = parts.history;
    this.scaling = parts.scaling;
  }

  /** `signal` stops the fork's transitions. */
  fork(signal?: AbortSignal): State {
    const fork = new State({ ...this, buffer: this.buffer.copy() });
    fork.#borrowed = this.#held();
    fork.#signal = signal;
    return fork;
  }

  /** Takes over from the original, freeing what only that used. */
  commit(): this {
    const used = this.#held();
    for (const array of this.#borrowed) if (!used.has(array)) array.dispose();
    this.#borrowed = new Set();
    this.#signal = undefined;
    return this;
  }

  dispose(): void {
    for (const group of Object.values(this.arrays)) this.#release(group);
  }

  /** Runs a transition, and takes on the groups that it changes. */
  async advance<Told>(
    run: Transition<Told>,
    given: Groups<HostArray | DeviceArray>,
  ): Promise<{ [Key in keyof Told]: HostArray }> {
    const { next, told, size } = await run({ ...this.arrays, ...given }, this.#signal);
    for (const name of Object.keys(next)) this.#release(this.arrays[name]);
    this.arrays = { ...this.arrays, ...next };
    if (Number.isFinite(size.data[0])) return told;
    throw new MatheronError(
      'NUMERICAL_FAILURE',
      'Learning from this batch overflowed, so the learner is as it was. Scale the data to about ±1, or lower the rates.',
    );
  }

  /** Rows as a transition takes them. A gap is padding. */
  stack(rows: readonly (Row | undefined)[]): Rows<HostArray> {
    const { network, precision, loss } = this.objective;
    const matrix = (width: number, part: (row?: Row) => ArrayLike<number> | undefined): HostArray =>
      stacked(rows.map(part), width, precision);
    const everyClass = new Array(network.outputs).fill(1);
    // Padding sits at the mean, where it cannot overflow.
    const X = matrix(network.inputs, (row) => row?.X ?? this.scaling?.tallies.mean);
    return {
      X: this.scaling?.apply(X, true) ?? X,
      y: matrix(loss === 'crossEntropy' ? 1 : network.outputs, (row) => row?.y),
      present: { ...matrix(1, (row) => row && [1]), shape: [rows.length] },
      classes: matrix(network.outputs, (row) => (row ? classesOf(this.history, row) : everyClass)),
      outputs: matrix(network.outputs, (row) => row?.outputs),
    };
  }

  #held(): Set<DeviceArray> {
    return new Set(Object.values(this.arrays).flatMap(Object.values));
  }

  #release(group: Named<DeviceArray>): void {
    for (const array of Object.values(group)) if (!this.#borrowed.has(array)) array.dispose();
  }
}
