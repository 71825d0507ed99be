// What a user is told on a machine that lacks something.
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import { runScript } from '../support/child.js';

/** The JSON that a script prints on a GPU with this fault. */
async function printedWith(fault, source) {
  const { status, stdout, stderr } = await runScript(source, {
    env: { MATHERON_EMULATED_FAULT: fault, MATHERON_DEVICE: '' },
  });
  assert.equal({ status, stderr }, { status: 0, stderr: '' });
  return JSON.parse(stdout);
}

/** For `cuda` and then `auto`: the error, or the device reported and the error of the predictions against the CPU's. */
function outcomes(fault, rows) {
  const source = `
    import { GaussianProcess } from 'matheron';
    const X = Array.from({ length: ${rows} }, (_, i) => i / ${rows});
    const fit = (device) => GaussianProcess.fit(X, X.map(Math.sin), { device, solver: 'cholesky', optimize: false });
    const at = async (gp) => (await gp.predict([0.3])).mean[0];
    const expected = await at(await fit('cpu'));
    const outcome = (device) => fit(device).then(
      async (gp) => ({ device: gp.report.device, error: Math.abs((await at(gp)) - expected) }),
      ({ code, message }) => ({ code, message }),
    );
    console.log(JSON.stringify([await outcome('cuda'), await outcome('auto')]));`;
  return printedWith(fault, source);
}

for (const [fault, code, remedy, rows = 10] of [
  ['no-driver', 'DEVICE_UNAVAILABLE', /no NVIDIA driver.*Install one/],
  ['old-driver', 'DEVICE_UNAVAILABLE', /supports only CUDA 12\.4.*Install one/],
  ['no-device', 'DEVICE_UNAVAILABLE', /no GPU is visible.*CUDA_VISIBLE_DEVICES/],
  ['old-device', 'DEVICE_UNAVAILABLE', /capability 7\.0.*7\.5 or later/],
  ['no-image', 'DEVICE_UNAVAILABLE', /no code for this GPU.*build:cuda/],
  ['small-memory', 'OUT_OF_MEMORY', /GPU has no room.*'auto' or 'cpu'/, 1300],
]) {
  test(`with ${fault}, \`cuda\` rejects with a remedy and \`auto\` takes the CPU`, async () => {
    const [forced, automatic] = await outcomes(fault, rows);
    assert.is(forced.code, code);
    assert.match(forced.message, remedy);
    assert.is(automatic.device, 'cpu');
    assert.ok(automatic.error < 1e-9);
  });
}

test('with little memory, a symmetric product takes its offsets in turns, and a wide one its slabs', async () => {
  const source = `
    import { kernels } from 'matheron';
    import { arange, evaluate, withDevice } from 'matheron/tensor';
    const waves = (columns) => arange(600 * columns).cast('float64').sin().reshape([600, columns]);
    const times = (columns) => kernels.rbf({ lengthscale: 1, variance: 1 }).operator(waves(2)).matmul(waves(columns));
    const products = () => evaluate(() => [times(24), times(25)]);
    const on = async (device) => (await withDevice(device, products)).map(({ data }) => [...data]);
    console.log(JSON.stringify([await on('cuda'), await on('cpu')]));`;
  close(...(await printedWith('small-memory', source)), 1e-12);
});

test("the solver is planned for the GPU's speed and memory", async () => {
  const source = `
    import { withDevice } from 'matheron/tensor';
    import { choleskySolver } from './dist/gp/solvers/cholesky.js';
    const suits = (device, rows) =>
      withDevice(device, () => choleskySolver.suits({ rows, purpose: 'training' }, { precision: 'float64' }));
    console.log(JSON.stringify([suits('cpu', 8000), suits('cuda', 8000), suits('cuda', 15000)]));`;
  assert.equal(await printedWith('', source), [false, true, false], 'with 4 GB');
  assert.equal(await printedWith('dry-run', source), [false, true, true], 'with 80 GB');
});

test.run();
