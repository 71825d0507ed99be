import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { MatheronError, messageOf } from '../errors.js';
import { packageFolder, requireAt } from '../io/installation.js';

const BUILT = 'build/cuda/Release/matheron-cuda.node';

/** @internal Finds the CUDA addon: the file in `MATHERON_CUDA_ADDON`, or else what `npm run build:cuda` made. */
export function loadCudaAddon(): Addon.Exports {
  const named = process.env.MATHERON_CUDA_ADDON;
  const path = named ? resolve(named) : join(packageFolder(), BUILT);
  if (!existsSync(path)) {
    throw new MatheronError(
      'DEVICE_UNAVAILABLE',
      named
        ? `MATHERON_CUDA_ADDON is ${named}, which does not exist. Name the file that \`npm run build:cuda\` made`
        : "the CUDA addon has not been built. Run `npm run build:cuda` in matheron's folder",
    );
  }
  try {
    return requireAt(path)(path);
  } catch (cause) {
    throw new MatheronError(
      'DEVICE_UNAVAILABLE',
      `the CUDA addon did not load (${messageOf(cause).split('\n')[0]}). Run \`npm run build:cuda\` on this machine`,
      { cause },
    );
  }
}
