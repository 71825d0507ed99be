// A small fit of every model family, against the CPU.
import { join } from 'node:path';
import { GaussianProcess } from 'matheron';
import { gpu } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { withAddon } from '../../dist/tensor/addon.js';
import { close } from '../support/assert.js';
import { runNode, runScript, scratchFolder } from '../support/child.js';
import { families } from '../support/families.js';
import { regressionData } from '../support/random.js';

const TOLERANCES = { float64: 1e-6, float32: 1e-3 };
const data = regressionData({ n: 20, m: 3 });
const folder = scratchFolder();

const runs = { cpu: 0, cuda: 0 };
for (const device of Object.keys(runs)) {
  withAddon((addon) => {
    const { run } = addon;
    addon.run = (...given) => {
      runs[device]++;
      return run(...given);
    };
  }, device);
}

/** The result of some work, all of whose programs must run on one device. */
async function onlyOn(device, work) {
  Object.assign(runs, { cpu: 0, cuda: 0 });
  const result = await work();
  assert.equal(
    Object.keys(runs).filter((name) => runs[name] > 0),
    [device],
  );
  return result;
}

// A forecast is the host's work on any device.
for (const { name, type, fit, predict, load, precision } of families.filter(({ type }) => type !== 'Forecaster')) {
  test(name, async () => {
    const use = (device, make) =>
      onlyOn(device, async () => {
        const model = await make({ device });
        if (type && type !== 'BayesianOptimizer') assert.is(model.report?.device ?? model.device, device);
        return { model, values: await predict(model) };
      });
    const fitted = { cpu: await use('cpu', fit), cuda: await use('cuda', fit) };
    close(fitted.cuda.values, fitted.cpu.values, TOLERANCES[precision]);
    if (!type) return;

    for (const [from, to] of [
      ['cpu', 'cuda'],
      ['cuda', 'cpu'],
    ]) {
      const path = join(folder, from);
      await fitted[from].model.save(path);
      const { values } = await use(to, (options) => load(path, options));
      close(values, fitted[from].values, TOLERANCES[precision], { label: `saved on ${from}` });
    }
  });
}

for (const device of ['cpu', 'cuda']) {
  test(`a model on the ${device} keeps its samples, gradients and successors there`, async () => {
    const { X, y, Xs } = data;
    const gp = await GaussianProcess.fit(X, y, { device, optimize: false });
    const next = await onlyOn(device, async () => {
      await Promise.all([gp.sample(Xs), gp.gradient(Xs)]);
      return gp.condition(Xs, [0, 1, 2]);
    });
    assert.is(next.report.device, device);
  });
}

test('`auto` takes the GPU, and an abort leaves it working', async () => {
  const controller = new AbortController();
  const options = {
    device: 'auto',
    signal: controller.signal,
    onProgress: () => setImmediate(() => controller.abort('enough')),
  };
  assert.is(await GaussianProcess.fit(data.X, data.y, options).catch((reason) => reason), 'enough');
  assert.is((await GaussianProcess.fit(data.X, data.y, { device: 'auto', optimize: false })).report.device, 'cuda');
});

test('the addon outlives the workers that loaded it', async () => {
  const { status, stderr } = await runScript(`
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    for (let i = 0; i < 3; i++) {
      const doomed = new Worker('./test/fixtures/fit-worker.js', { workerData: 200, execArgv: [] });
      await once(doomed, 'message');
      await doomed.terminate();
    }`);
  assert.is(status, 0, stderr);
});

test('`matheron doctor` names the GPU and checks it', async () => {
  const { status, stdout } = await runNode(['dist/cli/main.js', 'doctor']);
  assert.is(status, 0);
  assert.ok(stdout.includes(gpu().name) && stdout.includes('on both devices'), stdout);
});

test.run();
