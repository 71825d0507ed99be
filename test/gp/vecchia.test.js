// What the Vecchia solver adds to the arithmetic that test/suite checks.
import { GaussianProcess, kernels, loadModel, noises, transforms } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { byCholesky, samplesMatch } from '../support/linear-time.js';
import { generator, regressionData } from '../support/random.js';

const solver = 'vecchia';
const { X, y, Xs } = regressionData({ n: 400, m: 8 });
const own = { lengthscale: [0.3, 0.6], variance: 0.8 };
const fixed = { kernel: kernels.matern12(own), noise: 0.01, mean: 0.2, optimize: false };

for (const count of [12, 200]) {
  test(`a point is predicted from its ${count} nearest rows, by the lengthscales`, async () => {
    const gp = await GaussianProcess.fit(X, y, { ...fixed, solver: { method: solver, predictionNeighbors: count } });
    const k = formulas.matern12(own);
    const [found, slopes] = [await gp.predict(Xs), await gp.gradient(Xs)];
    for (const [i, [a, b]] of Xs.slice(0, 3).entries()) {
      const rows = dense
        .range(400)
        .sort((p, q) => k(X[q], [a, b]) - k(X[p], [a, b]))
        .slice(0, count);
      const local = dense.gaussianProcess({
        k,
        X: rows.map((r) => X[r]),
        y: rows.map((r) => y[r]),
        noise: 0.01,
        mean: 0.2,
      });
      const { mean, variance } = local.predict([
        [a, b],
        [a + 1e-6, b],
        [a - 1e-6, b],
      ]);
      close([found.mean[i], found.variance[i]], [mean[0], variance[0]], 1e-10);
      close(slopes.data[2 * i], (mean[1] - mean[2]) / 2e-6, 1e-5);
    }
  });
}

test('by default it is near the exact GP, jointly too, and says that it approximates', async () => {
  const gp = await GaussianProcess.fit(X, y, { ...fixed, solver });
  const exact = await byCholesky(gp, X, y);
  assert.equal([gp.report.solver, gp.report.likelihood], ['vecchia', 'approximation']);
  close(gp.logMarginalLikelihood, exact.logMarginalLikelihood, 0.5, { scale: 1 });
  const points = [...Xs, ...dense.range(6).map((i) => [0.5 + 0.004 * i, 0.5]), Xs[0]];
  const [found, expected] = [
    await gp.predict(points, { covariance: true }),
    await exact.predict(points, { covariance: true }),
  ];
  for (const name of ['mean', 'variance', 'covariance']) close(found[name], expected[name], 0.01, { label: name });
  close(found.variance, (await gp.predict(points)).variance, 1e-10);
  close((await gp.leaveOneOut()).mean, (await exact.leaveOneOut()).mean, 0.01);
  await samplesMatch(gp, points);
});

test('a fit of many rows goes from some conditionals to all, and finds what made the data', async () => {
  const random = generator(8);
  const points = random.uniforms([5000, 3]).map(([a, b, c]) => [1e4 * a, 1e-3 * b, c]);
  const f = ([a, b]) => Math.sin(a / 500) * Math.cos(3000 * b);
  const stages = new Set();
  const gp = await GaussianProcess.fit(
    points,
    points.map((point) => Math.exp(f(point) + 0.1 * random.normal())),
    {
      solver,
      transform: transforms.log(),
      onProgress: ({ rows }) => stages.add(rows),
    },
  );
  assert.equal([...stages], [2048, 4096, 5000]);
  const { kernel, noise } = gp.hyperparameters;
  close(noise, 0.01, 0.1);
  assert.ok(kernel.parameters.lengthscale[2] > 10, 'the idle column still matters');
  const fresh = points.slice(0, 200).map(([a, b]) => [1e4 - a, b, 0.5]);
  assert.ok(dense.rmse((await gp.quantiles(fresh, [0.5])).data.map(Math.log), fresh.map(f)) < 0.03);
});

