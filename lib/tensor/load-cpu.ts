import { dirname, resolve } from 'node:path';
import { MatheronError, messageOf } from '../errors.js';
import { packageFolder, packageRequire, requireAt } from '../io/installation.js';

const REMEDIES = [
  'Build it for this machine: `node node_modules/matheron/scripts/addon/install.js`. That needs Python 3 ' +
    'and a C++20 compiler: GCC or Clang with make, or on Windows clang-cl.',
  'If node_modules came from another system, such as the host of a container, install again on this one, with optional packages.',
  "If you bundle your program, keep matheron external: the addon and its OpenBLAS are files in the package's folder.",
  'The prebuilt binaries for Linux need glibc. On Alpine, `apk add g++ make python3 py3-pip` and build.',
];

/** The folder of the package that holds only this platform's binary, if it is installed. */
function platformFolder(): string | undefined {
  try {
    return dirname(packageRequire().resolve(`matheron-${process.platform}-${process.arch}/package.json`));
  } catch {
    return undefined;
  }
}

/** @internal The CPU addon's file: `MATHERON_ADDON`, or else a build from source, or else this platform's prebuilt one. */
export function cpuAddonPath(): string {
  if (process.env.MATHERON_ADDON) return resolve(process.env.MATHERON_ADDON);
  const finder = packageRequire()('node-gyp-build');
  try {
    return finder.resolve(packageFolder());
  } catch (error) {
    const folder = platformFolder();
    if (!folder) throw error;
    return finder.resolve(folder);
  }
}

/**
 * As it loads, OpenBLAS starts a thread for each core, which spins for a while, unless this variable says otherwise. We
 * never use them. A worker has only a copy of the environment, so they do start if one is the first to load the addon.
 * Native code could reach the real one, but not safely: `setenv` races with every other thread's `getenv`.
 */
function withoutBlasThreads<T>(load: () => T): T {
  const former = process.env.OPENBLAS_NUM_THREADS;
  process.env.OPENBLAS_NUM_THREADS = '1';
  try {
    return load();
  } finally {
    if (former === undefined) delete process.env.OPENBLAS_NUM_THREADS;
    else process.env.OPENBLAS_NUM_THREADS = former;
  }
}

/** @internal */
export function loadCpuAddon(): Addon.Exports {
  try {
    const path = cpuAddonPath();
    return withoutBlasThreads(() => requireAt(path)(path));
  } catch (cause) {
    if (cause instanceof MatheronError) throw cause;
    const reason = messageOf(cause).split('\n')[0];
    const problem = `The native addon did not load on ${process.platform} ${process.arch}: ${reason}`;
    throw new MatheronError('ADDON_UNAVAILABLE', [problem, ...REMEDIES].join('\n- '), { cause });
  }
}
