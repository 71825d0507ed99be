// The CUDA addon, built with an installed toolkit or else the pinned wheels.
import { existsSync, readdirSync, realpathSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { attempt } from '../addon/shell.js';
import { pythonTools } from '../python-tools.js';
import { cmakeBuild } from './cmake.js';

/** Turing to Blackwell. Code for x.y also runs on x.z for a later z, and the last is also kept as PTX. */
export const ARCHITECTURES = ['75', '80', '86', '89', '90', '100', '120'];

/** The version of CUDA in cuda-requirements.txt. */
const WHEELS_MAJOR = 13;

/** The first toolkit found that knows sm_120, which is 12.8 or later. */
export function installedCompiler() {
  const homes = [process.env.CUDA_HOME, process.env.CUDA_PATH].filter(Boolean).map((home) => join(home, 'bin'));
  return [...homes, ...process.env.PATH.split(delimiter), '/usr/local/cuda/bin']
    .map((folder) => join(folder, 'nvcc'))
    .find((nvcc) => existsSync(nvcc) && attempt(nvcc, ['--list-gpu-code'])?.includes('sm_120'));
}

/** The architectures of this machine's GPUs, such as `['90']`. */
export function presentArchitectures() {
  const listed = attempt('nvidia-smi', ['--query-gpu=compute_cap', '--format=csv,noheader']);
  return [...new Set(listed?.match(/\d+\.\d/g)?.map((capability) => capability.replace('.', '')))];
}

/** Refuses a driver that could not run what the wheels build. With no driver, the addon is for another machine. */
function checkDriver() {
  const [, version] = attempt('nvidia-smi', [])?.match(/CUDA Version: *(\d+\.\d+)/) ?? [];
  if (version === undefined) console.error('No NVIDIA driver was found, so the addon will not run on this machine.');
  if (!(Number.parseInt(version, 10) < WHEELS_MAJOR)) return;
  throw new Error(
    `The NVIDIA driver supports only CUDA ${version}, and the wheels are CUDA ${WHEELS_MAJOR}. ` +
      'Update the driver, or install the toolkit 12.8 or 12.9 and name it in CUDA_HOME.',
  );
}

export function wheelCompiler() {
  checkDriver();
  const python = pythonTools('cuda', 'scripts/cmake/cuda-requirements.txt')('python');
  const home = join(
    attempt(python, ['-c', 'import site; print(site.getsitepackages()[0])']),
    'nvidia',
    `cu${WHEELS_MAJOR}`,
  );
  // Wheels cannot hold the links that a toolkit has.
  const libraries = readdirSync(join(home, 'lib')).filter((name) => /\.so\.\d+$/.test(name));
  const links = [['lib', 'lib64'], ...libraries.map((name) => [name, join('lib', name.replace(/\.\d+$/, ''))])];
  for (const [target, path] of links) {
    if (!existsSync(join(home, path))) symlinkSync(target, join(home, path));
  }
  return join(home, 'bin', 'nvcc');
}

export function findCompiler() {
  return realpathSync(installedCompiler() ?? wheelCompiler());
}

/** Returns the addon's path. */
export function buildCudaAddon(architectures = ARCHITECTURES) {
  if (process.platform !== 'linux') throw new Error('The CUDA addon is built on Linux alone, which includes WSL.');
  const nvcc = findCompiler();
  const definitions = {
    CMAKE_CUDA_COMPILER: nvcc,
    CUDAToolkit_ROOT: dirname(dirname(nvcc)),
    CMAKE_CUDA_ARCHITECTURES: architectures
      .map((sm, i) => (i + 1 < architectures.length ? `${sm}-real` : sm))
      .join(';'),
  };
  return join(cmakeBuild('cuda', definitions, ['matheron-cuda']), 'matheron-cuda.node');
}
