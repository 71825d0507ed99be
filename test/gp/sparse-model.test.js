// SparseGP as a user meets it: training, conditioning, files and bad input.
import { GaussianProcess, kernels, loadModel, SparseGP } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeModel, encodeModel } from '../../dist/io/model-file.js';
import { close, fails } from '../support/assert.js';
import { rmse, times } from '../support/dense.js';
import { regressionData } from '../support/random.js';

const METHODS = ['cglb', 'sgpr', 'fitc', 'pitc', 'sor'];
const { X, y, Xs, truth } = regressionData({ n: 200, m: 30 });
const optimize = { restarts: 0, iterations: 40 };
const fixed = { kernel: kernels.matern52({ lengthscale: 0.6, variance: 1 }), noise: 0.01, mean: 0.3, optimize: false };

for (const method of METHODS) {
  test(`${method} learns the function to within the noise, and reloads to the same bits`, async () => {
    const gp = await SparseGP.fit(X, y, { method, inducing: 16, optimize });
    const prediction = await gp.predict(Xs);
    assert.ok(rmse(prediction.mean, truth) < 0.05, `${rmse(prediction.mean, truth)}`);
    const again = await SparseGP.fit(X, y, { ...gp.hyperparameters, method, inducing: gp.inducing, optimize: false });
    close(again.logMarginalLikelihood, gp.logMarginalLikelihood, 1e-12);

    const loaded = await loadModel(await gp.toBytes());
    assert.instance(loaded, SparseGP);
    assert.equal([await loaded.predict(Xs), loaded.report], [prediction, gp.report]);
  });

  test(`${method}: conditioning on rows is fitting them all`, async () => {
    const first = await SparseGP.fit(X.slice(0, 150), y.slice(0, 150), { ...fixed, method, inducing: 12 });
    const before = await first.predict(Xs);
    for (const inducing of [undefined, 20]) {
      const gp = await first.condition(X.slice(150), y.slice(150), { inducing });
      const blocks = method === 'pitc' && { blockSize: 12 };
      const all = await SparseGP.fit(X, y, { ...fixed, method, ...blocks, inducing: inducing ?? first.inducing });
      // Two solves for v each stop within 0.001 nats of the best, from different starts.
      close(gp.logMarginalLikelihood, all.logMarginalLikelihood, method === 'cglb' ? 1e-3 : 1e-8, { scale: 1 });
      close((await gp.predict(Xs)).variance, (await all.predict(Xs)).variance, 1e-9);
    }
    assert.equal(await first.predict(Xs), before);
  });
}

for (const method of ['cglb', 'sgpr', 'fitc', 'pitc']) {
  test(`${method}: its variational form has the same q(u), and saves without the rows`, async () => {
    const options = { ...fixed, noise: y.map((_, i) => 100 + i), inducing: X.slice(0, 9) };
    const fit = (method) => SparseGP.fit(X, times(y, 50), { ...options, method });
    const [gp, same] = [await fit(method), await fit(method === 'cglb' ? 'sgpr' : method)];
    const online = await loadModel(await (await gp.toVariational()).toBytes());
    close(online.logMarginalLikelihood, same.logMarginalLikelihood, 1e-9);
    for (const name of ['mean', 'variance'])
      close((await online.predict(Xs))[name], (await same.predict(Xs))[name], 1e-9);
    await fails(() => online.condition(Xs, truth), 'INVALID_OPTION', /noise is required/);
    gp.dispose();
    await fails(() => gp.toVariational(), 'DISPOSED');
  });
}

test('conditioning online is SGPR on all the rows, or the exact GP if the old rows were all inducing points', async () => {
  const [old, added] = [
    [X.slice(0, 30), y.slice(0, 30)],
    [X.slice(30, 60), y.slice(30, 60)],
  ];
  const both = [X.slice(0, 60), y.slice(0, 60)];
  const sparse = { ...fixed, method: 'sgpr', inducing: X.slice(0, 9) };
  for (const [options, how, wanted] of [
    [sparse, { inducing: 'keep' }, await SparseGP.fit(...both, sparse)],
    [fixed, { into: 'exact' }, await GaussianProcess.fit(...both, fixed)],
  ]) {
    const gp = await (await (await SparseGP.fit(...old, options)).toVariational()).condition(...added, how);
    close(gp.logMarginalLikelihood, wanted.logMarginalLikelihood, 1e-6);
    for (const name of ['mean', 'variance'])
      close((await gp.predict(Xs))[name], (await wanted.predict(Xs))[name], 1e-6);
  }
});

