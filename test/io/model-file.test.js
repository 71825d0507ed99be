import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GaussianProcess, kernels, loadModel, priors } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeModel, encodeModel } from '../../dist/io/model-file.js';
import { close, fails, sameBytes } from '../support/assert.js';
import { KILLED, runScript, scratchFolder } from '../support/child.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { configurations } from '../support/models.js';
import { regressionData } from '../support/random.js';

const { X, y, Xs } = regressionData({ n: 130 });
const folder = scratchFolder();
const small = await GaussianProcess.fit(X.slice(0, 4), y.slice(0, 4));
const bytes = Buffer.from(await small.toBytes());

for (const { name, options } of configurations.filter(({ options }) => options.precision === 'float32')) {
  test(`a model predicts the same bits in another process: ${name}`, async () => {
    const gp = await GaussianProcess.fit(X, y, options);
    const path = join(folder, `${name}.safetensors`);
    await gp.save(path);
    const { stdout } = await runScript(`
      import { loadModel } from 'matheron';
      const gp = await loadModel(${JSON.stringify(path)});
      console.log(JSON.stringify([await gp.predict(${JSON.stringify(Xs)}), gp.logMarginalLikelihood, gp.report]));`);
    assert.is(stdout.trim(), JSON.stringify([await gp.predict(Xs), gp.logMarginalLikelihood, gp.report]));
  });
}

test('every kernel, constraint and noise form comes back whole', async () => {
  // These need more than a column of reals, and are saved in tests of their own.
  const kernel = Object.keys(kernels)
    .filter((type) => !['custom', 'deep', 'categorical'].includes(type))
    .map((type) => kernels[type]({ columns: ['globe', 'rotated'].includes(type) ? [1, 0] : [1] }))
    .reduce((a, b) => a.plus(b))
    .times(
      kernels.rbf({
        lengthscale: { value: 2, min: 0, max: Infinity, prior: priors.gamma(2, 1) },
        variance: { fixed: true },
      }),
    );
  const gp = await GaussianProcess.fit(X, y, {
    kernel,
    noise: y.map((_, i) => 0.1 + i / 1000),
    optimize: { iterations: 2 },
  });
  const saved = await gp.toBytes();
  const loaded = await loadModel(saved.buffer);
  assert.equal(loaded.hyperparameters.kernel.toJSON(), gp.hyperparameters.kernel.toJSON());
  assert.equal(loaded.hyperparameters.noise, gp.hyperparameters.noise);
  assert.equal(await loaded.predict(Xs), await gp.predict(Xs));
  sameBytes(await loaded.toBytes(), saved);
});

test('a custom kernel is asked for by name', async () => {
  const covariance = (a, b, { shift }) => a.sub(shift).matmul(b.sub(shift).transpose());
  const kernel = kernels.custom({
    name: 'shifted',
    covariance,
    parameters: { shift: { value: [0, 0], min: -Infinity } },
  });
  const gp = await GaussianProcess.fit(X, y, { kernel });
  const saved = await gp.toBytes();
  await fails(() => loadModel(saved), 'INVALID_OPTION', /options\.kernels\['shifted'\]/);
  assert.equal(await (await loadModel(saved, { kernels: { shifted: covariance } })).predict(Xs), await gp.predict(Xs));
});

test('the file is safetensors, with the data and the weights in their own units', () => {
  const length = Number(bytes.readBigUInt64LE());
  const header = JSON.parse(bytes.toString('utf8', 8, 8 + length));
  const read = (name) =>
    new Float64Array(new Uint8Array(bytes.subarray(8 + length).subarray(...header[name].data_offsets)).buffer);
  assert.ok(Object.values(header.__metadata__).every((value) => typeof value === 'string'));
  assert.equal([header.X.dtype, header.X.shape, [...read('X')]], ['F64', [4, 2], X.slice(0, 4).flat()]);
  const { kernel, noise, mean } = small.hyperparameters;
  const A = dense.add(
    dense.gram(formulas.matern52(kernel.parameters), X.slice(0, 4)),
    dense.times(dense.identity(4), noise),
  );
  close(read('weights'), dense.solve(A, dense.column(dense.subtract(y.slice(0, 4), mean))), 1e-9);
});

