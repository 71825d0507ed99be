// Weights as plain safetensors files, and what the model files of networks share.

import type { ArrayInput, HostArray } from '../data/arrays.js';
import type { Precision } from '../data/dtype.js';
import { mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { type Shape, sizeOf } from '../data/shape.js';
import { invalidInput, MatheronError } from '../errors.js';
import { readSource } from '../io/files.js';
import { decodeModel, type ModelRecord } from '../io/model-file.js';
import { missingPart, restoring } from '../io/restoring.js';
import { decodeContainer, encodeContainer } from '../io/safetensors.js';
import { toHost } from '../tensor/device-array.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import { networkFrom } from './catalogue.js';
import type { Objective } from './examples.js';
import { checkLoss, type Loss, type LossFunction } from './losses.js';
import { checkNetwork, type Network, type NetworkDescription } from './network.js';
import { fromPyTorch, toPyTorch, weightsFor } from './pytorch.js';

/** A file's path, or its bytes. */
export type Source = string | URL | Uint8Array | ArrayBuffer;

/** How weights are laid out in a file. */
export interface WeightFileOptions {
  /** With `pytorch`, the file's `weight`s are [outputs, inputs] and [outputs, inputs, size, size]. */
  layout?: 'matheron' | 'pytorch';
  /**
   * The network that the weights are of. PyTorch flattens an image with its channels first, so a file for it needs
   * this if the network flattens otherwise. Imported weights are put in order by whichever network is given them.
   */
  network?: Network;
}

const checkFileOptions = check.options({ layout: check.oneOf('matheron', 'pytorch'), network: checkNetwork });

/** What a file for PyTorch says if it was written with no network, so that it is read back as it was. */
const UNSETTLED = { flattening: 'as given' };

/** Arrays by name as the bytes of a safetensors file. */
export async function exportWeights(weights: Named<ArrayInput>, options?: WeightFileOptions): Promise<Uint8Array> {
  const { layout, network } = checkFileOptions(options, 'options');
  check.expect('an object of arrays by name', check.isRecord)(weights, 'weights');
  const arrays = mapNamed(network ? weightsFor(network, weights) : weights, (array, name) =>
    toHost(array, `weights['${name}']`),
  );
  if (layout !== 'pytorch') return Buffer.concat(encodeContainer({ metadata: {}, arrays }));
  const metadata = { format: 'pt', ...(!network && UNSETTLED) };
  return Buffer.concat(encodeContainer({ metadata, arrays: await toPyTorch(arrays, network) }));
}

/** The arrays of a safetensors file. Half precision becomes float32, int64 float64, and smaller integers int32. */
export async function importWeights(source: Source, options?: WeightFileOptions): Promise<Record<string, HostArray>> {
  const { layout, network } = checkFileOptions(options, 'options');
  const { metadata, arrays } = decodeContainer(await readSource(source), true);
  if (layout !== 'pytorch') return { ...arrays };
  const converted = await fromPyTorch(arrays, metadata.flattening === UNSETTLED.flattening);
  // Copies, since these have now met their network.
  return network ? structuredClone(weightsFor(network, converted)) : converted;
}

/** What a file cannot hold, because it is code. */
export interface CustomParts {
  /** The network, if `defineNetwork` made it. */
  network?: Network;
  /** The loss, if it was a function. */
  loss?: LossFunction;
}

export const CUSTOM_CHECKS = { network: checkNetwork, loss: check.callback<LossFunction>() };

export interface ObjectiveDescription {
  readonly network: NetworkDescription;
  readonly loss: Exclude<Loss, LossFunction> | 'custom';
  readonly precision: Precision;
}

export function describeObjective({ network, loss, precision }: Objective): ObjectiveDescription {
  return { network: network.toJSON(), loss: typeof loss === 'string' ? loss : 'custom', precision };
}

/** A part of a model that only the caller can supply. */
export function supplied<T>(part: T | undefined, name: string): T {
  if (part !== undefined) return part;
  throw missingPart(`The model uses a custom ${name}, which no file can hold. Pass it as options.${name}.`);
}

export function restoreObjective(record: ModelRecord<ObjectiveDescription>, custom: CustomParts): Objective {
  const { network: saved, loss, precision } = record.description;
  const network = saved.type === 'custom' ? supplied(custom.network, 'network') : networkFrom(saved);
  // Otherwise a few bytes could describe a network whose starting weights fill the memory.
  const [described, held] = [network.definition.rules, record.arrays].map((parts) =>
    Object.values<{ shape: Shape }>(parts).reduce((sum, { shape }) => sum + sizeOf(shape), 0),
  );
  if (described > held) throw invalidInput(`the network has ${described} weights, but the file only ${held} numbers`);
  return {
    network,
    loss: loss === 'custom' ? supplied(custom.loss, 'loss') : checkLoss(loss, 'loss'),
    precision: checkPrecision(precision, 'precision'),
  };
}

/** Opens a model file of one type. Whatever `restore` finds wrong is reported as the file's fault. */
export async function openModel<Description, Model>(
  source: Source,
  type: string,
  restore: (record: ModelRecord<Description>) => Model,
): Promise<Model> {
  const record = decodeModel(await readSource(source));
  if (record.type !== type) {
    throw new MatheronError('BAD_MODEL_FILE', `The file holds a ${record.type}, not a ${type}. Use that one's loader.`);
  }
  return restoring(() => restore(record as ModelRecord<Description>));
}
