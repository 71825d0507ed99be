// The prebuilt binaries: what they need of a system, and that a tarball needs nothing else.
import { appendFileSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { TARGETS } from '../../scripts/addon/prebuilt.js';
import { root, runProgram, runScript, scratchFolder } from '../support/child.js';
import { fitIn, newProject, PROGRAM, pack, succeed } from '../support/installing.js';

const FILES = ['matheron.glibc.node', 'openblas/libscipy_openblas.so'];
const cwd = newProject();
const installed = (...path) => join(cwd, 'node_modules/matheron', ...path);
const command = (...args) => ['node_modules/.bin/matheron', args, { cwd, env }];

/** A PATH that has only Node.js, npm and the shell that npm runs scripts in. */
const env = { PATH: scratchFolder() };

test.before(async () => {
  for (const name of ['node', 'npm', 'sh']) {
    symlinkSync(await succeed('sh', ['-c', `command -v ${name}`]), join(env.PATH, name));
  }
  await succeed('npm', ['install', '--ignore-scripts', await pack()], { cwd, env });
});

test('with no compiler, Python or install script, it fits on its own OpenBLAS', async () => {
  assert.equal(
    await fitIn(cwd, env),
    FILES.map((file) => `prebuilds/linux-x64/${file}`),
  );
});

test('the install script builds nothing', async () => {
  await succeed('npm', ['rebuild', 'matheron'], { cwd, env });
  assert.not(existsSync(installed('build')));
});

test('a program type-checks against it', async () => {
  writeFileSync(join(cwd, 'use.ts'), PROGRAM);
  await succeed(join(root, 'node_modules/.bin/tsc'), ['--noEmit', '--strict', '--module', 'nodenext', 'use.ts'], {
    cwd,
  });
});

test('it runs as a command', async () => {
  writeFileSync(join(cwd, 'data.csv'), 'x,y\n0,0\n1,2\n2,4\n');
  await succeed(...command('fit', 'data.csv', '--target', 'y', '--out', 'model'));
  assert.match(await succeed(...command('predict', 'model', 'data.csv')), /^x,y,y_mean,y_sd,y_lower,y_upper\n/);
  assert.match(await succeed(...command('doctor')), installed('prebuilds/linux-x64', FILES[0]));
});

test('the shared suite and the tests of the core pass on it', () =>
  succeed(process.execPath, ['test/run.js', 'suite/', 'tensor/'], { env: { PREBUILDS_ONLY: '1' } }));

for (const { name, folder, addon, blas, libc } of TARGETS) {
  const inFolder = (...path) => installed('prebuilds', folder, ...path);

  test(`${name} carries the licences of its OpenBLAS`, () => {
    const licence = readdirSync(inFolder(blas)).find((file) => file.includes('LICENSE'));
    assert.match(readFileSync(inFolder(blas, licence), 'utf8'), /OpenBLAS.*LAPACK/s);
  });

  if (!libc) continue;
  test(`${name} needs only its own OpenBLAS, and the ${libc} that the docs state`, async () => {
    const paths = [inFolder(addon), inFolder(blas, 'libscipy_openblas.so')];
    const listing = await succeed('readelf', ['--dynamic', '--version-info', '--wide', ...paths]);
    assert.match(listing, `[$ORIGIN/${blas}]`);
    const allowed =
      libc === 'musl'
        ? /^lib(c(\.musl-\w+)?|scipy_openblas)\.so/
        : /^(lib(c|m|dl|pthread|scipy_openblas)|ld-linux-.*)\.so/;
    for (const [, library] of listing.matchAll(/Shared library: \[(.+)\]/g)) assert.match(library, allowed);
    // Packed relocations would need musl 1.2.4.
    if (libc === 'musl') return assert.not.match(listing, /GLIBC|RELR/);
    const minor = Math.max(...[...listing.matchAll(/GLIBC_2\.(\d+)/g)].map((match) => Number(match[1])));
    assert.match(readFileSync(installed('docs/guides/installing.md'), 'utf8'), `glibc 2.${minor}`);
  });
}

test('a processor with no binary is told how to build one', async () => {
  const source = `Object.defineProperty(process, 'arch', { value: 'riscv64' }); (await import('matheron/tensor')).runtime();`;
  assert.match((await runScript(source, { cwd })).stderr, /no prebuilt binary for linux riscv64.*addon\/install.js/);
});

test('a binary made from other sources is not accepted', async () => {
  appendFileSync(installed('native/core/types.h'), '\n');
  const { status, stderr } = await runProgram('npm', ['rebuild', 'matheron'], { cwd, env });
  assert.is.not(status, 0);
  assert.match(stderr, /could not be built from source.*needs Python 3 and a C\+\+20 compiler/s);
});

test.run();
