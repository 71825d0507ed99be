// The prebuilt binaries that a package holds. Each platform and processor has a folder, such as prebuilds/linux-x64,
// which the two C libraries of Linux share.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { addonDigest } from './build.js';
import { attempt, root } from './shell.js';

export const prebuilds = join(root, 'prebuilds');

/** A target, and the names of its files in its folder. Windows looks for a DLL only beside the addon. */
function target(platform, arch, libc) {
  const suffix = libc === 'musl' ? '-musl' : '';
  return {
    platform,
    arch,
    libc,
    name: `${platform}-${arch}${suffix}`,
    folder: `${platform}-${arch}`,
    addon: libc ? `matheron.${libc}.node` : 'matheron.node',
    blas: platform === 'win32' ? '.' : `openblas${suffix}`,
    /** Records which sources it was built from. */
    stamp: `sources${suffix}.sha256`,
  };
}

export const TARGETS = [
  ...['glibc', 'musl'].flatMap((libc) => ['x64', 'arm64'].map((arch) => target('linux', arch, libc))),
  target('darwin', 'arm64'),
  target('darwin', 'x64'),
  target('win32', 'x64'),
];

export const addonOf = ({ folder, addon }) => join(prebuilds, folder, addon);

export function isCurrent({ folder, stamp }) {
  const path = join(prebuilds, folder, stamp);
  return existsSync(path) && readFileSync(path, 'utf8') === addonDigest();
}

/** Whether this machine's binary matches the sources and loads. A bad one may crash, so another process tries it. */
export function hasUsablePrebuild() {
  const load = "const finder = require('node-gyp-build'); finder(); console.log(finder.resolve());";
  const options = { cwd: root, env: { ...process.env, PREBUILDS_ONLY: '1' } };
  const loaded = attempt(process.execPath, ['--input-type=commonjs', '--eval', load], options);
  return TARGETS.some((each) => loaded?.endsWith(join(each.folder, each.addon)) && isCurrent(each));
}
