// New classes: a place among the outputs for each new label, and a wider head when the places run out.

import type { HostArray, Shaped } from '../data/arrays.js';
import type { Label } from '../data/labels.js';
import { mapNamed } from '../data/named.js';
import { describe, invalidInput } from '../errors.js';
import { networkFrom } from '../nn/catalogue.js';
import type { Network } from '../nn/network.js';
import { MAX_WIDTH } from '../nn/scope.js';
import { DeviceArray } from '../tensor/device-array.js';
import { download, initialState } from './checkpoint.js';
import type { History } from './history.js';
import type { State } from './state.js';
import type { Teacher } from './teacher.js';

/** The history with a place for each of these labels, and those places. A number is its own place. */
export function placed(history: History, labels: readonly Label[]): { history: History; places: number[] } {
  const known = history.names?.labels ?? [];
  const type = history.rows === 0 ? typeof labels[0] : typeof (known[0] ?? 0);
  const stray = labels.find((label) => typeof label !== type);
  if (stray !== undefined)
    throw invalidInput(`The label ${describe(stray)} is not a ${type}, as the others are. Use labels of one type.`);
  if (type === 'number') return { history, places: labels as number[] };
  const all = [...new Set([...known, ...labels])];
  const positions = new Map(all.map((label, place) => [label, place]));
  return {
    history: { ...history, names: { labels: all, format: 2 } },
    places: labels.map((label) => positions.get(label) as number),
  };
}

/** The same network with room for this many classes, and as many again as it had, so that it is seldom traced anew. */
export function widened(network: Network, classes: number): Network {
  const description = network.toJSON();
  const sizes = description.sizes as number[] | undefined;
  if (classes > MAX_WIDTH || !(sizes ?? description.outputs)) {
    const most = classes > MAX_WIDTH ? MAX_WIDTH : network.outputs;
    throw invalidInput(
      `These labels make ${classes} classes, but this network can have only ${most}. Use fewer, or give it more outputs.`,
    );
  }
  const outputs = Math.min(MAX_WIDTH, Math.max(classes, 2 * network.outputs));
  return networkFrom({ ...description, ...(sizes ? { sizes: sizes.with(-1, outputs) } : { outputs }) });
}

/** `fresh`, with `old` at the start of its last axis. */
function overlaid(fresh: HostArray, old: HostArray): Shaped {
  const [wide, narrow] = [fresh, old].map(({ shape }) => shape.at(-1) ?? 1);
  const data = Float64Array.from(fresh.data);
  for (let row = 0; row * narrow < old.data.length; row++)
    data.set(old.data.subarray(row * narrow, (row + 1) * narrow), row * wide);
  return { data, shape: fresh.shape };
}

/** Fits a fork of a state to a teacher of a wider network. What is new starts as it would in a new learner. */
export async function grow(state: State, { objective, definition }: Teacher, seed: number): Promise<void> {
  const wider = initialState(objective, definition, { weights: objective.network.initialWeights(seed) }, seed);
  try {
    const groups = Object.entries(wider.arrays).map(async ([name, group]) => {
      const [fresh, old] = await Promise.all([download(group), download(state.arrays[name])]);
      return [name, mapNamed(fresh, (array, key) => DeviceArray.from(overlaid(array, old[key]), objective.precision))];
    });
    const arrays = Object.fromEntries(await Promise.all(groups));
    const lastSeen = wider.history.lastSeen.map((_, place) => state.history.lastSeen[place] ?? 0);
    Object.assign(state, { objective, arrays, history: { ...state.history, lastSeen } });
  } finally {
    wider.dispose();
  }
}