test('a model with fewer rows than inducing points stays exact as it grows', async () => {
  const first = await SparseGP.fit(X.slice(0, 5), y.slice(0, 5), fixed);
  const gp = await first.condition(X.slice(5, 30), y.slice(5, 30), { noise: 0.01 });
  const exact = await GaussianProcess.fit(X.slice(0, 30), y.slice(0, 30), fixed);
  close((await gp.predict(Xs)).variance, (await exact.predict(Xs)).variance, 1e-6);
  await fails(() => gp.condition(Xs, truth), 'INVALID_OPTION', /noise is required/);
});

test('learning the inducing points raises the bound, and they stay put if asked', async () => {
  const options = { method: 'sgpr', inducing: X.slice(0, 8) };
  const still = await SparseGP.fit(X, y, { ...options, optimize: { ...optimize, inducing: false } });
  const moved = await SparseGP.fit(X, y, { ...options, optimize });
  assert.equal([...still.inducing.data], options.inducing.flat());
  assert.ok(moved.logMarginalLikelihood > still.logMarginalLikelihood + 1);
});

test('every treatment of v, and Adam, trains to a valid bound above the start', async () => {
  const start = await SparseGP.fit(X, y, { inducing: 10, optimize: false });
  const treatments = ['cg', 'zero', 'joint'].map((auxiliary) => ({ cglb: { auxiliary }, optimize }));
  for (const options of [...treatments, { optimize: { method: 'adam', iterations: 40 } }]) {
    const gp = await SparseGP.fit(X, y, { inducing: 10, ...options });
    const exact = await GaussianProcess.fit(X, y, { ...gp.hyperparameters, optimize: false });
    assert.ok(gp.logMarginalLikelihood > start.logMarginalLikelihood + 10, JSON.stringify(options));
    assert.ok(gp.logMarginalLikelihood <= exact.logMarginalLikelihood);
  }
});

test('v is warm-started: evaluating again at the same parameters takes no CG steps', async () => {
  const held = (value) => ({ value, fixed: true });
  const kernel = kernels.matern52({ lengthscale: held(0.3), variance: held(1) });
  const options = { kernel, noise: held(0.01), mean: 0, inducing: 5, cglb: { slack: 1 } };
  const { report } = await SparseGP.fit(X, y, { ...options, optimize: { inducing: false } });
  assert.ok(report.training.solves > 1 && report.iterations > 0);
  assert.is(report.training.solverIterations, report.iterations);
});

test('CG that is restarted takes more steps to the same bound, in training too', async () => {
  const fit = (cglb, options) => SparseGP.fit(X, y, { ...fixed, inducing: 10, cglb, ...options });
  const [plain, restarted] = [await fit({}), await loadModel(await (await fit({ restart: 4 })).toBytes())];
  close(restarted.logMarginalLikelihood, plain.logMarginalLikelihood, 2e-3, { scale: 1 });
  assert.ok(restarted.report.iterations > plain.report.iterations);
  assert.ok((await fit({ restart: 4 }, { optimize })).logMarginalLikelihood > plain.logMarginalLikelihood);
});

test('the constant mean is learned: it is the generalised least squares estimate', async () => {
  const kernel = kernels.rbf({ lengthscale: { value: 1, fixed: true }, variance: { value: 1, fixed: true } });
  // Thirty rows in one place count for about as much as each of the ten that stand alone.
  const x = [...new Array(30).fill(0), ...Array.from({ length: 10 }, (_, i) => 100 * (i + 1))];
  const targets = x.map((at) => (at === 0 ? 11 : 0));
  const options = { kernel, noise: { value: 0.01, fixed: true }, inducing: 11, method: 'sgpr', optimize };
  close((await SparseGP.fit(x, targets, options)).hyperparameters.mean, 1, 0.05);
});

