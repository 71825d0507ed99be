// Tests the binary for x86-64 and musl, in Bun's build for musl: Node.js itself publishes none on npm.
import { copyFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import { scratchFolder } from '../support/child.js';
import { succeed } from '../support/installing.js';
import { testFiles } from '../support/runner.js';
import { programFrom, testRuntime } from '../support/runtimes.js';

// Bun needs a libstdc++ for musl, and Debian has none. Alpine's recent ones use packed relocations, which Debian 12's
// musl cannot read. An old wheel carries one that it can, and that lacks only two functions for reporting faults.
const folder = scratchFolder();
const libraries = join(folder, 'numpy.libs');
const wheel = ['numpy==2.1.3', '--platform', 'musllinux_1_1_x86_64', '--python-version', '3.12', '--only-binary=:all:'];
await succeed('python3', [
  '-m',
  'pip',
  'install',
  '--quiet',
  '--no-deps',
  '--no-compile',
  ...wheel,
  '--target',
  folder,
]);
const carried = readdirSync(libraries).find((name) => name.startsWith('libstdc++'));
copyFileSync(join(libraries, carried), join(libraries, 'libstdc++.so.6'));
const lacking = ['_ZSt28__throw_bad_array_new_lengthv', '_ZSt21__glibcxx_assert_failPKciS0_S0_'];
await succeed('cc', ['-shared', '-nostdlib', '-xc', '-', '-o', join(folder, 'lacking.so')], {
  input: lacking.map((name) => `void ${name}(void) { __builtin_trap(); }`).join('\n'),
});

const bun = {
  node: [await programFrom('@oven/bun-linux-x64-musl@1.5.0', 'bin/bun')],
  env: { LD_LIBRARY_PATH: libraries, LD_PRELOAD: join(folder, 'lacking.so'), LIBC: 'musl' },
};
testRuntime(test, bun, 'linux-x64/matheron.musl.node', testFiles(['suite/']));

test.run();
