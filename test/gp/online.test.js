import fc from 'fast-check';
import { kernels, likelihoods, loadModel, VariationalGP } from 'matheron';
import { compile, evaluate, grad, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inducingOf } from '../../dist/models/single/variational/belief.js';

import { clipped, stream } from '../../dist/models/single/variational/streaming.js';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { logNormal, logNormalCdf, sigmoid, softplus } from '../support/densities.js';
import * as formulas from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';
import { fixed, k, laplace, mean, nystrom, sgpr } from '../support/variational.js';

const { add, column, diag, gram, matmul, solve, subtract, toRows, transpose } = dense;
const { X, y, Xs } = regressionData({ n: 30 });
const Z = generator(2).uniforms([6, 2]);
const noise = 0.1;
const rows = (begin, end) => [X.slice(begin, end), y.slice(begin, end)];
const fit = (end, options) => VariationalGP.fit(...rows(0, end), { ...fixed, inducing: Z, noise, ...options });
const beside = (A, B) => A.map((row, i) => [...row, ...B[i]]);
const blockDiagonal = (A, B) => [
  ...beside(
    A,
    gram(() => 0, A, B),
  ),
  ...beside(
    gram(() => 0, B, A),
    B,
  ),
];

async function joint(gp, points = Xs) {
  const found = await gp.predict(points, { covariance: true });
  return { mean: [...found.mean], covariance: toRows(found.covariance, points.length) };
}

async function agrees(gp, expected, tolerance = 1e-8) {
  const found = await joint(gp);
  close([found.mean, found.covariance], [expected.mean, expected.covariance], tolerance);
  close((await gp.predict(Xs)).variance, dense.diagonal(expected.covariance), tolerance, { scale: 1.5 });
}

/** The exact GP with a dense noise. */
function regress(points, targets, N) {
  const [A, cross] = [add(gram(k, points), N), gram(k, Xs, points)];
  return {
    mean: add(matmul(cross, solve(A, column(subtract(targets, mean)))).flat(), mean),
    covariance: subtract(gram(k, Xs), matmul(cross, solve(A, transpose(cross)))),
  };
}

test('the pseudo-data GP is the model, and with new rows is the conditioned model', async () => {
  const gp = await fit(20);
  const pseudo = await gp.pseudoData();
  const Sigma = toRows(pseudo.noise.data, 6);
  await agrees(gp, regress(Z, [...pseudo.y], Sigma));
  const [points, targets] = rows(20);
  const N = blockDiagonal(Sigma, diag(targets.map(() => noise)));
  await agrees(await gp.condition(points, targets), regress([...Z, ...points], [...pseudo.y, ...targets], N));
  await fails(async () => (await fit(2)).pseudoData(), 'NUMERICAL_FAILURE', /fewer inducing/);
});

test('with the old rows as inducing points, conditioning gives the full GP by every route', async () => {
  const gp = await fit(12, { inducing: 30 });
  const before = await joint(gp);
  const full = dense.gaussianProcess({ k, X, y, noise, mean });
  const half = await gp.condition(...rows(12, 20));
  for (const model of [
    await gp.condition(...rows(12)),
    await half.condition(...rows(20)),
    await half.condition(...rows(20), { into: 'sparse' }),
    await loadModel(await (await half.condition(...rows(20))).toBytes()),
  ]) {
    await agrees(model, full.predict(Xs), 1e-7);
    close(model.logMarginalLikelihood, full.logMarginalLikelihood, 1e-7);
  }
  assert.equal(await joint(gp), before);
});