test('every truncation and every changed byte is detected', async () => {
  for (let at = 0; at < bytes.length; at++) {
    await fails(() => loadModel(bytes.subarray(0, at)), 'BAD_MODEL_FILE', /truncated/);
    await fails(() => loadModel(bytes.with(at, bytes[at] ^ (1 << (at % 8)))), 'BAD_MODEL_FILE');
  }
  await fails(() => loadModel(Buffer.concat([bytes, Buffer.of(0)])), 'BAD_MODEL_FILE', /checksum/);
  await fails(() => loadModel(Buffer.from('height,weight\n1,2\n')), 'BAD_MODEL_FILE', /not in the safetensors format/);
});

test('a newer format or model asks for an upgrade, and invalid contents under a good checksum are refused', async () => {
  await fails(
    () => loadModel(Buffer.from(bytes.toString('latin1').replace('"version":"1"', '"version":"3"'), 'latin1')),
    'BAD_MODEL_FILE',
    /Upgrade/,
  );
  const record = decodeModel(bytes);
  const load = (changes) => loadModel(Buffer.concat(encodeModel({ ...record, ...changes })));
  await fails(() => load({ type: 'FutureGP' }), 'BAD_MODEL_FILE', /FutureGP/);
  await fails(() => load({ arrays: { ...record.arrays, y: record.arrays.X } }), 'BAD_MODEL_FILE', /y has shape/);
});

test('a save that is killed midway leaves the previous file whole', async () => {
  const place = join(folder, 'killed');
  mkdirSync(place);
  const path = join(place, 'model');
  await small.save(path);
  // The child kills itself once some of the new file is on the disk.
  const { status, stderr } = await runScript(`
    import { readdirSync, statSync } from 'node:fs';
    import { GaussianProcess } from 'matheron';
    const gp = await GaussianProcess.fit([1, 2, 3], [4, 5, 7]);
    const place = ${JSON.stringify(place)};
    const begun = (name) => name !== 'model' && statSync(place + '/' + name).size > 0;
    const watch = () => (readdirSync(place).some(begun) ? process.kill(process.pid, 'SIGKILL') : setImmediate(watch).unref());
    watch();
    await gp.save(place + '/model');`);
  assert.equal({ status, stderr }, { status: KILLED, stderr: '' });
  sameBytes(readFileSync(path), bytes);
  await (await loadModel(path)).save(path);
});

test('a failed save or load names the path, and leaves nothing behind', async () => {
  const place = join(folder, 'place');
  mkdirSync(join(place, 'taken'), { recursive: true });
  await fails(() => small.save(join(place, 'missing', 'model')), 'FILE_ERROR', /missing.*does not exist/);
  await fails(() => small.save(join(place, 'taken')), 'FILE_ERROR', /folder/);
  await fails(() => loadModel(join(place, 'none')), 'FILE_ERROR', /none/);
  writeFileSync(join(place, 'model'), 'old');
  await small.save(join(place, 'model'));
  assert.equal(readFileSync(join(place, 'model')), bytes);
  assert.equal(readdirSync(place).sort(), ['model', 'taken']);
});

// These files were written by the first release of format 1, and must never be regenerated.
for (const solver of ['cholesky', 'cg']) {
  test(`a format 1 file opens and matches dense: ${solver}`, async () => {
    const gp = await loadModel(new URL(`../fixtures/format-1/gaussian-process-${solver}.safetensors`, import.meta.url));
    const data = regressionData({ n: 12 });
    const k = (a, b) => formulas.matern52({ lengthscale: [0.5, 0.8], variance: 2 })(a, b) + 0.3 * a[1] * b[1];
    const noise = solver === 'cg' ? data.y.map((_, i) => 0.01 * (i + 1)) : 0.05;
    const expected = dense.gaussianProcess({ k, ...data, noise, mean: 1 }).predict(data.Xs);
    const { mean, variance } = await gp.predict(data.Xs);
    close([mean, variance], [expected.mean, expected.variance], 1e-6);
    assert.is(gp.report.solver, solver);
    assert.equal(gp.table, solver === 'cg' ? undefined : { inputs: ['a', 'b'], target: 'c' });
  });
}

test.run();
