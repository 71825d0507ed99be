// Installs the package in a new folder as a user would, and uses it there.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { root, runProgram, scratchFolder } from '../support/child.js';

const scratch = scratchFolder();

async function succeed(cwd, command, ...args) {
  const { status, stdout, stderr } = await runProgram(command, args, { cwd, timeout: 800_000 });
  assert.is(status, 0, stdout + stderr);
  return stdout.trim();
}

const sources = {
  'a packed tarball': async () => {
    await succeed(root, 'npm', 'pack', '--pack-destination', scratch);
    return join(
      scratch,
      readdirSync(scratch).find((name) => name.endsWith('.tgz')),
    );
  },
  'a git URL of the last commit': () => `git+${pathToFileURL(root)}`,
};

for (const [name, source] of Object.entries(sources)) {
  test(`installed from ${name}, it fits and predicts, type-checks, and runs as a command`, async () => {
    const cwd = join(scratch, name);
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    await succeed(cwd, 'npm', 'install', await source());

    const program = `
      import { GaussianProcess } from 'matheron';
      import 'matheron/linalg';
      import 'matheron/tensor';
      const gp = await GaussianProcess.fit([0, 1, 2, 3, 4], [0, 2, 4, 6, 8]);
      console.log((await gp.predict([2.5])).mean[0].toFixed(1));`;
    for (const file of ['use.js', 'use.ts']) writeFileSync(join(cwd, file), program);
    assert.is(await succeed(cwd, process.execPath, 'use.js'), '5.0');
    await succeed(cwd, join(root, 'node_modules/.bin/tsc'), '--noEmit', '--strict', '--module', 'nodenext', 'use.ts');

    writeFileSync(join(cwd, 'data.csv'), 'x,y\n0,0\n1,2\n2,4\n');
    await succeed(cwd, 'node_modules/.bin/matheron', 'fit', 'data.csv', '--target', 'y', '--out', 'model');
    assert.match(
      await succeed(cwd, 'node_modules/.bin/matheron', 'predict', 'model', 'data.csv'),
      /^x,y,y_mean,y_sd\n/,
    );
  });
}

test.run();