test('a smooth function of many columns gets wider neighbourhoods than a rough map', async () => {
  const widthOf = async (d, kernel) => {
    const data = regressionData({ n: 1500, d });
    const gp = await GaussianProcess.fit(data.X, data.y, {
      kernel,
      noise: 1e-4,
      optimize: false,
      solver: { method: solver, neighbors: 5 },
    });
    return Number(
      Buffer.from(await gp.toBytes())
        .toString('latin1')
        .match(/predictionNeighbors\\":(\d+)/)[1],
    );
  };
  assert.is(await widthOf(2, kernels.matern12({ lengthscale: 1, variance: 1 })), 64);
  assert.ok((await widthOf(6, kernels.rbf({ lengthscale: 1, variance: 1 }))) >= 256);
});

test('a custom kernel and varying noise are learned as by Cholesky, and components add up', async () => {
  const covariance = (a, b, { width }) => a.expand(1).sub(b).div(width).square().sum(-1).add(1).reciprocal();
  const kernel = kernels.custom({ name: 'cauchy', covariance, parameters: { width: 0.5 } }).plus(kernels.linear());
  const [some, targets, options] = [
    X.slice(0, 24),
    y.slice(0, 24),
    { kernel, noise: noises.varying(), optimize: { restarts: 0 } },
  ];
  const gp = await GaussianProcess.fit(some, targets, {
    ...options,
    solver: { method: solver, predictionNeighbors: 23 },
  });
  const exact = await GaussianProcess.fit(some, targets, options);
  close(gp.logMarginalLikelihood, exact.logMarginalLikelihood, 0.01, { scale: 1 });
  const terms = dense.toRows((await gp.components(Xs)).mean, 2);
  close(
    terms.map(([a, b]) => a + b + gp.hyperparameters.mean),
    (await gp.predict(Xs)).mean,
    1e-9,
  );
});

test('copied rows without noise get jitter, and one row or one target is enough', async () => {
  const small = { method: solver, neighbors: 3, predictionNeighbors: 5 };
  const copies = await GaussianProcess.fit(
    [...X.slice(0, 10), ...X.slice(0, 10)],
    [...y.slice(0, 10), ...y.slice(0, 10)],
    { solver: small, noise: 0 },
  );
  assert.ok(copies.report.jitter > 0);
  close((await copies.predict(X.slice(0, 10))).mean, y.slice(0, 10), 1e-5);
  for (const rows of [1, 30]) {
    const gp = await GaussianProcess.fit(X.slice(0, rows), new Array(rows).fill(7), { solver: small });
    close(
      (await gp.predict(Xs)).mean,
      Xs.map(() => 7),
      1e-9,
    );
  }
});

test('new rows and a saved file keep the neighbourhoods', async () => {
  const options = { ...fixed, solver: { method: solver, neighbors: 8, predictionNeighbors: 20 } };
  const first = await GaussianProcess.fit(X.slice(0, 300), y.slice(0, 300), options);
  const [gp, whole] = [await first.condition(X.slice(300), y.slice(300)), await GaussianProcess.fit(X, y, options)];
  const loaded = await loadModel(await gp.toBytes());
  assert.equal(await loaded.predict(Xs), await whole.predict(Xs));
  assert.equal(await loaded.leaveOneOut(), await whole.leaveOneOut());
});

test('bad settings are refused by name', async () => {
  for (const [settings, pattern] of [
    [{ neighbors: 0 }, /solver.neighbors/],
    [{ neighbors: 5000 }, /solver.neighbors.*2048/],
    [{ probes: 4 }, /probes/],
  ]) {
    await fails(
      () => GaussianProcess.fit(X, y, { solver: { method: solver, ...settings } }),
      'INVALID_OPTION',
      pattern,
    );
  }
});

test('`auto` warns before a fit of minutes, and names the quicker solver', async () => {
  const [many, controller, heard] = [new Float64Array(400_000).map((_, i) => Math.sin(i)), new AbortController(), []];
  const onProgress = (progress) => controller.abort(heard.push(progress));
  const points = { data: many, shape: [200_000, 2] };
  await GaussianProcess.fit(points, many.subarray(0, 200_000), { signal: controller.signal, onProgress }).catch(
    () => {},
  );
  assert.match(heard[0].warning, /200000 rows may take about \d+ (minutes|hours).*'vecchia'/);
});

const DEGREE = Math.PI / 180;

test('the globe is measured by its chords, which wrap', async () => {
  const places = [
    [179.5, 10],
    [-179.5, 10],
    [0, 90],
    [123, 90],
    [380, -40],
    [20, -40],
    [2, 48],
  ];
  // The haversine formula.
  const chord = ([a, p], [b, q]) =>
    2 *
    6371.0088 *
    Math.hypot(
      Math.sin(((p - q) * DEGREE) / 2),
      Math.sqrt(Math.cos(p * DEGREE) * Math.cos(q * DEGREE)) * Math.sin(((a - b) * DEGREE) / 2),
    );
  const kernel = kernels.globe({ profile: 'matern12', lengthscale: 3000, variance: 2 });
  close(
    await kernel.matrix(places),
    dense.gram((a, b) => 2 * Math.exp(-chord(a, b) / 3000), places),
    1e-7,
  );
  await fails(
    () =>
      GaussianProcess.fit(
        places.map(([a, b]) => [b, a]),
        dense.range(7),
        { kernel },
      ),
    'INVALID_INPUT',
    /Row 0 has a latitude of 179.5/,
  );
  await fails(() => GaussianProcess.fit([1, 2], [1, 2], { kernel }), 'INVALID_OPTION', /two columns/);
});

test('a rotated kernel learns the direction of a ridge', async () => {
  for (const angle of [Math.PI / 4, -Math.PI / 3]) {
    const ridge = X.slice(0, 120).map(
      ([a, b], i) => Math.sin(9 * (a * Math.cos(angle) + b * Math.sin(angle))) + 0.02 * Math.sin(i * i),
    );
    const { parameters } = (
      await GaussianProcess.fit(X.slice(0, 120), ridge, { kernel: kernels.rotated(), optimize: { restarts: 0 } })
    ).hyperparameters.kernel;
    const across = parameters.angle + (parameters.lengthscale[0] < parameters.lengthscale[1] ? 0 : Math.PI / 2);
    close(Math.sin(across - angle), 0, 0.03, { scale: 1 });
  }
});

test.run();
