// Unpacks the GPU bundle and runs it on the emulator, with no network, and no Node.js on the path but its own.
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { allCases } from '../../bench/catalogue.js';
import { findCompiler } from '../../scripts/cmake/cuda.js';
import { BENCHMARKS } from '../../scripts/gpu-bundle/stages.js';
import { runProgram, scratchFolder } from '../support/child.js';
import { succeed } from '../support/installing.js';

const folder = scratchFolder();
const [archive, bundle, standIns] = ['bundle.tar.xz', 'matheron-gpu', 'bin'].map((name) => join(folder, name));
const report = () => readFileSync(join(bundle, 'report/report.md'), 'utf8');

function standIn(name, body) {
  mkdirSync(standIns, { recursive: true });
  writeFileSync(join(standIns, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
}
for (const name of ['node', 'npm', 'npx', 'node-gyp', 'nvidia-smi']) standIn(name, 'exit 127');

/** Runs the bundle in a network namespace of its own, without the settings that npm gives its scripts. */
async function run(args, variables = {}) {
  const ours = Object.keys(process.env).filter((name) => /^(npm_|MATHERON_|NODE$)/i.test(name));
  const env = {
    ...Object.fromEntries(ours.map((name) => [name])),
    PATH: `${standIns}:${process.env.PATH}`,
    ...variables,
  };
  const offline = ['--map-root-user', '--net', join(bundle, 'run'), ...args];
  const { status, stdout, stderr } = await runProgram('unshare', offline, { cwd: folder, env, timeout: 0 });
  return { status, output: stdout + stderr };
}

/** A stage's limit is meant for 16 cores. */
const UNHURRIED = ['--seconds', '3000'];

test('it is one archive under 55 MB', async () => {
  await succeed(process.execPath, ['scripts/gpu-bundle/pack.js', archive]);
  assert.ok(statSync(archive).size < 55e6);
  await succeed('tar', ['-xf', archive, '-C', folder]);
});

test('its benchmarks exist', async () => {
  const names = (await allCases()).map(({ name }) => name);
  assert.equal(
    BENCHMARKS.filter((name) => !names.includes(name)),
    [],
  );
});

test('with no GPU, it says so and goes no further', async () => {
  assert.is((await run([])).status, 1);
  assert.match(report(), /addons \| failed.*shows no GPU.*## test\s+It has not been run/s);
});

test('one command builds, tests, times and reports', async () => {
  const { status, output } = await run(['--emulate', ...UNHURRIED, '--only', 'cuda/graphs', 'suite/select', 'maml']);
  assert.is(status, 0, output + report());
  for (const expected of [
    /No GPU was used/,
    /GPU +emulated GPU/,
    /cuda\/graphs.test.js \| passed .* \d+ tests passed/,
    /suite\/select.test.js \| passed/,
    /maml-adapt on cuda \| passed.*matheron +[\d.]+ .?s/s,
  ]) {
    assert.match(report(), expected);
  }
});

test("a stage runs alone, and compute-sanitizer's verdict counts", async () => {
  standIn(
    'compute-sanitizer',
    `case "$*" in *racecheck*) verdict=1;; esac
     shift $(($# - 2)); "$@" && echo "ERROR SUMMARY: \${verdict:=0}" && exit $verdict`,
  );
  const { status, output } = await run(['sanitize', ...UNHURRIED, '--only', 'cuda/graphs']);
  assert.is(status, 1);
  assert.not.match(output, /addons/);
  assert.match(report(), /memcheck [^|]*\| passed.*racecheck [^|]*\| failed.*ERROR SUMMARY: 1.*maml-adapt/s);
});

test('a stage stops when its time is up', async () => {
  assert.is((await run(['test', '--seconds', '2'])).status, 1);
  assert.match(report(), /suite\/select.test.js \| out of time/);
});

test('it builds for the GPU that is there, and no other', async () => {
  standIn('nvidia-smi', 'echo 8.0');
  await run(['build', ...UNHURRIED], { CUDA_HOME: join(findCompiler(), '../..') });
  assert.match(report(), /addons \| passed/);
  const addon = readFileSync(join(bundle, 'build/cuda/Release/matheron-cuda.node'), 'latin1');
  assert.equal([...new Set(addon.match(/-arch sm_\d+/g))], ['-arch sm_80']);
});

test.run();