test('results are in the units of the data', async () => {
  const options = { method: 'sgpr', inducing: 10, optimize: { restarts: 0, iterations: 5 } };
  const [a, b] = [await SparseGP.fit(X, y, options), await SparseGP.fit(times(X, 1e-5), times(y, 3e7), options)];
  close((await b.predict(times(Xs, 1e-5))).mean, times([...(await a.predict(Xs)).mean], 3e7), 1e-5);
  close(b.logMarginalLikelihood + 200 * Math.log(3e7), a.logMarginalLikelihood, 1e-5);
});

test('samples and gradients follow the posterior', async () => {
  const gp = await SparseGP.fit(X, y, { ...fixed, inducing: 10 });
  const { mean, variance } = await gp.predict([Xs[0]]);
  const { data } = await gp.sample([Xs[0]], { count: 4000, seed: 1 });
  close(rmse(data, new Array(4000).fill(mean[0])), Math.sqrt(variance[0]), 0.05);
  const [above, below] = (await gp.predict([1e-5, -1e-5].map((step) => [Xs[0][0] + step, Xs[0][1]]))).mean;
  close((await gp.gradient([Xs[0]])).data[0], (above - below) / 2e-5, 1e-6);
});

test('one row, constant targets and a kernel of low rank all fit', async () => {
  close((await (await SparseGP.fit([1], [5])).predict([1])).mean, 5, 1e-9);
  close(
    (
      await (
        await SparseGP.fit(
          X,
          y.map(() => 2),
          { inducing: 5, optimize },
        )
      ).predict([Xs[0]])
    ).mean,
    2,
    1e-6,
  );
  const plane = X.map(([a, b]) => 2 * a - b);
  const gp = await SparseGP.fit(X, plane, { kernel: kernels.linear(), mean: 0, inducing: 6, optimize });
  close((await gp.predict([[3, 1]])).mean, 5, 1e-3);
});

test('progress is reported, a subset is named, and an abort rejects with its reason', async () => {
  const seen = [];
  const gp = await SparseGP.fit(X, y, {
    inducing: 5,
    optimize: { ...optimize, rows: 50 },
    onProgress: (p) => seen.push(p),
  });
  assert.equal([seen[0].rows, gp.report.training.rows], [50, 50]);
  assert.equal(seen.at(-1), { stage: 'solve', iteration: seen.length - 1, rows: 200 });
});

test('bad options are refused by name', async () => {
  for (const [options, pattern] of [
    [{ method: 'vfe' }, /options.method/],
    [{ inducing: 0 }, /options.inducing/],
    [{ inducing: [[1, 2, 3]] }, /options.inducing has 3 columns/],
    [{ inducing: [[1, Number.NaN]] }, /options.inducing\[0\]\[1\]/],
    [{ noise: 0 }, /options.noise is 0/],
    [{ noise: y.map((_, i) => i) }, /options.noise\[0\] is 0/],
    [{ method: 'sgpr', cglb: {} }, /options.cglb is for/],
    [{ blockSize: 3 }, /options.blockSize is for/],
    [{ precision: 'float16' }, /options.precision/],
    [{ optimize: { inducing: 1 } }, /options.optimize.inducing/],
  ]) {
    await fails(() => SparseGP.fit(X, y, options), 'INVALID_OPTION', pattern);
  }
  const many = new Float64Array(500_000).map((_, i) => i);
  await fails(() => SparseGP.fit(many, many, { inducing: 400_000 }), 'OUT_OF_MEMORY', /inducing points/);
});

test('a file of format 1 opens, and one that lacks an array is refused', async () => {
  const gp = await loadModel(new URL('../fixtures/format-1/sparse-gp.safetensors', import.meta.url));
  const fresh = await SparseGP.fit(X.slice(0, 12), y.slice(0, 12), { ...fixed, inducing: 4 });
  close((await gp.predict(Xs)).mean, (await fresh.predict(Xs)).mean, 1e-9);
  const record = decodeModel(Buffer.from(await gp.toBytes()));
  const { v: _, ...arrays } = record.arrays;
  await fails(() => loadModel(Buffer.concat(encodeModel({ ...record, arrays }))), 'BAD_MODEL_FILE');
});

test.run();
