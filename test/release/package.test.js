// Lints the packed package: its manifest, and how each of TypeScript's resolvers finds its types.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { root, runProgram, scratchFolder } from '../support/child.js';

const scratch = scratchFolder();
const tool = (name) => join(root, 'node_modules/.bin', name);
const tarball = () => join(scratch, readdirSync(scratch)[0]);

async function succeed(command, ...args) {
  const { status, stdout, stderr } = await runProgram(command, args, { timeout: 300_000 });
  assert.is(status, 0, stdout + stderr);
}

test.before(() => succeed('npm', 'pack', '--pack-destination', scratch));

test('publint finds nothing', () => succeed(tool('publint'), 'run', tarball(), '--strict'));

// The rule left out is that `require` cannot load an ES module, which every supported Node can.
test('are-the-types-wrong finds nothing', () =>
  succeed(tool('attw'), tarball(), '--no-definitely-typed', '--ignore-rules', 'cjs-resolves-to-esm'));

test.run();
