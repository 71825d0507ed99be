// What differs between PyTorch's weights and ours: the order of axes, the numbering of layers, and the order in which
// an image is flattened. The last two depend on the network, so they are settled when the arrays meet one.

import type { HostArray } from '../data/arrays.js';
import { filterNamed, mapNamed, type Named } from '../data/named.js';
import { isRecord } from '../data/options.js';
import type { Shape } from '../data/shape.js';
import { compile } from '../tensor/compile.js';
import type { Network } from './network.js';

/** The values of the arrays that came from PyTorch, and have yet to meet a network. */
const imported = new WeakSet<object>();

/** Transposes each matrix of weights, and puts the axes of filters in the given order. */
async function rearranged(arrays: Named<HostArray>, filterOrder: number[]): Promise<Record<string, HostArray>> {
  const transposed = compile((x) => x.transpose(x.rank === 4 ? filterOrder : undefined));
  const entries = Object.entries(arrays).map(async ([name, array]) => {
    return [name, /(^|\.)weight$/.test(name) && array.shape.length > 1 ? await transposed(array) : array];
  });
  return Object.fromEntries(await Promise.all(entries));
}

/** With its first axis read as [blocks, rest], and those two swapped. */
function swapped({ data, shape }: HostArray, blocks: number): HostArray {
  const [rest, width] = [shape[0] / blocks, data.length / shape[0]];
  const moved = data.slice();
  for (let row = 0; row < shape[0]; row++) {
    moved.set(data.subarray(row * width, (row + 1) * width), ((row % rest) * blocks + Math.floor(row / rest)) * width);
  }
  return { data: moved, shape };
}

/** Reorders the arrays that follow a flattening, given how many blocks their rows come in for so many channels. */
function reflattened(
  arrays: Named<HostArray>,
  { definition }: Network,
  blocks: (rows: number, channels: number) => number,
) {
  return mapNamed(arrays, (array, name) => {
    const found = definition.flattened[name];
    return found && array.shape[0] === found.rows ? swapped(array, blocks(found.rows, found.channels)) : array;
  });
}

type Layer = { readonly prefix: string; readonly form: string };

/** The layers of some arrays, in order. A layer's form is the names and shapes of its weights. */
function layersOf(arrays: Named<{ shape: Shape }>): Layer[] {
  const forms = new Map<string, string[]>();
  for (const [name, { shape }] of Object.entries(arrays)) {
    const cut = name.lastIndexOf('.') + 1;
    const own = name.startsWith('running_', cut) ? [] : [`${name.slice(cut)}[${shape}]`];
    forms.set(name.slice(0, cut), [...(forms.get(name.slice(0, cut)) ?? []), ...own]);
  }
  return [...forms].map(([prefix, parts]) => ({ prefix, form: parts.sort().join() }));
}

/**
 * `nn.Sequential` numbers its layers that have no weights too. So each of the network's takes the next of its form,
 * as long as those of one form are in one sequence, which gives their order. Otherwise the names stay as they are.
 */
function renumbered(arrays: Named<HostArray>, { definition }: Network): Named<HostArray> {
  if (Object.keys(definition.rules).every((name) => Object.hasOwn(arrays, name))) return arrays;
  const given = layersOf(arrays).sort((a, b) => a.prefix.localeCompare(b.prefix, 'en', { numeric: true }));
  const sequenceOf = ({ prefix }: Layer) => prefix.replace(/\d+\./g, '#.');
  if (given.some((a) => given.some((b) => a.form === b.form && sequenceOf(a) !== sequenceOf(b)))) return arrays;
  const prefixes = new Map<string, string>();
  for (const { prefix, form } of layersOf(definition.rules)) {
    const match = given.find((layer) => layer.form === form && !prefixes.has(layer.prefix));
    if (!match) return arrays;
    prefixes.set(match.prefix, prefix);
  }
  if (prefixes.size < given.length) return arrays;
  const renamed = (name: string) => name.replace(/^(.*\.)?/, (prefix) => prefixes.get(prefix) as string);
  return Object.fromEntries(Object.entries(arrays).map(([name, array]) => [renamed(name), array]));
}

/** Arrays in our order of axes. Unless they are `settled`, a network that is given them will rename and reorder them. */
export async function fromPyTorch(arrays: Named<HostArray>, settled: boolean): Promise<Record<string, HostArray>> {
  const wanted = filterNamed(arrays, (name) => !name.endsWith('num_batches_tracked'));
  const converted = await rearranged(wanted, [2, 3, 1, 0]);
  if (!settled) for (const { data } of Object.values(converted)) imported.add(data);
  return converted;
}

export function toPyTorch(arrays: Named<HostArray>, network?: Network): Promise<Record<string, HostArray>> {
  return rearranged(network ? reflattened(arrays, network, (rows, channels) => rows / channels) : arrays, [3, 2, 0, 1]);
}

/** A user's weights, with any that were imported from PyTorch named and ordered as this network has them. */
export function weightsFor<Given>(network: Network, given: Given): Given {
  const isImported = (array: unknown) => isRecord(array) && imported.has(array.data as object);
  if (!isRecord(given) || !Object.values(given).some(isImported)) return given;
  const arrays = given as Named<HostArray>;
  const named = Object.values(arrays).every(isImported) ? renumbered(arrays, network) : arrays;
  const foreign = filterNamed(named, (name) => isImported(named[name]));
  return { ...named, ...reflattened(foreign, network, (_, channels) => channels) } as Given;
}
