import { kernels, loadModel, RegressionNetwork } from 'matheron';
import { evaluate, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { whiten } from '../../dist/models/fields/regression-network/family.js';
import { NetworkPosterior } from '../../dist/models/fields/regression-network/posterior.js';
import { close, fails, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { checkDraws, checkGradient, folded, kronecker } from '../support/kronecker.js';
import { generator } from '../support/random.js';

const { add, dot, gram, identity, matmul, range, rmse, subtract, sum, times, toRows, transpose } = dense;

const mean = (values) => sum(values) / values.length;

/** Two latent functions, mixed by weights that drift with the input. */
function mixtures(n, outputs, noise, seed) {
  const { uniforms, normal } = generator(seed);
  const X = uniforms([n, 2]);
  const output = ([a, b], t) => Math.cos(t + a) * Math.sin(5 * a) + Math.sin(2 * t - b) * Math.cos(4 * b);
  return { X, Y: X.map((x) => range(outputs).map((t) => output(x, t) + noise * normal())) };
}

const { X, Y } = mixtures(8, 3, 0.2, 1);
const Xs = [
  [0.3, 0.9],
  [0.4, 1.2],
];
const fixed = {
  kernel: kernels.rbf({ lengthscale: 0.4, variance: 1.5 }),
  weightKernel: kernels.matern52({ lengthscale: 0.8, variance: 0.6 }),
  noise: 0.05,
  latentNoise: 0.02,
  latents: 2,
};
const still = { ...fixed, mean: 0, rescale: false, optimize: false };
const small = await RegressionNetwork.fit(X, Y, still);

test('moments equal those of dense posteriors, however scale and sign are shared out', async () => {
  const { normals } = generator(2);
  const [n, k, d] = [8, 2, 3];
  const definite = (size) => {
    const root = times(normals(size, size), 0.2);
    return add(matmul(root, transpose(root)), times(identity(size), 0.05));
  };
  const [M, U, factors] = [normals(n, k), normals(n, k, d), [n, k, n, k].map(definite)];
  const [kf, kw] = [
    formulas.rbf({ lengthscale: 0.4, variance: 1.5 }),
    formulas.matern52({ lengthscale: 0.8, variance: 0.6 }),
  ];
  const [Kf, Kw] = [add(gram(kf, X), times(identity(n), 0.02)), gram(kw, X)];
  const atPoints = (kernel, K, noise, centre, covariance, width) => {
    const A = transpose(dense.solve(K, gram(kernel, X, Xs)));
    const left = add(subtract(gram(kernel, Xs), matmul(A, gram(kernel, X, Xs))), times(identity(2), noise));
    const B = kronecker(A, identity(width));
    return [
      flat(matmul(B, dense.column(flat(centre)))),
      add(matmul(matmul(B, covariance), transpose(B)), kronecker(left, identity(width))),
    ];
  };
  const [f, Cf] = atPoints(kf, Kf, 0.02, M, kronecker(factors[0], factors[1]), k);
  const [w, Cw] = atPoints(kw, Kw, 0, U, kronecker(factors[2], factors[3], identity(d)), k * d);
  const terms = range(2).flatMap((i) => range(d).map((j) => range(k).map((a) => [(i * k + a) * d + j, i * k + a])));
  const means = terms.map((pairs) => sum(pairs.map(([a, p]) => w[a] * f[p])));
  const second = (left, right) =>
    sum(left.flatMap(([a, p]) => right.map(([b, q]) => (Cw[a][b] + w[a] * w[b]) * (Cf[p][q] + f[p] * f[q]))));
  const covariance = terms.map((left, i) => terms.map((right, j) => second(left, right) - means[i] * means[j]));

  for (const [sign, r] of [
    [1, 1],
    [-1, 7],
  ]) {
    const found = await evaluate(() => {
      const q = {
        latents: tensor(M).mul(sign),
        weights: tensor(U).mul(sign),
        factors: factors.map((C, i) => tensor(C).mul(i % 2 ? 1 / r : r)),
      };
      const frame = {
        inputs: tensor(X),
        basis: tensor(identity(d)),
        offset: tensor([0, 0, 0]),
        scale: tensor([1, 1, 1]),
      };
      const posterior = new NetworkPosterior(
        { ...frame, ...whiten({ latentPrior: tensor(Kf), weightPrior: tensor(Kw) }, q) },
        fixed,
        1,
      );
      return ['mean', 'variance', 'covariance'].map((name) => posterior[name](tensor(Xs)));
    });
    for (const [i, expected] of [means, dense.diagonal(covariance), covariance].entries())
      close(found[i], expected, 1e-10);
  }
});

test('samples have the predicted moments, within four standard errors', async () => {
  const count = 20_000;
  const expected = await small.predict(Xs, { covariance: true });
  const samples = await small.sample(Xs, { count, seed: 1 });
  assert.equal(samples.shape, [count, 2, 3]);
  const centred = transpose(subtract(toRows(samples.data, 6), [...expected.mean]));
  const averages = (values, wanted) => {
    const found = mean(values);
    close(found, wanted, 4, { scale: Math.sqrt((dot(values, values) / count - found ** 2) / count) });
  };
  for (const [i, left] of centred.entries()) {
    averages(left, 0);
    for (const j of range(i + 1))
      averages(
        left.map((value, c) => value * centred[j][c]),
        expected.covariance[6 * i + j],
      );
  }
});

test('the log density is that of the mixture over draws of weights and latent values', async () => {
  const [points, observed] = [X.slice(0, 2), add(Y.slice(0, 2), 0.1)];
  const draws = toRows((await small.sample(points, { count: 40_000, seed: 2 })).data, 6);
  const mixture = (row, outputs) => {
    const exponent = (draw) => sum(outputs.map((t) => (draw[3 * row + t] - observed[row][t]) ** 2)) / 0.1;
    return Math.log(mean(draws.map((draw) => Math.exp(-exponent(draw)))) / (0.1 * Math.PI) ** (outputs.length / 2));
  };
  const settings = { count: 20_000, seed: 3 };
  close(
    await small.logDensity(points, observed, settings),
    [0, 1].map((row) => mixture(row, [0, 1, 2])),
    0.04,
    { scale: 1 },
  );
  const chosen = await small.select([2, 0]);
  const found = await chosen.logDensity(
    points,
    observed.map((y) => [y[2], y[0]]),
    settings,
  );
  close(
    found,
    [0, 1].map((row) => mixture(row, [2, 0])),
    0.04,
    { scale: 1 },
  );
  const [all, some] = [await small.predict(Xs, { noise: true }), await chosen.predict(Xs, { noise: true })];
  for (const name of ['mean', 'variance'])
    close(
      some[name],
      [2, 0, 5, 3].map((i) => all[name][i]),
      1e-12,
    );
});

test('far from the data it returns to the prior', async () => {
  const { mean: centre, variance } = await small.predict([[1e3, 1e3]], { noise: true });
  close(centre, [0, 0, 0], 1e-12, { scale: 1 });
  close(variance, new Array(3).fill(2 * 0.6 * (1.5 + 0.02) + 0.05), 1e-12);
});

test('a fit in the row space turns with the outputs, and its bound only rises', async () => {
  const wide = mixtures(8, 12, 0.2, 3).Y;
  const v = generator(4).normals(12);
  const reflection = subtract(identity(12), times(matmul(dense.column(v), [v]), 2 / dot(v, v)));
  const losses = [];
  const gp = await RegressionNetwork.fit(X, wide, { ...still, onProgress: ({ loss }) => loss && losses.push(loss) });
  assert.ok(losses.slice(1).every((loss, i) => loss < losses[i] + 1e-6));
  close(gp.logMarginalLikelihood, -losses.at(-1), 1e-8);
  const turned = await RegressionNetwork.fit(X, matmul(wide, reflection), still);
  close(turned.logMarginalLikelihood, gp.logMarginalLikelihood, 1e-6);
  close((await turned.predict(Xs)).mean, matmul(toRows((await gp.predict(Xs)).mean, 12), reflection), 1e-6);
});

const [train, held] = [mixtures(30, 48, 0.1, 5), mixtures(20, 48, 0, 6)];
const fields = train.Y.map((y) => folded(y, [6, 8]));

test('with no options it learns, in any units', async () => {
  const gp = await RegressionNetwork.fit(train.X, fields);
  const { mean: found, variance, shape } = await gp.predict(held.X);
  assert.equal([shape, gp.report.likelihood], [[20, 6, 8], 'bound']);
  assert.ok(rmse(found, flat(held.Y)) < 0.1, `${rmse(found, flat(held.Y))}`);
  close(gp.hyperparameters.noise, 0.01, 0.3);
  const moved = (points) => add(times(points, [1e-3, 1e4]), [5, 1e6]);
  const other = await (await RegressionNetwork.fit(moved(train.X), add(times(fields, 1e6), 1e9))).predict(
    moved(held.X),
  );
  close(
    other.mean.map((value) => (value - 1e9) / 1e6),
    found,
    0.02,
  );
  close(
    other.variance.map((value) => Math.sqrt(value) / 1e6),
    variance.map(Math.sqrt),
    0.05,
  );
});

test("each of a table's columns may have its own units", async () => {
  const units = [1e-4, 1, 1e5];
  const fit = async (targets) =>
    (await RegressionNetwork.fit(X, targets, { optimize: { iterations: 10 } })).predict(Xs, { noise: true });
  const [plain, scaled] = [await fit(Y), await fit(times(Y, units))];
  close(
    scaled.mean.map((value, i) => value / units[i % 3]),
    plain.mean,
    1e-5,
  );
  close(
    scaled.variance.map((value, i) => value / units[i % 3] ** 2),
    plain.variance,
    1e-5,
  );
});

test('Adam reaches the bound that coordinate updates do', async () => {
  const data = mixtures(10, 6, 0.2, 7);
  const fit = (optimize) =>
    RegressionNetwork.fit(
      data.X,
      data.Y.map((y) => folded(y, [2, 3])),
      { latents: 2, optimize },
    );
  const [exact, early, late] = [
    await fit(true),
    await fit({ method: 'adam', iterations: 1 }),
    await fit({ method: 'adam', iterations: 600, rate: 0.03 }),
  ];
  assert.ok(early.logMarginalLikelihood < exact.logMarginalLikelihood - 5);
  close(late.logMarginalLikelihood, exact.logMarginalLikelihood, 1, { scale: 1 });
});

test('constant targets, repeated rows, one row and spare latent functions all fit', async () => {
  const quick = { optimize: { iterations: 20 } };
  const meanOf = async (...data) => (await (await RegressionNetwork.fit(...data)).predict(Xs)).mean;
  close(
    await meanOf(
      X,
      Y.map(() => [7, 7]),
      quick,
    ),
    [7, 7, 7, 7],
    1e-9,
  );
  close(await meanOf(X.slice(0, 1), Y.slice(0, 1), quick), [Y[0], Y[0]], 1e-9);
  assert.is(
    (
      await meanOf(
        [...X, ...X],
        Float32Array.from([...Y, ...Y], ([y]) => y),
        { ...quick, latents: 3 },
      )
    ).length,
    2,
  );
});

test('draws are differentiable, and so is the mean', async () => {
  assert.equal(await checkDraws(small, generator(8).uniforms([3, 2, 2])), [3, 4, 2, 3]);
  await checkGradient(small, Xs);
});

test('a file of format 1 still opens, and a fit by Adam can be aborted', async () => {
  const expected = await small.predict(Xs, { noise: true });
  const old = await loadModel(new URL('../fixtures/format-1/regression-network.safetensors', import.meta.url));
  const { mean: centre, variance } = await old.predict(Xs, { noise: true });
  close([centre, variance], [expected.mean, expected.variance], 0.02);
  const controller = new AbortController();
  const options = {
    optimize: { method: 'adam' },
    signal: controller.signal,
    onProgress: () => controller.abort('enough'),
  };
  assert.is(await RegressionNetwork.fit(X, Y, options).catch((reason) => reason), 'enough');
});

test('bad input is refused, naming the cause', async () => {
  await fails(
    () => RegressionNetwork.fit(X, Y.with(1, [1, null, 2])),
    'INVALID_INPUT',
    /MultiTaskGP or CollaborativeGP/,
  );
  await fails(() => RegressionNetwork.fit(X, Y, { latents: 0 }), 'INVALID_OPTION', /options.latents/);
  await fails(
    () => RegressionNetwork.fit(range(1e5), range(1e5), { latents: 50 }),
    'OUT_OF_MEMORY',
    /50 latent functions/,
  );
  await fails(() => small.select([0, 3]), 'INVALID_INPUT', /from 0 to 2/);
  await fails(
    () =>
      small.logDensity(Xs, [
        [1, 2],
        [3, 4],
      ]),
    'INVALID_INPUT',
    /the model's are \[3\]/,
  );
});

test.run();
