// The prebuilt binaries: what they need of a system, and that a tarball needs nothing else.
import { appendFileSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { root, runProgram, scratchFolder } from '../support/child.js';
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
  assert.match(await succeed(...command('predict', 'model', 'data.csv')), /^x,y,y_mean,y_sd\n/);
  assert.match(await succeed(...command('doctor')), installed('prebuilds/linux-x64', FILES[0]));
});

test('the shared suite and the tests of the core pass on it', () =>
  succeed(process.execPath, ['test/run.js', 'suite/', 'tensor/'], { env: { PREBUILDS_ONLY: '1' } }));

for (const target of ['linux-x64', 'linux-arm64']) {
  test(`${target} needs only the glibc that the docs state, and carries its licences`, async () => {
    const paths = FILES.map((file) => installed('prebuilds', target, file));
    const listing = await succeed('readelf', ['--dynamic', '--version-info', '--wide', ...paths]);
    for (const [, library] of listing.matchAll(/Shared library: \[(.+)\]/g)) {
      assert.match(library, /^(lib(c|m|dl|pthread|scipy_openblas)|ld-linux-.*)\.so/);
    }
    const minor = Math.max(...[...listing.matchAll(/GLIBC_2\.(\d+)/g)].map((match) => Number(match[1])));
    assert.match(readFileSync(installed('docs/guides/installing.md'), 'utf8'), `glibc 2.${minor} or later`);

    const folder = installed('prebuilds', target, 'openblas');
    const licence = readdirSync(folder).find((name) => name.includes('LICENSE'));
    assert.match(readFileSync(join(folder, licence), 'utf8'), /OpenBLAS.*LAPACK.*GCC runtime library/s);
  });
}

test('musl is offered no binary, and the failure lists remedies', async () => {
  const { status, stderr } = await runProgram('node_modules/.bin/matheron', ['doctor'], { cwd, env: { LIBC: 'musl' } });
  assert.is.not(status, 0);
  assert.match(stderr, /did not load on linux x64: .*libc=musl.*\n- .*addon\/install.js/);
});

test('a binary made from other sources is not accepted', async () => {
  appendFileSync(installed('native/core/types.h'), '\n');
  const { status, stderr } = await runProgram('npm', ['rebuild', 'matheron'], { cwd, env });
  assert.is.not(status, 0);
  assert.match(stderr, /could not be built from source.*needs Python 3 and a C\+\+20 compiler/s);
});

test.run();
