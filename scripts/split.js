// Splits the tarball that holds everything into the packages that are published: one for each platform's binary, and the
// library, which names them as optional dependencies and has no install script. It prints their folders, in the order in
// which to publish them.
//
//   node scripts/split.js matheron-1.2.3.tgz out/packages
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { TARGETS } from './addon/prebuilt.js';
import { run } from './addon/shell.js';

const [tarball, out] = process.argv.slice(2).map((path) => resolve(path));
if (!out || existsSync(out)) throw new Error('Pass a tarball, and a folder that does not exist yet.');
const library = join(out, 'matheron');
mkdirSync(library, { recursive: true });
run('tar', ['-xzf', tarball, '--strip-components=1', '-C', library]);

const {
  scripts: _scripts,
  devDependencies: _tools,
  ...manifest
} = JSON.parse(readFileSync(join(library, 'package.json'), 'utf8'));
const { version, license, engines, repository } = manifest;
const prebuilds = join(library, 'prebuilds');
if (!existsSync(prebuilds)) throw new Error('The tarball has no binaries. Run `npm run prebuild` before `npm pack`.');

function finish(folder, contents) {
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(contents, null, 2)}\n`);
  console.log(folder);
}

const optionalDependencies = {};
for (const { platform, arch, libc, folder, addon, blas, ...target } of TARGETS) {
  if (!existsSync(join(prebuilds, folder, addon))) continue;
  const name = `matheron-${target.name}`;
  for (const path of [addon, blas]) {
    cpSync(join(prebuilds, folder, path), join(out, name, 'prebuilds', folder, path), { recursive: true });
  }
  cpSync(join(library, 'LICENSE'), join(out, name, 'LICENSE'));
  finish(join(out, name), {
    name,
    version,
    description: `The native core of matheron for ${target.name}`,
    license,
    repository,
    engines,
    os: [platform],
    cpu: [arch],
    libc: libc && [libc],
    preferUnplugged: true,
  });
  optionalDependencies[name] = version;
}
rmSync(prebuilds, { recursive: true });
// Without `gypfile`, npm would see binding.gyp and compile.
finish(library, { ...manifest, optionalDependencies, gypfile: false });
