import * as check from '../data/options.js';
import { invalidInput, MatheronError } from '../errors.js';
import { decodeAs } from '../gp/family.js';
import { RecordReader } from '../gp/record.js';
import { readSource } from '../io/files.js';
import { decodeModel } from '../io/model-file.js';
import { missingPart } from '../io/restoring.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import type { LogDensityFunction } from '../likelihoods/density.js';
import type { RunOptions } from '../tensor/compile.js';
import { checkDevice, type DeviceOptions, placed } from '../tensor/device.js';
import { classNamed } from './registry.js';
import type { GaussianProcess } from './single/exact/gaussian-process.js';

/** The options of `loadModel`. */
export interface LoadOptions extends RunOptions, DeviceOptions {
  /** The function of each custom kernel in the model, by the name that it was given. */
  kernels?: Readonly<Record<string, CovarianceFunction>>;
  /** The log-density of a custom likelihood, likewise. */
  likelihoods?: Readonly<Record<string, LogDensityFunction>>;
}

/** Networks have entry points of their own, which are loaded only for their files. */
const NETWORKS: Readonly<Record<string, () => Promise<{ load(bytes: Uint8Array): Promise<object> }>>> = {
  TrainedNetwork: async () => (await import('../nn/trained-network.js')).TrainedNetwork,
  MetaModel: async () => (await import('../meta/model.js')).MetaModel,
  ContinualLearner: async () => (await import('../continual/learner.js')).ContinualLearner,
};

const checkFunctions = check.expect<Record<string, unknown>>('an object of functions by name', check.isRecord);
const checkOptions = check.options({
  kernels: checkFunctions,
  likelihoods: checkFunctions,
  device: checkDevice,
  signal: check.signal,
});

function lookUpIn<F>(functions: Record<string, unknown>, kind: string): (name: string) => F {
  return (name) => {
    if (Object.hasOwn(functions, name) && typeof functions[name] === 'function') return functions[name] as F;
    throw missingPart(`The model uses the custom ${kind} '${name}'. Pass its function as options.${kind}s['${name}'].`);
  };
}

/**
 * Opens a model from the file that `save` wrote or the bytes of `toBytes`. No code in a file is ever
 * run. The file decides the class; `Saved` only says which one you expect. A network with parts of your
 * own needs its class's `load`, which takes them.
 */
export async function loadModel<Saved extends object = GaussianProcess>(
  source: string | URL | Uint8Array | ArrayBuffer,
  options?: LoadOptions,
): Promise<Saved> {
  return placed(options, () => open(source, options)) as Promise<Saved>;
}

async function open(source: string | URL | Uint8Array | ArrayBuffer, options?: LoadOptions): Promise<object> {
  const { kernels = {}, likelihoods = {}, signal } = checkOptions(options, 'options');
  const bytes = await readSource(source, signal);
  signal?.throwIfAborted();
  const record = decodeModel(bytes);
  if (Object.hasOwn(NETWORKS, record.type)) return (await NETWORKS[record.type]()).load(Buffer.concat(bytes));
  if (record.type === 'Forecaster') throw invalidInput('The file holds a Forecaster. Open it with Forecaster.load.');
  const Class = classNamed(record.type);
  if (!Class) {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      `The file holds a ${record.type}, which this release lacks. Upgrade matheron.`,
    );
  }

  const file = new RecordReader(record, {
    covarianceOf: lookUpIn(kernels, 'kernel'),
    logDensityOf: lookUpIn(likelihoods, 'likelihood'),
  });
  return Object.assign(await decodeAs(Class, file, signal), { table: record.table });
}
