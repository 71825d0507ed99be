// What matheron/queue does with no Redis: the default executor, parcels, and refusing bad input.

import { deepStrictEqual } from 'node:assert';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { GaussianProcess, GPClassifier, kernels, MultiTaskGP } from 'matheron';
import { connect, crossValidate, fitMany, startWorker } from 'matheron/queue';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Packer, unpack } from '../../dist/queue/parcel.js';
import { close, fails } from '../support/assert.js';
import { root, runScript, scratchFolder } from '../support/child.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { regressionData } from '../support/random.js';
import { freePort } from '../support/redis.js';

const { X, y } = regressionData({ n: 23 });

test('cross-validation equals the dense prediction of each fold from the others', async () => {
  const values = { lengthscale: 0.6, variance: 1.5 };
  const noise = y.map((_, i) => 0.01 + i / 1000);
  const options = { kernel: kernels.matern52(values), noise, mean: 0.3, optimize: false };
  const { mean, variance, fold, shape } = await crossValidate(GaussianProcess, X, y, { folds: 4, options });
  assert.equal([shape, dense.range(4).map((k) => fold.filter((own) => own === k).length)], [[23], [6, 6, 6, 5]]);
  for (const [i, k] of fold.entries()) {
    const others = (rows) => rows.filter((_, j) => fold[j] !== k);
    const known = { k: formulas.matern52(values), X: others(X), y: others(y), noise: others(noise), mean: 0.3 };
    const expected = dense.gaussianProcess(known).predict([X[i]]);
    close([mean[i], variance[i] - noise[i]], [expected.mean, expected.variance], 1e-9);
  }
});

test('cross-validation takes a table with gaps, and a class that one fold alone has', async () => {
  const common = { folds: 3, options: { optimize: false } };
  const table = y.map((value, i) => [value, i % 2 ? null : -value]);
  const runs = await crossValidate(MultiTaskGP, X, table, { ...common, shuffle: false });
  assert.equal([runs.shape, runs.fold], [[23, 2], runs.fold.toSorted()]);
  const labels = X.map(([a], i) => (i === 0 ? 'a lone one' : a > 0.5 ? 'right' : 'left'));
  const { mean, classes } = await crossValidate(GPClassifier, X, labels, common);
  assert.equal([classes, mean[0]], [['a lone one', 'left', 'right'], 0]);
  close(
    labels.map((_, i) => mean[3 * i] + mean[3 * i + 1] + mean[3 * i + 2]),
    labels.map(() => 1),
    1e-12,
  );
  assert.ok(labels.filter((label, i) => mean[3 * i + classes.indexOf(label)] > 0.5).length > 15);
});

test('a fleet copies its input, names the fit that failed, and can settle instead', async () => {
  const targets = Float64Array.from(y);
  const fits = dense.range(12).map(() => ({ X, y: targets, options: { optimize: false } }));
  const fitting = fitMany(GaussianProcess, fits);
  targets.fill(Number.NaN);
  assert.is(new Set((await fitting).map((model) => model.logMarginalLikelihood)).size, 1);

  const mixed = [{ X, y }, fits[0], { X, y }];
  await fails(() => fitMany(GaussianProcess, mixed), 'INVALID_INPUT', /^fits\[1\]: y\[0\] is NaN/);
  const settled = await fitMany(GaussianProcess, mixed, { settle: true });
  assert.equal(
    settled.map(({ status }) => status),
    ['fulfilled', 'rejected', 'fulfilled'],
  );
  assert.equal(await fitMany(GaussianProcess, []), []);
});

test('bad arguments are refused by name', async () => {
  const signal = AbortSignal.abort();
  await fails(() => fitMany(Map, []), 'INVALID_OPTION', /one of the classes .*GaussianProcess/);
  await fails(() => fitMany(GaussianProcess, { X, y }), 'INVALID_INPUT', /fits is an object/);
  await fails(() => fitMany(GaussianProcess, [{ X, y, options: { signal } }]), 'INVALID_OPTION', /whole call/);
  await fails(() => crossValidate(GaussianProcess, X, y, { folds: 24 }), 'INVALID_INPUT', /too few for 24 folds/);
  await fails(() => crossValidate(GaussianProcess, X, y.slice(1)), 'INVALID_INPUT', /y has 22 rows/);
  await fails(() => GaussianProcess.fit(X, y, { executor: 'redis' }), 'INVALID_OPTION', /must be an executor/);
  assert.is(await fitMany(GaussianProcess, [{ X, y }], { signal }).catch((error) => error), signal.reason);
});

test('an unreachable Redis and a malformed URL are clear errors, with no password in them', async () => {
  const port = await freePort();
  const url = `redis://me:hunter2@127.0.0.1:${port}`;
  const refused = new RegExp(`^Cannot use Redis at redis://127.0.0.1:${port}: connect ECONNREFUSED [\\d.:]+ Check`);
  for (const open of [connect, startWorker]) await fails(() => open(url), 'QUEUE_UNAVAILABLE', refused);
  for (const bad of [
    undefined,
    url.replace('redis', 'http'),
    `${url}/hunter2`,
    `redis://127.0.0.1:${port}#hunter2@x`,
  ]) {
    await fails(() => connect(bad), 'INVALID_OPTION', /^The Redis URL must be like (?!.*hunter)/);
  }
});

test('without BullMQ the entry point loads, and connecting says what to install', async () => {
  const cwd = scratchFolder();
  for (const part of ['dist', 'package.json']) cpSync(join(root, part), join(cwd, part), { recursive: true });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(join(root, 'node_modules/node-gyp-build'), join(cwd, 'node_modules/node-gyp-build'));
  const source = `import { connect } from 'matheron/queue';
    await connect('redis://127.0.0.1:${await freePort()}').catch((error) => console.log(error.code, error.message));`;
  assert.match((await runScript(source, { cwd })).stdout, /^QUEUE_UNAVAILABLE .*npm install bullmq ioredis/);
});

async function roundTrip(value) {
  const { tree, chunks, functions } = await new Packer('test').pack(value, 'value');
  const read = async (keys) => keys.map((key) => chunks.get(key));
  return { chunks, copy: await unpack(JSON.parse(JSON.stringify(tree)), { ...functions, read }) };
}

test('any data survive a parcel, bit for bit', async () => {
  const cell = fc.option(fc.double(), { nil: null });
  const lists = (item, length) => fc.array(item, { minLength: length, maxLength: length });
  const value = fc.oneof(
    fc.anything({ withTypedArray: true, key: fc.constantFrom('is', 'bytes', 'a') }),
    fc.tuple(fc.nat(9), fc.nat(9)).chain(([rows, columns]) => lists(lists(lists(cell, 2), columns), rows)),
    lists(fc.array(cell, { minLength: 4, maxLength: 5 }), 10),
    lists(fc.string(), 300),
    fc.float64Array({ minLength: 40 }).map((array) => array.subarray(3)),
  );
  const property = fc.asyncProperty(value, async (given) => deepStrictEqual((await roundTrip(given)).copy, given));
  await fc.assert(property, { seed: 1, numRuns: 150 });
});

test('a large array is cut into chunks, and equal chunks are one', async () => {
  const large = new Float64Array(1.2e6).map((_, i) => i);
  const { chunks, copy } = await roundTrip([large, large.slice()]);
  assert.is(chunks.size, 3);
  deepStrictEqual(copy, [large, large]);
});

test.run();
