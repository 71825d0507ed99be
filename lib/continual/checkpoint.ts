// A learner's state at the start, and to and from a model file. Random numbers are a function of the seed and
// the number of the batch, so the generator's state is those two.

import { type HostArray, readArray, type Shaped } from '../data/arrays.js';
import { ARRAY_TYPES, widthOf } from '../data/dtype.js';
import { requireMemory } from '../data/memory.js';
import { joinGroups, mapNamed, type Named, splitGroups } from '../data/named.js';
import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { sameShape } from '../data/shape.js';
import { invalidInput, invalidOption } from '../errors.js';
import type { Objective } from '../nn/examples.js';
import { readNamed, tabulate } from '../nn/named.js';
import { DeviceArray } from '../tensor/device-array.js';
import { ReplayBuffer, type Tally } from './buffer.js';
import { emptyHistory, type History } from './history.js';
import type { Definition } from './method.js';
import { type Row, rowOf, stacked, type TaskName } from './rows.js';
import { InputScaling, isScalable } from './scaling.js';
import { type Groups, State } from './state.js';

/** The part of a state that is plain data. */
export interface Progress {
  readonly history: History;
  readonly tally: Tally;
  /** The task of each row of the buffer, and of each that it had when the task last changed. */
  readonly tasks: Readonly<Record<'buffer' | 'earlier', readonly (TaskName | null)[]>>;
}

export interface Checkpoint {
  readonly progress: Progress;
  /** `state/GROUP/NAME`, and the parts of the rows as `buffer/PART` and `earlier/PART`, and any `scaling/NAME`. */
  readonly arrays: Named<HostArray>;
}

function uploaded(groups: Groups<Shaped>, { precision }: Objective): Groups<DeviceArray> {
  return mapNamed(groups, (group) => mapNamed(group, (array) => DeviceArray.from(array, precision)));
}

/** The network's arrays at the start. Left out, the moments are those of a standard normal. */
export interface Start {
  readonly weights: Named<Shaped>;
  readonly statistics?: Named<Shaped>;
  readonly scaling?: InputScaling;
}

export function initialState(objective: Objective, definition: Definition, start: Start, seed: number): State {
  const { network, loss, precision } = objective;
  const { buffer, sampling = 'reservoir' } = definition;
  if (sampling === 'balanced' && loss !== 'crossEntropy') {
    throw invalidOption(`A balanced buffer needs classes, but the loss is '${loss}'. Use sampling: 'reservoir'.`);
  }
  requireMemory(buffer * network.inputs * widthOf(precision), 'The buffer', 'Lower the buffer option.');
  const standard = mapNamed(network.definition.statistics, ({ shape }, name) =>
    tabulate(shape, () => Number(name.endsWith('var'))),
  );
  const { weights, statistics = standard } = start;
  return new State({
    objective,
    arrays: uploaded({ weights, statistics, ...definition.initial?.(weights, new Random(seed, 0)) }, objective),
    buffer: new ReplayBuffer(buffer, sampling),
    earlier: [],
    scaling: start.scaling,
    history: emptyHistory(loss === 'crossEntropy' ? network.outputs : 0),
  });
}

export async function checkpointOf({
  objective,
  arrays,
  buffer,
  earlier,
  history,
  scaling,
}: State): Promise<Checkpoint> {
  const lists = { buffer: buffer.rows, earlier };
  const partsOf = (rows: readonly Row[]): Named<HostArray> => {
    const parts = (['X', 'y', 'outputs'] as const).filter((part) => rows[0]?.[part]);
    const column = (part: (typeof parts)[number]) => rows.map((row) => row[part] as ArrayLike<number>);
    // Outputs that were recorded before the head grew are narrower.
    const widths = { X: objective.network.inputs, y: rows[0]?.y.length, outputs: objective.network.outputs };
    return Object.fromEntries(parts.map((part) => [part, stacked(column(part), widths[part], objective.precision)]));
  };
  const tasksOf = (rows: readonly Row[]) => rows.map(({ task }) => task ?? null);
  const tasks = { buffer: tasksOf(buffer.rows), earlier: tasksOf(earlier) };
  return {
    progress: { history, tally: buffer.tally, tasks },
    arrays: joinGroups({
      state: await download(joinGroups(arrays)),
      ...mapNamed(lists, partsOf),
      scaling: scaling?.toArrays() ?? {},
    }),
  };
}

export async function download(arrays: Named<DeviceArray>): Promise<Record<string, HostArray>> {
  return Object.fromEntries(await Promise.all(Object.entries(arrays).map(async ([name, x]) => [name, await x.read()])));
}

/** Puts a checkpoint in place of the contents of a new state. */
export function restore(state: State, { progress: { history, tally, tasks }, arrays }: Checkpoint): void {
  const { objective, buffer } = state;
  const { network, loss, precision } = objective;
  const saved = splitGroups(arrays);
  const rowsOf = (list: keyof typeof tasks): Row[] => {
    const { length } = tasks[list];
    if (length > buffer.capacity) throw invalidInput(`${list} has more rows than the method keeps.`);
    if (length === 0) return [];
    const read = (part: string, width: number) => {
      const matrix = readArray(saved[list][part], `${list}/${part}`);
      if (!sameShape(matrix.shape, [length, width])) throw invalidInput(`${list}/${part} has the wrong shape.`);
      return (i: number) => new ARRAY_TYPES[precision](rowOf(matrix, i));
    };
    const [X, y] = [read('X', network.inputs), read('y', loss === 'crossEntropy' ? 1 : network.outputs)];
    const outputs = saved[list].outputs && read('outputs', network.outputs);
    return tasks[list].map((task, i) => ({ X: X(i), y: y(i), task: task ?? undefined, outputs: outputs?.(i) }));
  };

  const groups = splitGroups(readNamed(saved.state, joinGroups(state.arrays), 'state'));
  for (const count of [history.batches, history.rows, tally.offered]) check.nonNegative(count, 'A count');
  if (history.lastSeen.length !== state.history.lastSeen.length) throw invalidInput('The classes do not match.');
  check.optional(check.listOf(check.later))(history.names?.labels, 'The labels');
  const tallies = saved.scaling && readNamed(saved.scaling, InputScaling.empty(network.inputs).toArrays(), 'scaling');
  if (tallies && !isScalable(network)) throw invalidInput('This network has no scaling.');
  state.scaling =
    tallies && new InputScaling(history.rows, mapNamed(tallies, ({ data }) => data) as InputScaling['tallies']);
  state.dispose();
  state.arrays = uploaded({ statistics: {}, ...groups }, objective);
  state.buffer = new ReplayBuffer(buffer.capacity, buffer.sampling, rowsOf('buffer'), tally);
  state.earlier = rowsOf('earlier');
  state.history = history;
}