test('with fixed inducing points, streaming is SGPR for any order and batching', async () => {
  const variances = X.map((_, i) => 0.05 + i / 100);
  const reference = sgpr({ X, y, Z, noise: variances });
  const orders = fc.shuffledSubarray(dense.range(30), { minLength: 30 });
  const cuts = fc.subarray(dense.range(30).slice(1), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(orders, cuts, async (order, ends) => {
    let gp;
    for (const [i, begin] of [0, ...ends].entries()) {
      const [points, targets, noise] = [X, y, variances].map((all) =>
        order.slice(begin, ends[i]).map((row) => all[row]),
      );
      gp = await (gp?.condition(points, targets, { noise, inducing: 'keep' }) ??
        VariationalGP.fit(points, targets, { ...fixed, inducing: Z, noise }));
    }
    await agrees(gp, reference.predict(Xs));
    close(gp.logMarginalLikelihood, reference.bound, 1e-8);
  });
  await fc.assert(property, { seed: 1, numRuns: 12 });
});

test('the streaming bound is that of the pseudo-data and new rows, under a new kernel and points', async () => {
  const pseudo = await (await fit(20)).pseudoData();
  const [Sigma, centred] = [toRows(pseudo.noise.data, 6), column(subtract([...pseudo.y], mean))];
  const L = dense.cholesky(gram(k, Z));
  const q = {
    precision: matmul(transpose(L), solve(Sigma, L)),
    shift: matmul(transpose(L), solve(Sigma, centred)).flat(),
  };
  const [points, targets] = rows(20);
  const residuals = subtract(targets, mean);
  const [all, N] = [[...Z, ...points], blockDiagonal(Sigma, diag(targets.map(() => noise)))];

  for (const [values, Z2] of [
    [{ lengthscale: 0.8, variance: 2 }, Xs.slice(0, 8)],
    [{ lengthscale: 0.5, variance: 1.5 }, Z],
  ]) {
    const { bound } = await evaluate(() =>
      stream(
        inducingOf({ kernel: fixed.kernel, inducing: Z, jitter: 0 }),
        { precision: tensor(q.precision), shift: tensor(q.shift) },
        { x: tensor(points), precision: tensor(targets.map(() => 1 / noise)), shift: tensor(residuals).div(noise) },
        inducingOf({ kernel: kernels.matern32(values), inducing: Z2, jitter: 0 }),
      ),
    );
    const k2 = formulas.matern32(values);
    const Q = nystrom(Z2, all, all, k2);
    const trace = dense.sum(dense.diagonal(solve(N, subtract(gram(k2, all), Q))));
    const expected = dense.logDensity(add(Q, N), [...centred, ...column(residuals)]) - trace / 2;
    const constant =
      dense.logDensity(add(gram(k, Z), Sigma), centred) + dense.sum(residuals.map((r) => logNormal(r, noise)));
    close(bound.data[0] + constant, expected, 1e-8);
  }
});

test('a q that is wider than the prior is clipped, and keeps its mean', async () => {
  const q = await evaluate(() =>
    clipped({
      precision: tensor([
        [1.25, 1.75],
        [1.75, 1.25],
      ]),
      shift: tensor([1, 0]),
    }),
  );
  close(q.precision, [1.5, 1.5, 1.5, 1.5], 1e-12);
  close(
    solve(
      [
        [2.5, 1.5],
        [1.5, 2.5],
      ],
      column([...q.shift.data]),
    ),
    solve(
      [
        [2.25, 1.75],
        [1.75, 2.25],
      ],
      [[1], [0]],
    ),
    1e-12,
  );
});

test('reselected points are the greedy pivots, and follow a stream without forgetting', async () => {
  const chosen = [];
  const candidates = [...Z, ...X.slice(20)];
  const found = toRows(
    (await (await fit(20)).condition(...rows(20), { inducing: 7 })).hyperparameters.inducing.data,
    2,
  );
  for (const point of found) {
    const left = (x) => k(x, x) - (chosen.length > 0 ? nystrom(chosen, [x])[0][0] : 0);
    close(left(point), Math.max(...candidates.map(left)), 1e-9);
    chosen.push(point);
  }
  assert.is(found.length, 7);

  const stretch = (i) => dense.range(16).map((j) => 2 * i + j / 8);
  const options = { kernel: kernels.rbf({ lengthscale: 1.5, variance: 1 }), noise: 0.01, mean: 0, optimize: false };
  for (const [update, error] of [
    [{ into: 'sparse' }, 0.05],
    [{ selection: 'random' }, Infinity],
    [{ optimize: true }, 0.05],
  ]) {
    let gp = await VariationalGP.fit(stretch(0), stretch(0).map(Math.sin), { ...options, inducing: 16 });
    for (let i = 1; i < 5; i++) gp = await gp.condition(stretch(i), stretch(i).map(Math.sin), update);
    const everywhere = dense.range(5).flatMap(stretch);
    assert.ok(dense.rmse((await gp.predict(everywhere)).mean, everywhere.map(Math.sin)) < error);
    assert.equal(gp.hyperparameters.inducing.shape, [16, 1]);
  }
});

test('optimising raises the streaming bound', async () => {
  const gp = await fit(10);
  const [plain, learned] = await Promise.all(
    [false, true].map((optimize) => gp.condition(...rows(10), { into: 'sparse', optimize })),
  );
  assert.ok(learned.logMarginalLikelihood > plain.logMarginalLikelihood + 1);
  assert.ok(learned.report.training.iterations > 0);
});

const separately = (logDensity) => (targets) => (f) => dense.sum(f.map((value, i) => logDensity(targets[i], value)));
const sigma = (f) => 2.5 * softplus(f);
const counts = y.map((value) => Math.round(Math.exp(value)));
const cases = [
  [likelihoods.poisson(), counts, separately((c, f) => c * f - Math.exp(f))],
  [likelihoods.bernoulli(), y.map((value) => Number(value > 1.4)), separately((c, f) => logNormalCdf(c ? f : -f))],
  [likelihoods.binomial({ trials: 20 }), counts, separately((c, f) => c * f + 20 * Math.log(sigmoid(-f)))],
  [
    likelihoods.volatility({ weights: 0.5, slopes: 1, offsets: 0 }),
    add(y, 2),
    separately((v, f) => logNormal(v, sigma(f) ** 2)),
  ],
  [
    likelihoods.preference(),
    undefined,
    (pairs) => (f) => dense.sum(pairs.map(([a, b]) => logNormalCdf((f[a] - f[b]) / Math.SQRT2))),
  ],
];

/** The slope and the dense W, by finite differences. */
const derivativesOf = (logDensity) => (f) => {
  const h = 1e-3;
  const along = (g, i) => (at) => (g(at.with(i, at[i] + h)) - g(at.with(i, at[i] - h))) / (2 * h);
  const slopes = f.map((_, i) => along(logDensity, i));
  return { slope: slopes.map((slope) => slope(f)), W: slopes.map((slope) => f.map((_, j) => -along(slope, j)(f))) };
};

for (const [likelihood, targets, logDensityOf] of cases) {
  test(`Laplace conditioning matches a dense Newton solve: ${likelihood}`, async () => {
    const [points, batch] = [
      X.slice(20, 23),
      targets?.slice(20, 23) ?? [
        [0, 1],
        [2, 1],
        [0, 2],
        [1, 0],
      ],
    ];
    const old = targets?.slice(0, 10) ?? [
      [0, 1],
      [4, 3],
      [2, 7],
    ];
    const gp = await VariationalGP.fit(X.slice(0, 10), old, { ...fixed, likelihood, inducing: 13 });
    const before = await joint(gp, points);
    const expected = laplace(before.mean, before.covariance, derivativesOf(logDensityOf(batch)));
    for (const into of ['exact', 'sparse']) {
      const conditioned = await gp.condition(points, batch, { into });
      const after = await joint(await loadModel(await conditioned.toBytes()), points);
      close([after.mean, after.covariance], [expected.mode, expected.covariance], 1e-5);
      assert.ok(conditioned.report.converged);
    }
  });
}

test("Laplace under the prior conditions on the prior's mode", async () => {
  const [likelihood, , logDensityOf] = cases[0];
  const gp = await VariationalGP.fit(X.slice(0, 20), counts.slice(0, 20), { ...fixed, likelihood, inducing: Z });
  const [points, batch] = [X.slice(26), counts.slice(26)];
  const { mode } = laplace(
    points.map(() => mean),
    gram(k, points),
    derivativesOf(logDensityOf(batch)),
  );
  const pseudo = await gp.pseudoData();
  const N = blockDiagonal(toRows(pseudo.noise.data, 6), diag(mode.map((f) => Math.exp(-f))));
  await agrees(
    await gp.condition(points, batch, { laplace: 'prior' }),
    regress([...Z, ...points], [...pseudo.y, ...mode], N),
    1e-5,
  );
});

test('Laplace is exact for a Gaussian, with its evidence', async () => {
  const logDensity = (value, f) =>
    value
      .sub(f)
      .square()
      .div(noise)
      .add(Math.log(2 * Math.PI * noise))
      .mul(-0.5);
  const gp = await fit(12, {
    noise: undefined,
    likelihood: likelihoods.custom({ name: 'a', logDensity }),
    inducing: 12,
  });
  const [conditioned, full] = [await gp.condition(...rows(12)), dense.gaussianProcess({ k, X, y, noise, mean })];
  await agrees(conditioned, full.predict(Xs), 1e-7);
  close(conditioned.logMarginalLikelihood, full.logMarginalLikelihood, 1e-7);
});

test('traced fantasies are batched, match `condition`, and differentiate in their points', async () => {
  const points = [X.slice(20, 23), X.slice(23, 26)];
  const fantasies = [
    [0, 4, 9],
    [30, 1, 2],
  ];
  const gp = await fit(20);
  const score = (x) => {
    const after = gp.posterior().condition(x, tensor(fantasies), tensor(noise));
    return after
      .mean(tensor(Xs))
      .add(after.variance(tensor(Xs)))
      .sum(-1);
  };
  const value = compile(score);
  for (const [i, found] of (await value(points)).data.entries()) {
    const { mean, variance } = await (await gp.condition(points[i], fantasies[i])).predict(Xs);
    close(found, dense.sum(mean) + dense.sum(variance), 1e-9);
  }
  const direction = generator(3).normals(2, 3, 2);
  const at = async (h) => dense.sum((await value(add(points, dense.times(direction, h)))).data);
  const gradient = await compile(grad((x) => score(x).sum()))(points);
  close(dense.dot(gradient.data, direction.flat(2)), ((await at(1e-5)) - (await at(-1e-5))) / 2e-5, 1e-5);
});

test('fantasy means average to the mean', async () => {
  const gp = await fit(20);
  const found = await evaluate(() => {
    const [belief, x] = [gp.posterior(), tensor(X.slice(20, 23))];
    const fantasies = tensor(generator(4).normals(4000, 3))
      .matmul(belief.factor(x, noise).transpose())
      .add(belief.mean(x));
    return belief.condition(x, fantasies, tensor(noise)).mean(tensor(Xs)).mean(0);
  });
  const { mean, variance } = await gp.predict(Xs);
  close(found, mean, 4 / Math.sqrt(4000), { scale: Math.sqrt(Math.max(...variance)) });
});

test('bad input to condition is named', async () => {
  const [gp, known] = [await fit(20), await fit(2, { noise: [0.1, 0.2] })];
  await fails(
    () => gp.condition(...rows(20), { into: 'exact', inducing: 3 }),
    'INVALID_OPTION',
    /needs into: 'sparse'/,
  );
  await fails(() => gp.condition([1], [1]), 'INVALID_INPUT', /columns?/);
  await fails(() => known.condition(...rows(20)), 'INVALID_OPTION', /noise is required/);
  const huge = [{ data: new Float64Array(8e5), shape: [4e5, 2] }, new Float64Array(4e5)];
  await fails(() => gp.condition(...huge), 'OUT_OF_MEMORY', /into: 'sparse'/);
});

test.run();
