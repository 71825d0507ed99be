import { invalidOption, MatheronError, messageOf } from './errors.js';
import { loaders as classifier } from './gp/classifier/loaders.js';
import { type GaussianProcess, loadGaussianProcess } from './gp/exact/gaussian-process.js';
import { loadGridGP } from './gp/grid/grid-gp.js';
import type { Loader, Model } from './gp/model.js';
import { loaders as sparse } from './gp/sparse/loaders.js';
import { loaders as variational } from './gp/variational/loaders.js';
import * as check from './input/options.js';
import { readWhole } from './io/files.js';
import { decodeModel } from './io/model-file.js';
import { badFile } from './io/safetensors.js';
import type { CovarianceFunction } from './kernels/custom.js';
import type { RunOptions } from './tensor/compile.js';

export interface LoadOptions extends RunOptions {
  /** The function of each custom kernel in the model, by the name that it was given. */
  kernels?: Readonly<Record<string, CovarianceFunction>>;
}

const LOADERS: Readonly<Record<string, Loader>> = {
  GaussianProcess: loadGaussianProcess,
  GridGP: loadGridGP,
  ...classifier,
  ...variational,
  ...sparse,
};

const checkOptions = check.options({
  kernels: check.expect<Record<string, unknown>>('an object of functions by name', check.isRecord),
  signal: check.signal,
});

async function readSource(source: string | URL | Uint8Array | ArrayBuffer): Promise<Buffer> {
  if (source instanceof ArrayBuffer) return Buffer.from(new Uint8Array(source));
  return source instanceof Uint8Array ? Buffer.from(source) : readWhole(source);
}

/**
 * Opens a model from the file that `save` wrote or the bytes of `toBytes`. No code in a file is ever
 * run. The file decides the class; `Saved` only says which one you expect.
 */
export async function loadModel<Saved extends Model = GaussianProcess>(
  source: string | URL | Uint8Array | ArrayBuffer,
  options?: LoadOptions,
): Promise<Saved> {
  const { kernels = {}, signal } = checkOptions(options, 'options');
  const record = decodeModel(await readSource(source));
  if (!Object.hasOwn(LOADERS, record.type)) {
    throw new MatheronError(
      'BAD_MODEL_FILE',
      `The file holds a ${record.type}, which this release lacks. Upgrade matheron.`,
    );
  }

  let missing: MatheronError | undefined;
  const covarianceOf = (name: string): CovarianceFunction => {
    if (Object.hasOwn(kernels, name) && typeof kernels[name] === 'function') return kernels[name] as CovarianceFunction;
    missing = invalidOption(
      `The model uses the custom kernel '${name}'. Pass its function as options.kernels['${name}'].`,
    );
    throw missing;
  };
  let rebuild: ReturnType<Loader>;
  try {
    rebuild = LOADERS[record.type](record, covarianceOf);
  } catch (error) {
    const aboutFile = !(error instanceof MatheronError) || error.code.startsWith('INVALID_');
    throw aboutFile && !missing ? badFile(`its contents are invalid (${messageOf(error)})`, error) : error;
  }
  const model = await rebuild(signal);
  model.table = record.table;
  return model as Saved;
}
