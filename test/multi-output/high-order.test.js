import fc from 'fast-check';
import { HighOrderGP, kernels, loadModel, MultiTaskGP } from 'matheron';
import { tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fittedPrior } from '../../dist/gp/kronecker/input-prior.js';
import { KroneckerPosterior } from '../../dist/gp/kronecker/posterior.js';
import { kroneckerLogDensity } from '../../dist/linalg/kronecker.js';
import { close, fails, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import {
  checkDraws,
  checkGradient,
  checkPosterior,
  conditioned,
  kronecker,
  sampleMoments,
} from '../support/kronecker.js';
import { generator } from '../support/random.js';

const { add, gram, identity, matmul, range, times, transpose } = dense;
const random = generator(31);
const [X, Xs, Y] = [random.uniforms([5, 2]), random.uniforms([4, 2]), random.normals(5, 3, 4)];
const features = [random.normals(3, 2), random.normals(4, 1)];
const settings = [
  ['matern52', { lengthscale: [0.5, 0.8], variance: 2 }],
  ['rbf', { lengthscale: 1.2, variance: 1 }],
  ['matern32', { lengthscale: 0.7, variance: 1 }],
];
const [kernel, ...modeKernels] = settings.map(([type, values]) => kernels[type](values));
const [k, ...modeFormulas] = settings.map(([type, values]) => formulas[type](values));
const modes = features.map((points, i) => ({ kernel: modeKernels[i], features: points }));
const outputs = kronecker(...features.map((points, i) => gram(modeFormulas[i], points)));
const fixed = { kernel, modes, noise: 0.1, mean: 0.3, optimize: false };

function densePosterior({ between = outputs, input = k, noise = times(identity(60), 0.1) } = {}) {
  const prior = (a, b) => kronecker(gram(input, a, b), between);
  return conditioned({
    train: add(prior(X, X), noise),
    cross: prior(Xs, X),
    test: prior(Xs, Xs),
    y: flat(Y),
    mean: [0.3],
  });
}

for (const sampler of ['eigenbasis', 'matheron', { rank: 5 }]) {
  test(`the dense posterior, sampling by ${JSON.stringify(sampler)}`, async () => {
    const gp = await HighOrderGP.fit(X, Y, { ...fixed, sampler });
    const expected = densePosterior();
    close(gp.logMarginalLikelihood, expected.logDensity, 1e-10);
    await checkPosterior(gp, Xs, expected);
    assert.equal(await checkDraws(gp, [Xs.slice(0, 2), Xs.slice(2)]), [2, 4, 2, 12]);
    assert.equal(
      await checkDraws(
        gp,
        Xs.map((point) => [point]),
      ),
      [4, 4, 1, 12],
    );
    assert.equal((await gp.sample(Xs, { count: 2 })).shape, [2, 4, 3, 4]);
    await checkGradient(gp, Xs.slice(0, 2));
  });
}

test('both samplers are exact under Kronecker noise', async () => {
  const noise = [5, 3, 4].map((size) => random.normals(size, size + 2)).map((root) => matmul(root, transpose(root)));
  const expected = densePosterior({ noise: times(kronecker(...noise), 0.01) });
  for (const method of ['eigenbasis', 'matheron']) {
    const posterior = () => {
      const input = fittedPrior(kernel, tensor(X));
      const signal = [input.matrix(), ...modes.map((mode) => mode.kernel.operator(tensor(mode.features)).dense())];
      const covariance = { signal, noise: noise.map((factor) => tensor(factor)), shift: tensor(0.01) };
      const solution = kroneckerLogDensity(covariance, tensor(Y).sub(0.3));
      return new KroneckerPosterior(input, solution, { mean: tensor(0.3), scale: tensor(1) }, { method });
    };
    const { mean, covariance } = await sampleMoments(posterior, Xs);
    close(mean, expected.mean, 1e-10);
    close(covariance, expected.covariance, 1e-9);
  }
});

test('white kernels give independent GPs, and linear ones the multilinear model', async () => {
  const withKernel = (each) => features.map((points) => ({ kernel: each, features: points }));
  const white = await HighOrderGP.fit(X, Y, { ...fixed, modes: withKernel(kernels.white({ variance: 1 })) });
  await checkPosterior(white, Xs, densePosterior({ between: identity(12) }));

  const linear = kernels.linear({ variance: 1 });
  const gp = await HighOrderGP.fit(X, Y, { ...fixed, kernel: linear, modes: withKernel(linear), mean: 0 });
  const design = kronecker(X, ...features);
  const precision = add(matmul(transpose(design), design), times(identity(4), 0.1));
  const weights = dense.solve(precision, matmul(transpose(design), dense.column(flat(Y))));
  close((await gp.predict(Xs)).mean, matmul(kronecker(Xs, ...features), weights), 1e-9);
});

test('one mode is a multi-task GP, and modes may be permuted, swapped or added', async () => {
  const likelihood = async (y, list) => (await HighOrderGP.fit(X, y, { ...fixed, modes: list })).logMarginalLikelihood;
  const table = Y.map((field) => field[0]);
  const { modes: _, ...shared } = fixed;
  const tasks = await MultiTaskGP.fit(X, table, { ...shared, taskCovariance: gram(modeFormulas[1], features[1]) });
  const reversed = [{ ...modes[0], features: features[0].toReversed() }, modes[1]];
  close(await likelihood(table, modes.slice(1)), tasks.logMarginalLikelihood, 1e-10);
  const same = [
    await likelihood(
      Y.map((field) => field.toReversed()),
      reversed,
    ),
    await likelihood(Y.map(transpose), modes.toReversed()),
    await likelihood(
      Y.map((field) => [field]),
      [{}, ...modes],
    ),
  ];
  close(same, new Array(3).fill(densePosterior().logDensity), 1e-10);
});

test('without noise, the mean is that of independent GPs', async () => {
  const apart = [3, 4].map((size) => ({ kernel: kernels.matern12({ lengthscale: 1 }), features: range(size) }));
  const gp = await HighOrderGP.fit(X, Y, { ...fixed, modes: apart, noise: 1e-12, mean: 0 });
  close((await gp.predict(Xs)).mean, matmul(gram(k, Xs, X), dense.solve(gram(k, X), Y.map(flat))), 1e-6);
});

/** A moving bump, on a grid whose rows and columns may be shuffled. */
function bumps(count, noise, order = (i) => i) {
  const inputs = random.uniforms([count, 2]);
  const bump = ([a, b], i, j) => Math.exp(-4 * (order(i, 11) / 10 - a) ** 2 - 3 * (order(j, 9) / 8 - b) ** 2);
  const fields = inputs.map((x) => range(11).map((i) => range(9).map((j) => bump(x, i, j) + noise * random.normal())));
  return [inputs, fields];
}

for (const [latent, order] of [
  ['principal', (i, size) => (4 * i) % size],
  ['random', (i, size) => (4 * i) % size],
  ['smooth'],
]) {
  test(`features that start ${latent} find the structure that independent GPs miss`, async () => {
    const [train, [points, clean]] = [bumps(30, 0.15, order), bumps(20, 0, order)];
    const independent = await HighOrderGP.fit(...train, {
      modes: [11, 9].map(() => ({ kernel: kernels.white({ variance: 1 }) })),
    });
    const gp = await HighOrderGP.fit(...train, { latent });
    const error = async (model) => dense.rmse((await model.predict(points)).mean, flat(clean));
    assert.ok((await error(gp)) < 0.7 * (await error(independent)), `${await error(gp)}, ${await error(independent)}`);
    close(gp.hyperparameters.noise, 0.15 ** 2, 0.15);
    const again = await HighOrderGP.fit(...train, { ...gp.hyperparameters, optimize: false });
    close(again.logMarginalLikelihood, gp.logMarginalLikelihood, 1e-10);
  });
}

test('a folding keeps the outputs, and meets the bound when the factors allow', async () => {
  assert.equal(HighOrderGP.folding(1643, 128), [31, 53]);
  assert.equal(HighOrderGP.folding(2 ** 20, 128), [32, 32, 32, 32]);
  const property = fc.property(fc.integer({ min: 1, max: 2e6 }), fc.integer({ min: 1, max: 500 }), (size, rows) => {
    assert.is(
      HighOrderGP.folding(size, rows).reduce((a, b) => a * b),
      size,
    );
  });
  fc.assert(property, { seed: 1 });
  const gp = await HighOrderGP.fit(X, random.normals(5, 2, 576), { optimize: false });
  assert.equal(
    [gp.hyperparameters.fold, (await gp.predict(Xs)).shape],
    [
      [2, 24, 24],
      [4, 2, 576],
    ],
  );
});

test('float32 views, constants, scalars and a single row', async () => {
  const padded = Float32Array.from([Number.NaN, ...flat(Y), Number.NaN]);
  const fitting = HighOrderGP.fit(X, { data: padded.subarray(1, 61), shape: [5, 3, 4] }, fixed);
  padded.fill(0);
  close((await (await fitting).predict(Xs)).mean, densePosterior().mean, 1e-6);
  const constant = await (
    await HighOrderGP.fit(
      X,
      times(Y, 0).map((field) => add(field, 7)),
    )
  ).predict(Xs);
  close(constant.mean, new Array(48).fill(7), 1e-12);
  assert.equal((await (await HighOrderGP.fit(X, [1, 2, 3, 4, 5])).predict(Xs)).shape, [4]);
  const single = await HighOrderGP.fit([X[0]], [Y[0]], { optimize: { rows: 1, iterations: 5 } });
  assert.ok((await single.predict(Xs)).variance.every((variance) => variance > 0));
});

test('a saved model predicts the same bits, and a file of format 1 still opens', async () => {
  const gp = await HighOrderGP.fit(X, Y, { latent: 'smooth', optimize: { iterations: 3, rows: 4 } });
  const loaded = await loadModel(await gp.toBytes());
  assert.instance(loaded, HighOrderGP);
  assert.equal([await loaded.predict(Xs), loaded.report], [await gp.predict(Xs), gp.report]);
  const old = await loadModel(new URL('../fixtures/format-1/high-order-gp.safetensors', import.meta.url));
  await checkPosterior(old, Xs, densePosterior());
});

test('bad input is refused, naming the cause', async () => {
  const withEntry = (value) => Y.with(1, Y[1].with(2, Y[1][2].with(3, value)));
  await fails(
    () => HighOrderGP.fit(X, withEntry(null)),
    'INVALID_INPUT',
    /Y\[1\]\[2\]\[3\].*MultiTaskGP or CollaborativeGP/,
  );
  await fails(() => HighOrderGP.fit(X, withEntry(Infinity)), 'INVALID_INPUT', /is Infinity/);
  await fails(() => HighOrderGP.fit(X, Y.slice(1)), 'INVALID_INPUT', /X has 5 rows/);
  await fails(() => HighOrderGP.fit(X, { data: new Float32Array(59), shape: [5, 3, 4] }), 'INVALID_INPUT', /60 values/);
  await fails(() => HighOrderGP.fit(X, { data: [], shape: [5, 1e6, 1e6] }), 'OUT_OF_MEMORY', /needs 160 TB/);
  const prime = { data: new Float32Array(5 * 999_983), shape: [5, 999_983] };
  await fails(() => HighOrderGP.fit(X, prime), 'OUT_OF_MEMORY', /fold/);
  const wide = await HighOrderGP.fit([1], { data: new Float32Array(1e6), shape: [1, 1e6] }, { optimize: false });
  await fails(() => wide.predict(new Float64Array(1e6)), 'OUT_OF_MEMORY', /needs 16 TB/);
  await fails(() => HighOrderGP.fit(X, Y, { fold: [5, 2] }), 'INVALID_OPTION', /product is 12/);
  await fails(() => HighOrderGP.fit(X, Y, { modes: [{}] }), 'INVALID_OPTION', /one for each/);
  await fails(() => HighOrderGP.fit(X, Y, { modes: modes.toReversed() }), 'INVALID_OPTION', /modes\[0\].features/);
});

test.run();
