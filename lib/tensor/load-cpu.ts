import { dirname, resolve } from 'node:path';
import { MatheronError, messageOf } from '../errors.js';
import { packageFolder, packageRequire, requireAt } from '../io/installation.js';

const { platform, arch } = process;

/** Where there are prebuilt binaries, and what they need. */
const PREBUILT: Partial<Record<NodeJS.Platform, { archs: readonly string[]; needs: string }>> = {
  linux: {
    archs: ['x64', 'arm64'],
    needs: 'glibc 2.27 or musl 1.2. With musl on any system but Alpine, set LIBC=musl',
  },
  darwin: { archs: ['x64', 'arm64'], needs: 'macOS 11 or later' },
  win32: { archs: ['x64'], needs: 'Windows 10 or later' },
};

/** The packages that may hold this platform's binary. Not every package manager tells the two for Linux apart. */
const PACKAGES = (platform === 'linux' ? ['', '-musl'] : ['']).map((suffix) => `matheron-${platform}-${arch}${suffix}`);

function remedies(): string[] {
  const prebuilt = PREBUILT[platform];
  const build =
    'Build it for this machine: `node node_modules/matheron/scripts/addon/install.js`. That needs Python 3 ' +
    'and a C++20 compiler: GCC or Clang with make, or on Windows clang-cl.';
  if (!prebuilt?.archs.includes(arch)) return [`There is no prebuilt binary for ${platform} ${arch}. ${build}`];
  return [
    'If node_modules came from another system, such as the host of a container, install again on this one, with ' +
      `optional packages. From a registry, the binary is in ${PACKAGES.join(' or ')}.`,
    "If you bundle your program, keep matheron external: the addon and its OpenBLAS are files in the package's folder.",
    `The prebuilt binary needs ${prebuilt.needs}.`,
    build,
  ];
}

/** @internal The CPU addon's file: `MATHERON_ADDON`, or else a build from source, or else this platform's prebuilt one. */
export function cpuAddonPath(): string {
  if (process.env.MATHERON_ADDON) return resolve(process.env.MATHERON_ADDON);
  const load = packageRequire();
  const finder = load('node-gyp-build');
  try {
    return finder.resolve(packageFolder());
  } catch (error) {
    for (const name of PACKAGES) {
      try {
        return finder.resolve(dirname(load.resolve(`${name}/package.json`)));
      } catch {
        // It is not installed, or is for the other C library.
      }
    }
    throw error;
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
    const problem = `The native addon did not load on ${platform} ${arch}: ${messageOf(cause).split('\n')[0]}`;
    throw new MatheronError('ADDON_UNAVAILABLE', [problem, ...remedies()].join('\n- '), { cause });
  }
}
