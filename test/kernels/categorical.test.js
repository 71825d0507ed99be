// The kernels of categories and of a table's features, against their formulas.
import { GaussianProcess, kernels, loadModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { FeatureKernel } from '../../dist/kernels/features.js';
import { close, fails } from '../support/assert.js';
import { range } from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

const pairwise = (X, k) => X.flatMap((a) => X.map((b) => k(a, b)));

test('levels are alike by their positions, and a new one is at the origin with a part of its own', async () => {
  const embedding = [
    [0.5, -1],
    [0.4, -0.8],
    [-2, 0],
  ];
  const kernel = kernels.categorical({ levels: 3, embedding, own: 0.25, variance: 2, columns: [1] });
  const X = [0, 1, 2, 1, 3, -1, 3].map((level) => [9, level]);
  const at = ([, level]) => embedding[level] ?? [0, 0];
  const formula = (a, b) => (formulas.rbf({ variance: 2 })(at(a), at(b)) * (1 + 0.25 * (a[1] === b[1]))) / 1.25;
  close((await kernel.matrix(X)).data, pairwise(X, formula), 1e-14);
});

for (const solver of ['cholesky', 'vecchia']) {
  test(`it learns which levels are alike, though their means are all the same: ${solver}`, async () => {
    const truth = ([x, level]) => (level % 2 ? 1 : -1) * Math.sin(x);
    const X = generator(1)
      .uniforms([160, 1], 0, 2 * Math.PI)
      .map(([x], i) => [x, i % 20]);
    const y = generator(2)
      .normals(160)
      .map((error, i) => truth(X[i]) + 0.1 * error);
    const kernel = kernels.rbf({ columns: [0] }).times(kernels.categorical({ levels: 20, columns: [1] }));
    const gp = await loadModel(
      await (await GaussianProcess.fit(X, y, { kernel, solver, optimize: { restarts: 0 } })).toBytes(),
    );
    const Xs = range(20).map((level) => [1.5, level]);
    close((await gp.predict(Xs)).mean, Xs.map(truth), 0.2);
    const { variance } = await gp.predict([
      [1.5, 3],
      [1.5, 20],
    ]);
    assert.ok(variance[1] > 5 * variance[0]);
  });
}

test('levels that are not numbered from 0, and several columns, are refused', async () => {
  const fit = (X) => GaussianProcess.fit(X, [1, 2], { kernel: kernels.categorical({ levels: 2 }) });
  await fails(() => fit([1, 2]), 'INVALID_INPUT', /X\[1\] has the level 2/);
  await fails(
    () =>
      fit([
        [0, 0],
        [1, 1],
      ]),
    'INVALID_OPTION',
    /one column/,
  );
});

test("a table's features are their formulas, and distances on the globe are chords", async () => {
  const features = [
    { type: 'line', column: 0, span: [1, 5] },
    { type: 'bend', column: 0, span: [1, 5], origin: 0.5, learned: { value: 2 } },
    { type: 'step', column: 0, at: 2 },
    { type: 'cycle', column: 0, period: 7 },
    { type: 'place', column: 1, latitude: 2, centre: [40, 10], radius: 1.5, axes: 3 },
  ];
  const bend = (x) => Math.asinh((x - 0.5) / 2);
  const mapped = ([x, ...place]) => {
    const [east, north] = place.map((degrees) => (degrees * Math.PI) / 180);
    const globe = [Math.cos(north) * Math.cos(east), Math.cos(north) * Math.sin(east), Math.sin(north)];
    const turn = (2 * Math.PI * x) / 7;
    return [
      x / 2,
      (2 * bend(x)) / (bend(5) - bend(1)),
      2 * (x > 2),
      Math.cos(turn),
      Math.sin(turn),
      ...globe.map((axis) => 1.5 * axis),
    ];
  };
  const X = [
    [-3, 179, 20],
    [2, -179, 25],
    [2.5, 400, -80],
    [9, 0, 90],
  ];
  const found = await new FeatureKernel(features, kernels.matern32({ lengthscale: 3 })).matrix(X);
  close(found.data, pairwise(X.map(mapped), formulas.matern32({ lengthscale: 3 })), 1e-12);
});

test('features keep their order, however their types and widths are mixed', async () => {
  const positions = [
    [
      [1, 2],
      [3, 5],
      [-1, 0.5],
    ],
    [[0.3], [-2]],
  ];
  const features = [
    { type: 'levels', column: 2, learned: { value: positions[0] } },
    { type: 'cycle', column: 0, period: 3 },
    { type: 'line', column: 0, span: [-1, 1] },
    { type: 'levels', column: 1, learned: { value: positions[1] } },
    { type: 'cycle', column: 0, period: 5 },
  ];
  const circle = (x, period) => [Math.cos, Math.sin].map((wave) => wave((2 * Math.PI * x) / period));
  const mapped = ([x, b, a]) => [positions[0][a] ?? [0, 0], circle(x, 3), x, positions[1][b] ?? 0, circle(x, 5)].flat();
  const X = [
    [0.2, 0, 2],
    [1.1, 1, 0],
    [-0.7, 2, 1],
    [2.4, 0.5, 3],
    [0.9, 1, -1],
  ];
  const scales = { lengthscale: [2, 3, 4, 5, 6, 7, 8, 9] };
  const found = await new FeatureKernel(features, kernels.matern32(scales)).matrix(X);
  close(found.data, pairwise(X.map(mapped), formulas.matern32(scales)), 1e-12);
});

test.run();
