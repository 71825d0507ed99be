import * as check from '../data/options.js';
import { MatheronError } from '../errors.js';
import type { Loader } from '../gp/model.js';
import { readSource } from '../io/files.js';
import { decodeModel } from '../io/model-file.js';
import { missingPart, restoring } from '../io/restoring.js';
import type { CovarianceFunction } from '../kernels/terms.js';
import type { LogDensityFunction } from '../likelihoods/density.js';
import type { RunOptions } from '../tensor/compile.js';
import { checkDevice, type DeviceOptions, placed } from '../tensor/device.js';
import { loadHighOrderGP } from './fields/high-order/high-order-gp.js';
import { loadRegressionNetwork } from './fields/regression-network/regression-network.js';
import { loadTensorGP } from './fields/tensor-gp/tensor-gp.js';
import { loadCollaborativeGP } from './multi-output/collaborative/collaborative-gp.js';
import { loadGraphicalGP } from './multi-output/graphical/graphical-gp.js';
import { loadGroupedGP } from './multi-output/grouped/grouped-gp.js';
import { loadMultiTaskGP } from './multi-output/multi-task/multi-task-gp.js';
import { loadClassifier } from './single/classifier/classifier.js';
import { type GaussianProcess, loadGaussianProcess } from './single/exact/gaussian-process.js';
import { loadGridGP } from './single/grid/grid-gp.js';
import { loadKrylovGP } from './single/krylov/krylov-gp.js';
import { loadSparseGP } from './single/sparse/sparse-gp.js';
import { loadVariationalGP } from './single/variational/variational-gp.js';
import { loadGPPCA } from './transfer/pca/gp-pca.js';
import { loadTransferGP } from './transfer/scaml/transfer-gp.js';

/** The options of `loadModel`. */
export interface LoadOptions extends RunOptions, DeviceOptions {
  /** The function of each custom kernel in the model, by the name that it was given. */
  kernels?: Readonly<Record<string, CovarianceFunction>>;
  /** The log-density of a custom likelihood, likewise. */
  likelihoods?: Readonly<Record<string, LogDensityFunction>>;
}

const LOADERS: Readonly<Record<string, Loader>> = {
  GaussianProcess: loadGaussianProcess,
  GridGP: loadGridGP,
  GPClassifier: loadClassifier,
  VariationalGP: loadVariationalGP,
  SparseGP: loadSparseGP,
  KrylovGP: loadKrylovGP,
  TensorGP: loadTensorGP,
  RegressionNetwork: loadRegressionNetwork,
  MultiTaskGP: loadMultiTaskGP,
  HighOrderGP: loadHighOrderGP,
  CollaborativeGP: loadCollaborativeGP,
  GraphicalGP: loadGraphicalGP,
  GroupedGP: loadGroupedGP,
  TransferGP: loadTransferGP,
  GPPCA: loadGPPCA,
};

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
  const file = await readSource(source, signal);
  signal?.throwIfAborted();
  const record = decodeModel(file);
  if (Object.hasOwn(NETWORKS, record.type)) return (await NETWORKS[record.type]()).load(Buffer.concat(file));
  if (!Object.hasOwn(LOADERS, record.type)) {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      `The file holds a ${record.type}, which this release lacks. Upgrade matheron.`,
    );
  }

  const rebuild = restoring(() =>
    LOADERS[record.type](record, lookUpIn(kernels, 'kernel'), lookUpIn(likelihoods, 'likelihood')),
  );
  const model = await rebuild(signal);
  model.table = record.table;
  return model;
}
