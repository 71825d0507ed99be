import { invalidOption, MatheronError, messageOf } from './errors.js';
import { loadClassifier } from './gp/classifier/classifier.js';
import { type GaussianProcess, loadGaussianProcess } from './gp/exact/gaussian-process.js';
import { loadGridGP } from './gp/grid/grid-gp.js';
import { loadKrylovGP } from './gp/krylov/krylov-gp.js';
import type { Loader, Model } from './gp/model.js';
import { loadSparseGP } from './gp/sparse/sparse-gp.js';
import { loadVariationalGP } from './gp/variational/variational-gp.js';
import * as check from './input/options.js';
import { type Chunks, chunksOf } from './io/chunks.js';
import { readChunks } from './io/files.js';
import { decodeModel } from './io/model-file.js';
import { badFile } from './io/safetensors.js';
import type { CovarianceFunction } from './kernels/custom.js';
import type { LogDensityFunction } from './likelihoods/custom.js';
import { loaders as variationalLoaders } from './multi-output/loaders.js';
import { loaders as multiTaskLoaders } from './multi-output/multi-task/loaders.js';
import { loadRegressionNetwork } from './multi-output/regression-network/regression-network.js';
import { loadTensorGP } from './multi-output/tensor-gp/tensor-gp.js';
import type { RunOptions } from './tensor/compile.js';
import { loaders as transferLoaders } from './transfer/loaders.js';

/** The options of `loadModel`. */
export interface LoadOptions extends RunOptions {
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
  ...multiTaskLoaders,
  ...variationalLoaders,
  ...transferLoaders,
};

const checkFunctions = check.expect<Record<string, unknown>>('an object of functions by name', check.isRecord);
const checkOptions = check.options({
  kernels: checkFunctions,
  likelihoods: checkFunctions,
  signal: check.signal,
});

/** Bytes are copied, so that the caller may reuse them at once. */
async function readSource(source: string | URL | Uint8Array | ArrayBuffer, signal?: AbortSignal): Promise<Chunks> {
  if (!(source instanceof ArrayBuffer || source instanceof Uint8Array)) return readChunks(source, signal);
  return chunksOf(source instanceof ArrayBuffer ? new DataView(source) : source).map((chunk) => Buffer.from(chunk));
}

/**
 * Opens a model from the file that `save` wrote or the bytes of `toBytes`. No code in a file is ever
 * run. The file decides the class; `Saved` only says which one you expect.
 */
export async function loadModel<Saved extends Model = GaussianProcess>(
  source: string | URL | Uint8Array | ArrayBuffer,
  options?: LoadOptions,
): Promise<Saved> {
  const { kernels = {}, likelihoods = {}, signal } = checkOptions(options, 'options');
  const record = decodeModel(await readSource(source, signal));
  if (!Object.hasOwn(LOADERS, record.type)) {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      `The file holds a ${record.type}, which this release lacks. Upgrade matheron.`,
    );
  }

  let missing: MatheronError | undefined;
  const lookUp =
    <F>(kind: string, functions: Record<string, unknown>) =>
    (name: string): F => {
      if (Object.hasOwn(functions, name) && typeof functions[name] === 'function') return functions[name] as F;
      missing = invalidOption(
        `The model uses the custom ${kind} '${name}'. Pass its function as options.${kind}s['${name}'].`,
      );
      throw missing;
    };
  let rebuild: ReturnType<Loader>;
  try {
    rebuild = LOADERS[record.type](record, lookUp('kernel', kernels), lookUp('likelihood', likelihoods));
  } catch (error) {
    const aboutFile = !(error instanceof MatheronError) || error.code.startsWith('INVALID_');
    throw aboutFile && !missing ? badFile(`its contents are invalid (${messageOf(error)})`, error) : error;
  }
  const model = await rebuild(signal);
  model.table = record.table;
  return model as Saved;
}
