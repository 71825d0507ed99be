// Zig's packaging of Clang, which has the headers and symbols of every target's C library, where a distribution's
// compiler has only its own. It links the C++ library statically.
import { delimiter, dirname, join } from 'node:path';
import { cache } from '../addon/shell.js';
import { pythonTools } from '../python-tools.js';

const PROCESSORS = { x64: 'x86_64', arm64: 'aarch64' };

/**
 * For each system: Clang's name for it, pip's tag for its wheels, gyp's name for it, and what its linker needs. The
 * versions are the oldest that Node.js 20 and the wheels both run on.
 */
const SYSTEMS = {
  // Without -Bsymbolic, Node's `operator new` would replace ours, and throw what our C++ library cannot catch.
  glibc: { clang: 'linux-gnu.2.28', wheel: 'manylinux_2_28', gyp: 'linux', link: '-Wl,-Bsymbolic' },
  musl: { clang: 'linux-musl', wheel: 'musllinux_1_2', gyp: 'linux', link: '-Wl,-Bsymbolic' },
  darwin: {
    clang: 'macos.11.0',
    wheel: 'macosx_11_0',
    gyp: 'mac',
    link: '-Wl,-x -Wl,-undefined,dynamic_lookup -Wl,-rpath,@loader_path/openblas -Wl,-install_name,@rpath/matheron.node',
  },
  win32: { clang: 'windows-gnu', wheel: 'win', gyp: 'win', link: 'host-imports.c' },
};

/** pip's tag for a target's wheels, gyp's name for its system, and the environment in which make builds for it. */
export function toolchainOf({ platform, arch, libc }) {
  const { clang, wheel, gyp, link } = SYSTEMS[libc ?? platform];
  const processor = { 'darwin-arm64': 'arm64', 'win32-x64': 'amd64' }[`${platform}-${arch}`] ?? PROCESSORS[arch];
  const zig = pythonTools('zig', 'scripts/prebuild/requirements.txt')('python-zig');
  const compiler = `python-zig c++ -target ${PROCESSORS[arch]}-${clang}`;
  return {
    wheel: `${wheel}_${processor}`,
    system: gyp,
    env: {
      PATH: dirname(zig) + delimiter + process.env.PATH,
      ZIG_GLOBAL_CACHE_DIR: join(cache, 'zig-objects'),
      CXX: `${compiler} -g0`,
      // Not LINK, which the linker for Windows would read as arguments.
      LINK_target: `${compiler} -s ${link}`,
      AR: 'python-zig ar',
    },
  };
}
