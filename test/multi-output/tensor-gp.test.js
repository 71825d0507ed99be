import fc from 'fast-check';
import { HighOrderGP, kernels, loadModel, TensorGP } from 'matheron';
import { tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readPoints } from '../../dist/data/arrays.js';
import { checkTensorGPOptions, readCandidates } from '../../dist/models/fields/tensor-gp/candidates.js';
import { removeFixedEffect } from '../../dist/models/fields/tensor-gp/fixed-effect.js';
import { formulate } from '../../dist/models/fields/tensor-gp/likelihood.js';
import { tucker } from '../../dist/models/fields/tensor-gp/tucker.js';
import { close, fails, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { checkDraws, checkGradient, checkPosterior, conditioned, folded, kronecker } from '../support/kronecker.js';
import { generator } from '../support/random.js';

const { add, column, dot, identity, matmul, range, rmse, subtract, sum, times, toRows, transpose } = dense;

const random = generator(1);
const [X, Xs, Y] = [random.uniforms([5, 2]), random.uniforms([2, 2]), random.normals(5, 3, 4)];
const still = { optimize: false };
const rowsOf = ({ data, shape }) => toRows(data, shape[1]);
const sandwich = (outer, inner) => matmul(matmul(outer, inner), transpose(outer));

async function covarianceOf({ kernel, basis, features }) {
  return sandwich(rowsOf(basis), rowsOf(await kernel.matrix(features)));
}

/**
 * The dense GP of a model's own hyperparameters, given least-squares residuals that are standardised and projected.
 * If it is restricted, the rows are projected too, and the new points lose what least squares made of the training rows.
 */
async function densePosterior(gp, restricted = true, firstRelease = false) {
  const { kernel, noise, modes } = gp.hyperparameters;
  const [y, n] = [Y.map(flat), X.length];
  const design = (points) => points.map((x) => [1, ...x]);
  const estimator = dense.solve(matmul(transpose(design(X)), design(X)), transpose(design(X)));
  const annihilator = subtract(identity(n), matmul(design(X), estimator));
  const residuals = matmul(annihilator, y);
  const spreads = transpose(residuals).map((values) => Math.sqrt(dot(values, values) / n));
  const relative = times(spreads, Math.sqrt(spreads.length / dot(spreads, spreads)));

  // Maps from the training and the new rows together to what is seen, and to what is predicted.
  const two = annihilator.slice(0, 2);
  const contrasts = restricted ? dense.substitute(dense.cholesky(matmul(two, transpose(two))), two) : identity(n);
  const seenRows = contrasts.map((row) => [...row, 0, 0]);
  const newRows = times(matmul(design(Xs), estimator), -Number(restricted)).map((row, i) => [
    ...row,
    ...identity(2)[i],
  ]);

  const centre = transpose(X).map((values) => sum(values) / n);
  const R = rowsOf(await kernel.matrix(subtract([...X, ...Xs], centre)));
  const D = kronecker(...(await Promise.all(modes.map(({ signal }) => covarianceOf(signal)))));
  const noises = await Promise.all(modes.map((mode) => covarianceOf(mode.noise)));
  const Xi = times(
    kronecker(...noises.map((factor, i) => add(factor, times(identity(factor.length), gp.nuggets[i])))),
    noise,
  );
  const exact = gp.report.likelihood === 'exact';
  const frame = exact ? identity(D.length) : kronecker(...modes.map((mode) => rowsOf(mode.noise.basis)));
  const standard = dense.each((value, size) => value / size, residuals, relative);
  const rowVariance = sum(dense.diagonal(sandwich(seenRows, R))) / contrasts.length;
  const without = (rows, side) => {
    const B = kronecker(...modes.map((mode) => rowsOf(mode[side].basis)));
    return subtract(rows, matmul(matmul(rows, B), transpose(B)));
  };
  // The first release counted only what lies outside both sets of bases.
  const outside = transpose(firstRelease ? without(without(standard, 'signal'), 'noise') : standard).map((v, t) =>
    exact ? 0 : Math.max(0, dot(v, v) / contrasts.length - (firstRelease ? 0 : rowVariance * D[t][t] + Xi[t][t])),
  );

  const [seen, wanted] = [kronecker(seenRows, transpose(frame)), kronecker(newRows, dense.diag(relative))];
  const noisy = dense.diag([1, 1, 1, 1, 1, 0, 0]);
  const joint = add(kronecker(R, D), kronecker(noisy, Xi));
  const result = conditioned({
    train: sandwich(seen, joint),
    cross: matmul(matmul(wanted, joint), transpose(seen)),
    test: sandwich(wanted, add(joint, kronecker(noisy, dense.diag(outside)))),
    y: flat(matmul(matmul(contrasts, standard), frame)),
    mean: [0],
  });
  const jacobian = exact ? -sum(relative.map(Math.log)) : frame[0].length * Math.log(spreads[0] / relative[0]);
  return {
    ...result,
    mean: add(result.mean, flat(matmul(matmul(design(Xs), estimator), y))),
    logDensity: result.logDensity + contrasts.length * jacobian,
    aleatoric: dense.diagonal(Xi).map((value, t) => (value + outside[t]) * relative[t] ** 2),
  };
}

const FORMS = {
  exact: {},
  'published exact': { restricted: false },
  'published low-rank': { ranks: { signal: [2, 3], noise: 2 }, restricted: false },
  'low-rank': { ranks: { signal: [2, 3], noise: 2 } },
  'low-rank signal': { ranks: { signal: 2 } },
  'full noise': { ranks: { signal: 2, noise: 1 }, fullNoise: true },
};

for (const [name, form] of Object.entries(FORMS)) {
  test(`the ${name} model equals a dense GP`, async () => {
    const gp = await TensorGP.fit(X, Y, { ...form, fixedEffect: true, optimize: { iterations: 2, restarts: 0 } });
    const expected = await densePosterior(gp, form.restricted);
    close(gp.logMarginalLikelihood, expected.logDensity, 1e-10);
    await checkPosterior(gp, Xs, expected);
    const aleatoric = [...gp.aleatoricVariance.data];
    close(aleatoric, expected.aleatoric, 1e-10);
    const total = add(toRows(expected.variance, 12), aleatoric);
    close((await gp.predict(Xs, { noise: true })).variance, total, 1e-10);
    const observed = Y.slice(0, 2);
    const deviations = flat(observed).map((value, i) => (value - expected.mean[i]) / Math.sqrt(flat(total)[i]));
    close(await gp.deviations(Xs, observed), deviations, 1e-9);
  });

  test(`the gradient of the ${name} likelihood equals central differences`, async () => {
    const [x, request] = [readPoints(X, 'X'), checkTensorGPOptions(form, 'options')];
    const residuals = await removeFixedEffect(x, () => tensor(Y.map(flat)), request);
    const { loss, space } = await formulate(x, residuals, readCandidates(request, [3, 4], 5)[0], request);
    const theta = Float64Array.from(generator(2).uniforms([space.size], -0.5, 0.5));
    const differences = [];
    for (const [i, at] of theta.entries()) {
      differences.push(
        ((await loss.value(theta.with(i, at + 1e-5))) - (await loss.value(theta.with(i, at - 1e-5)))) / 2e-5,
      );
    }
    close((await loss.withGradient(theta)).gradient, differences, 1e-6);
  });
}

test('isotropic noise gives the high-order GP', async () => {
  const kernel = kernels.rbf({ lengthscale: 0.7, variance: 2 });
  const modes = [3, 4].map((size) => ({
    kernel: kernels.rbf({ lengthscale: 1, variance: 1 }),
    features: random.normals(size, 2),
  }));
  const shared = { kernel, noise: 0.3, mean: 0.2, ...still };
  const noise = { kernel: kernels.white({ variance: 1 }) };
  const gp = await TensorGP.fit(X, Y, { ...shared, rescale: false, modes: modes.map((signal) => ({ signal, noise })) });
  const peer = await HighOrderGP.fit(X, Y, { ...shared, modes });
  close(gp.logMarginalLikelihood, peer.logMarginalLikelihood, 1e-10);
  await checkPosterior(gp, Xs, await peer.predict(Xs, { covariance: true }));
});

test('square ranks are the exact model, and hyperparameters are options', async () => {
  const gp = await TensorGP.fit(X, Y, still);
  for (const options of [{ ranks: { signal: [3, 4], noise: 9 } }, gp.hyperparameters]) {
    const other = await TensorGP.fit(X, Y, { ...options, ...still });
    close(other.logMarginalLikelihood, gp.logMarginalLikelihood, 1e-10);
    close((await other.predict(Xs)).mean, (await gp.predict(Xs)).mean, 1e-10);
  }
});

test('scale moves between ω and a noise factor without effect', async () => {
  const fit = (r) => {
    const kernel = kernels.rbf({ lengthscale: 1, variance: 1 / r }).plus(kernels.white({ variance: 0.2 / r }));
    return TensorGP.fit(X, Y, { ...FORMS['low-rank'], noise: 0.3 * r, modes: [{ noise: { kernel } }, {}], ...still });
  };
  const results = async (gp) => {
    const { mean, variance } = await gp.predict(Xs, { noise: true });
    return [gp.logMarginalLikelihood, mean, variance];
  };
  close(await results(await fit(40)), await results(await fit(1)), 1e-9);
});

test('a noise basis that hides the signal leaves the prior, and is reported', async () => {
  const hidden = { signal: { basis: column([1, 0, 0]) }, noise: { basis: column([0, 0.6, 0.8]) } };
  const gp = await TensorGP.fit(X, Y, { modes: [hidden, {}], mean: 2, ...still });
  const [near, far] = [await gp.predict(X), await gp.predict(X.toReversed())];
  close(near.mean, new Array(60).fill(2), 1e-12);
  const { kernel, modes } = gp.hyperparameters;
  const centre = transpose(X).map((values) => sum(values) / 5);
  const prior = dense.diagonal(rowsOf(await kernel.matrix(subtract(X, centre))));
  close(
    near.variance.filter((_, i) => i % 12 === 0).map((value, i) => value / prior[i]),
    new Array(5).fill(far.variance[0] / prior[4]),
    1e-10,
  );
  assert.equal([gp.report.overlaps[0], modes[0].signal.basis.shape], [[0], [3, 1]]);
  assert.match(gp.report.warnings.join(), /hides the signal in mode 0/);
});

test('Tucker bases are orthonormal, never worsen, and recover low-rank data', async () => {
  const specs = [
    { size: 6, rank: 2 },
    { size: 5, rank: 3 },
  ];
  const holds = async (seed) => {
    const { normals } = generator(seed);
    const exact = matmul(normals(4, 6), transpose(kronecker(normals(6, 2), normals(5, 3))));
    for (const data of [exact, add(exact, times(normals(4, 30), 3))]) {
      const { bases, energies } = await tucker(() => tensor(data).reshape([4, 6, 5]), specs);
      for (const B of bases.map(rowsOf)) close(matmul(transpose(B), B), identity(B[0].length), 1e-12);
      assert.ok(energies.length > 1 && energies.slice(1).every((energy, i) => energy >= energies[i] * (1 - 1e-12)));
      const B = kronecker(...bases.map(rowsOf));
      if (data === exact) close(matmul(matmul(data, B), transpose(B)), data, 1e-10);
    }
  };
  await fc.assert(fc.asyncProperty(fc.nat(), holds), { seed: 1, numRuns: 5 });
});

test('under the true covariances, deviations have unit variance', async () => {
  const { normals, uniforms } = generator(3);
  const [points, n] = [uniforms([40, 2]), 20];
  const rough = (lengthscale) => kernels.matern12({ lengthscale, variance: 1 }).plus(kernels.white({ variance: 1 }));
  const factor = (size, lengthscale) => ({ kernel: rough(lengthscale), features: range(size) });
  const modes = [20, 15].map((size) => ({ signal: factor(size, 2), noise: factor(size, 0.5) }));
  const kernel = kernels.rbf({ lengthscale: 0.3, variance: 1 }).plus(kernels.white({ variance: 0.1 }));
  const root = async (own, features) => dense.cholesky(rowsOf(await own.matrix(features)));
  const draw = async (rows, side) => {
    const roots = await Promise.all(modes.map((mode) => root(mode[side].kernel, mode[side].features)));
    return matmul(
      rows,
      normals(40, 20, 15).map((field) => flat(matmul(matmul(roots[0], field), transpose(roots[1])))),
    );
  };
  const fields = add(await draw(await root(kernel, points), 'signal'), await draw(times(identity(40), 0.5), 'noise'));
  const options = { kernel, modes, noise: 0.25, mean: 0, rescale: false, fold: [20, 15], ...still };
  const gp = await TensorGP.fit(points.slice(0, n), fields.slice(0, n), options);
  const z = flat(await gp.deviations(points.slice(n), fields.slice(n)));
  // 6,000 correlated values give a standard error near 0.025.
  close(dot(z, z) / z.length, 1, 0.1);
});

/** Fields of multilinear rank 2 that are not linear in the inputs. */
function waves(n, noise, seed) {
  const { uniforms, normal } = generator(seed);
  const points = uniforms([n, 2]);
  const field = ([a, b]) =>
    range(48).map((t) => Math.sin(5 * a + (t >> 3) / 2) * Math.cos(4 * b + (t & 7) / 3) + noise * normal());
  return { X: points, Y: points.map((x) => folded(field(x), [6, 8])) };
}
const [train, held] = [waves(32, 0.1, 4), waves(20, 0, 5)];

test('with no options it learns, in any units, and reports progress', async () => {
  const stages = [];
  const gp = await TensorGP.fit(train.X, train.Y, { onProgress: ({ stage }) => stages.push(stage) });
  const { mean, variance, shape } = await gp.predict(held.X);
  assert.equal([shape, stages[0], stages.at(-1)], [[20, 6, 8], 'optimize', 'solve']);
  assert.ok(rmse(mean, flat(held.Y)) < 0.1, `${rmse(mean, flat(held.Y))}`);
  const moved = (points) => add(times(points, [1e-3, 1e4]), [5, 1e6]);
  const other = await (await TensorGP.fit(moved(train.X), add(times(train.Y, 1e6), 1e9))).predict(moved(held.X));
  close(
    other.mean.map((value) => (value - 1e9) / 1e6),
    mean,
    0.02,
  );
  close(
    other.variance.map((value) => Math.sqrt(value) / 1e6),
    variance.map(Math.sqrt),
    0.05,
  );
});

test('held-out rows choose the ranks', async () => {
  const gp = await TensorGP.fit(train.X, train.Y, {
    ranks: [{ signal: 1 }, { signal: 3 }],
    optimize: { iterations: 20 },
  });
  const [poor, good] = gp.report.selection;
  assert.ok(good.loss < poor.loss);
  assert.equal(
    [good.signal, gp.hyperparameters.modes[1].signal.basis.shape],
    [
      [3, 3],
      [8, 3],
    ],
  );
  assert.is((await TensorGP.fit(X, Y, { ranks: 'auto', ...still })).report.selection.length, 4);
});

test('constant outputs, collinear inputs, one row and one output all fit', async () => {
  const masked = train.Y.map((field) => field.with(0, new Array(8).fill(7)));
  const doubled = (points) => points.map(([a, b]) => [a, b, a + b, 3]);
  const gp = await TensorGP.fit(doubled(train.X), masked, still);
  close((await gp.predict(doubled(Xs))).mean.slice(0, 8), new Array(8).fill(7), 1e-9);
  close((await gp.deviations(doubled(held.X), held.Y)).data.slice(0, 8), new Array(8).fill(0), 0);
  const single = await TensorGP.fit(X.slice(0, 1), Y.slice(0, 1), { fixedEffect: true, optimize: { iterations: 5 } });
  close((await single.predict(Xs)).mean, [Y[0], Y[0]], 1e-8);
  assert.match(single.report.warnings.join(), /too few for slopes/);
  assert.equal((await (await TensorGP.fit(X, Float32Array.of(1, 3, 2, 5, 4), still)).predict(Xs)).shape, [2]);
});

test('samples and gradients are those of the posterior', async () => {
  const gp = await TensorGP.fit(X, Y, { ...FORMS['low-rank'], ...still });
  assert.equal((await gp.sample(Xs, { count: 3 })).shape, [3, 2, 3, 4]);
  assert.equal(await checkDraws(gp, random.uniforms([3, 2, 2])), [3, 4, 2, 12]);
  await checkGradient(gp, Xs);
});

test('a model with full noise is saved whole, and a file of format 1 still opens', async () => {
  const gp = await TensorGP.fit(X, Y, { ...FORMS['full noise'], ...still });
  const loaded = await loadModel(await gp.toBytes());
  assert.instance(loaded, TensorGP);
  assert.equal(
    [await loaded.predict(Xs, { noise: true }), loaded.report],
    [await gp.predict(Xs, { noise: true }), gp.report],
  );
  const old = await loadModel(new URL('../fixtures/format-1/tensor-gp.safetensors', import.meta.url));
  await checkPosterior(old, Xs, await densePosterior(old, true, true));
});

test('bad input is refused, naming the cause', async () => {
  const refuses = (options, pattern) => fails(() => TensorGP.fit(X, Y, options), 'INVALID_OPTION', pattern);
  await refuses({ ranks: { signal: [1, 2, 3] } }, /ranks.signal has 3 items/);
  await refuses({ ranks: 'best' }, /'auto'/);
  await refuses({ modes: [{ noise: { basis: column([1, 1, 0]) } }, {}] }, /modes\[0\].noise.basis.*orthonormal/);
  await refuses({ modes: [{}, { signal: { features: [1, 2] } }] }, /features has 2 rows. Pass 4/);
  await fails(() => TensorGP.fit(X, [1, 2, null, 4, 5]), 'INVALID_INPUT', /MultiTaskGP or CollaborativeGP/);
  await fails(() => TensorGP.fit(X, { data: [], shape: [5, 1e6, 1e6] }), 'OUT_OF_MEMORY', /needs/);
  const gp = await TensorGP.fit(X, Y, still);
  await fails(() => gp.deviations(X, random.normals(5, 4, 3)), 'INVALID_INPUT', /the model's are \[3, 4\]/);
});

test.run();
