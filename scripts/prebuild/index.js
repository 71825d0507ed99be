// Makes the prebuilt binaries that are missing or stale, each with its own OpenBLAS, on any Linux machine.
//
//   npm run prebuild                          all seven
//   PREBUILD_PLATFORM=linux npm run prebuild  only those; PREBUILD_ARCH and PREBUILD_LIBC choose likewise
//
// npm also runs a script named `prebuild` before `build`. So that one is empty, and this is its `postprebuild`.
import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { addonDigest } from '../addon/build.js';
import { gypDefaults, gypVariables, nodeGypScript } from '../addon/node-gyp.js';
import { stageWheel } from '../addon/openblas.js';
import { isCurrent, prebuilds, TARGETS } from '../addon/prebuilt.js';
import { cache, root, run } from '../addon/shell.js';
import { installDependencies } from '../dependencies.js';
import { dropVisualCRuntime, hostImports } from './windows.js';
import { toolchainOf } from './zig.js';

/** Each target has a folder of links to the sources, which keeps its objects apart from the clone's own build. */
function workspaceOf({ name }) {
  const workspace = join(cache, 'prebuild', name);
  mkdirSync(join(workspace, 'build'), { recursive: true });
  for (const path of ['binding.gyp', 'package.json', 'native', 'scripts', 'node_modules']) {
    if (!existsSync(join(workspace, path))) symlinkSync(relative(workspace, join(root, path)), join(workspace, path));
  }
  return workspace;
}

function prebuild(target) {
  console.error(`Building the binary for ${target.name}…`);
  const { platform, arch, libc } = target;
  const { wheel, system, env } = toolchainOf(target);
  const [workspace, output, sources] = [workspaceOf(target), join(prebuilds, target.folder), addonDigest()];
  const [build, blas] = [join(workspace, 'build'), join(output, target.blas)];
  for (const path of [join(output, target.stamp), blas]) rmSync(path, { recursive: true, force: true });
  const staged = stageWheel(blas, wheel);
  if (platform === 'win32') writeFileSync(join(build, 'host-imports.c'), hostImports());

  const flags = ['--napi', '--target', process.versions.node, '--platform', platform, '--arch', arch, '--out', root];
  flags.push('--node-gyp', join(root, 'scripts/prebuild/node-gyp.sh'), ...(libc ? [`--tag-libc=${libc}`] : []));
  run(process.execPath, [join(root, 'node_modules/prebuildify/bin.js'), ...flags], {
    cwd: workspace,
    stdio: ['ignore', 'ignore', 'inherit'],
    env: {
      ...gypDefaults,
      ...process.env,
      ...gypVariables(relative(build, blas), staged, { blas_folder: target.blas, target_os: system }),
      ...env,
      NODE_GYP: nodeGypScript,
      npm_config_loglevel: 'error',
    },
  });

  if (platform === 'win32') {
    rmSync(join(blas, staged.library));
    dropVisualCRuntime(join(blas, staged.library.replace(/lib$/, 'dll')));
  }
  writeFileSync(join(output, target.stamp), sources);
}

const isWanted = (target) =>
  ['platform', 'arch', 'libc'].every((key) =>
    [undefined, '', target[key]].includes(process.env[`PREBUILD_${key.toUpperCase()}`]),
  );
const wanted = TARGETS.filter(isWanted);
if (process.platform !== 'linux' || wanted.length === 0) {
  console.error(`Prebuilt binaries are made on Linux, for ${TARGETS.map(({ name }) => name).join(', ')}.`);
  process.exit(1);
}

installDependencies();
for (const target of wanted) if (!isCurrent(target)) prebuild(target);
