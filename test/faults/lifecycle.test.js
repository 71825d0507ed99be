// What every model promises about saving, aborting and disposal.
import { getEventListeners } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeModel } from '../../dist/io/model-file.js';
import { entryPoints } from '../../scripts/api.js';
import { declarationFacts } from '../../scripts/declarations.js';
import { close, fails } from '../support/assert.js';
import { root, runScript, scratchFolder } from '../support/child.js';
import { families } from '../support/families.js';
import { chooser, effort } from '../support/fuzz.js';
import { readPins } from '../support/pins.js';

const folder = scratchFolder();
const fixtures = join(root, 'test/fixtures/format-1');
const facts = declarationFacts();

/** A signal that counts the native runs that listen to it, and aborts during the one numbered `last`. */
function watchedSignal(last, reason) {
  const controller = new AbortController();
  const { signal } = controller;
  const watch = { signal, runs: 0 };
  signal.addEventListener = (...args) => {
    if (watch.runs++ === last) queueMicrotask(() => controller.abort(reason));
    EventTarget.prototype.addEventListener.apply(signal, args);
  };
  return watch;
}

/** The methods that a class and its parents declare. */
function methodsOf(Class) {
  if (!Class.name) return [];
  const method = new RegExp(`^${Class.name}: (?!constructor)(\\w+)[(<]`);
  return [
    ...new Set([...facts.flatMap((fact) => fact.match(method)?.[1] ?? []), ...methodsOf(Object.getPrototypeOf(Class))]),
  ];
}

const fitted = [];
for (const family of families) {
  const watch = watchedSignal();
  const model = await family.fit({ signal: watch.signal });
  fitted.push({ ...family, model, watch, expected: await family.predict(model) });
}
const saveable = fitted.filter(({ type }) => type);

test('every exported class that can be saved is in the table', async () => {
  const exported = (await Promise.all(entryPoints().map(({ name }) => import(name)))).flatMap(Object.values);
  const classes = new Set(exported.filter((value) => value.prototype?.save));
  assert.equal(new Set(saveable.map(({ type }) => type)), new Set([...classes].map(({ name }) => name)));
  for (const { model, type } of saveable) assert.is(model.constructor.name, type);
});

test('every model predicts the same bits in another process', async () => {
  for (const { name, model } of saveable) await model.save(join(folder, name));
  const { stdout, stderr } = await runScript(`
    import { families } from './test/support/families.js';
    for (const { name, type, load, predict } of families.filter(({ type }) => type)) {
      const model = await load(${JSON.stringify(folder)} + '/' + name);
      console.log(JSON.stringify([name, model.constructor.name, await predict(model), model.report]));
    }`);
  assert.is(stderr, '');
  assert.equal(
    stdout.trim().split('\n'),
    saveable.map(({ name, type, expected, model }) => JSON.stringify([name, type, expected, model.report])),
  );
});

// The tests of each model check its older fixtures against a dense calculation.
const predictedAtRelease = JSON.parse(readFileSync(join(fixtures, 'predictions.json')));
const pins = readPins();
const { below } = chooser(1);

for (const { name, type, fixture, precision, fit, load, predict, model, watch, expected } of fitted) {
  test(`a seeded fit predicts what is pinned: ${name}`, () => {
    close(expected, pins[name], precision === 'float64' ? 1e-6 : 1e-3);
  });

  test(`an abort at any moment rejects with its reason, and the next fit is unaffected: ${name}`, async () => {
    const reason = new Error('enough');
    const outcome = (signal) => fit({ signal }).catch((error) => error);
    assert.is(await outcome(AbortSignal.abort(reason)), reason);
    for (let trial = 0; trial < Math.min(effort, watch.runs); trial++) {
      const last = below(watch.runs);
      const { signal } = watchedSignal(last, reason);
      assert.ok((await outcome(signal)) === reason, `an abort in run ${last} of ${watch.runs} was lost`);
    }
    if (model.report) {
      const controller = new AbortController();
      const options = { signal: controller.signal, onProgress: () => controller.abort(reason) };
      assert.ok((await fit(options).catch((error) => error)) === reason, 'an abort from onProgress was lost');
    }
    assert.ok(watch.runs > 0, 'no run listened to the signal');
    assert.equal(getEventListeners(watch.signal, 'abort'), []);
    assert.equal(await predict(await fit()), expected);
  });

  if (!type) continue;
  test(`a format 1 file opens whole: ${name}`, async () => {
    const path = join(fixtures, fixture);
    const old = await load(path);
    assert.is(old.constructor.name, type);
    if (fixture in predictedAtRelease) close(await predict(old), predictedAtRelease[fixture], 1e-4);
    if (!old.toBytes) return;
    const filled = ({ data }) => data.map((value) => value || 0);
    const [before, after] = [readFileSync(path), Buffer.from(await old.toBytes())].map(decodeModel);
    for (const [key, array] of Object.entries(before.arrays))
      close(filled(after.arrays[key]), filled(array), 1e-9, { label: key });
  });

  if (!model.dispose) continue;
  test(`a loaded model saves the same record, and once disposed of refuses every call: ${name}`, async () => {
    const bytes = await model.toBytes();
    const loaded = await load(bytes);
    assert.ok(isDeepStrictEqual(decodeModel(await loaded.toBytes()), decodeModel(bytes)), 'the records differ');
    loaded.dispose();
    loaded.dispose();
    // Whatever its arguments are, a call says first that the model is gone.
    const methods = methodsOf(loaded.constructor).filter((method) => method !== 'dispose');
    const codes = await Promise.all(
      methods.map((method) => loaded[method]().catch(({ code }) => `${method}: ${code}`)),
    );
    assert.equal(
      codes,
      methods.map((method) => `${method}: DISPOSED`),
    );
    await fails(() => predict(loaded), 'DISPOSED');
    assert.equal(await predict(model), expected);
  });
}

test.run();
