// Every class on rows with a placeholder, copies, constant outputs, outliers or no signal.
import * as matheron from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import { range, rmse } from '../support/dense.js';
import { generator } from '../support/random.js';

const { GaussianProcess, GPClassifier, HighOrderGP, kernels, loadModel, TensorGP } = matheron;
const { uniform, normal } = generator(1);
const truth = (t) => [Math.sin(t), Math.cos(t)];
const [x, xs] = [range(30).map(() => uniform(0, 8)), range(20).map((i) => 0.5 + i / 3)];
const Y = x.map((t) => truth(t).map((value) => value + 0.2 * normal()));
const few = { optimize: { restarts: 0 } };
const stochastic = { optimize: { iterations: 40 } };

const ONE = {
  GaussianProcess: few,
  SparseGP: few,
  GridGP: few,
  KrylovGP: few,
  VariationalGP: stochastic,
  TransferGP: { sources: [{ X: xs, y: xs.map(Math.sin) }] },
};
const SEVERAL = {
  MultiTaskGP: few,
  CollaborativeGP: stochastic,
  GroupedGP: stochastic,
  GraphicalGP: {},
  HighOrderGP: few,
  RegressionNetwork: {},
  TensorGP: few,
};

async function firstOutput(model) {
  const { mean } = await model.predict(xs, { variance: false });
  return xs.map((_, i) => mean[(i * mean.length) / xs.length]);
}
const errorOf = async (model) => rmse(await firstOutput(model), xs.map(Math.sin));
const warns = ({ report }, pattern) => assert.match(report.warnings.join(), pattern);

for (const [name, options] of Object.entries({ ...ONE, ...SEVERAL })) {
  const fit = (inputs, table, more) =>
    matheron[name].fit(inputs, name in ONE ? table.map(([first]) => first) : table, { ...options, ...more });

  test(`a placeholder and copied rows are named, and do not spoil the fit: ${name}`, async () => {
    const clean = await fit(x, Y);
    const model = await fit([...x, ...x.slice(0, 5), -9999], [...Y, ...Y.slice(0, 5), [0, 0]]);
    const [expected, found] = [await errorOf(clean), await errorOf(model)];
    assert.ok(found < 1.3 * expected, `${found} against ${expected}`);
    assert.not.match(clean.report.warnings.join(), /repeat|far|outliers|nothing|bound/);
    warns(model, /5 of the 3\d rows repeat.*-9999/);
    assert.equal((await loadModel(await model.toBytes())).report.warnings.toSorted(), model.report.warnings.toSorted());
  });

  test(`an outlier, and a bound that holds the fit, are named: ${name}`, async () => {
    const kernel = kernels.rbf({ lengthscale: { min: 50 }, variance: { max: 1e-3 } });
    warns(await fit(x, Y.with(7, [-999, 0]), { kernel }), /ended on its bound.*outliers.*-999 in row 7/);
  });
}

test('a fill value does not round the other inputs away', async () => {
  const y = Y.map(([first]) => first);
  close(
    await firstOutput(await GaussianProcess.fit([...x, 9.97e36], [...y, 0])),
    await firstOutput(await GaussianProcess.fit(x, y)),
    0.02,
  );
});

test('replicates are kept, even if rounding ties some of them', async () => {
  const levels = range(120).map((i) => i % 6);
  for (const round of [(value) => value, Math.round]) {
    const gp = await GaussianProcess.fit(
      levels,
      levels.map((t) => round(t + normal())),
      few,
    );
    assert.equal([gp.report.training.rows, gp.report.warnings], [120, []]);
    close(gp.hyperparameters.noise, 1, 0.35);
  }
});

test('a fit of noise says that it explains nothing', async () => {
  warns(
    await GaussianProcess.fit(
      x,
      x.map(() => normal()),
    ),
    /explains almost nothing/,
  );
  const kernel = kernels.rbf({ lengthscale: { max: 1e-4 } });
  warns(
    await GPClassifier.fit(
      x,
      Y.map(([first]) => first > 0),
      { kernel },
    ),
    /bound, a max of 0.0001.*almost nothing/,
  );
});

test('constant outputs stay constant, and leave the others as they were', async () => {
  for (const Class of [TensorGP, HighOrderGP]) {
    const [alone, padded] = [
      await Class.fit(x, Y),
      await Class.fit(
        x,
        Y.map((row) => [...row, 0, 0]),
      ),
    ];
    const model = await loadModel(await padded.toBytes());
    close(await firstOutput(model), await firstOutput(alone), 0.1);
    close((await model.predict([1.5])).mean.subarray(2), [0, 0], 0.02, { scale: 1 });
  }
});

test('within a mask, at any rank, healthy deviations have unit variance', async () => {
  const inside = (i, j) => Math.hypot(i - 5, j - 5) < 4;
  const scan = (t) => {
    const shared = range(11).map(() => normal());
    return range(11).map((i) =>
      range(11).map((j) => inside(i, j) * (Math.sin(t + j / 4) + 0.3 * (shared[i] + normal()))),
    );
  };
  for (const ranks of [{}, { signal: 3, noise: 2 }]) {
    const gp = await TensorGP.fit(x, x.map(scan), { ...few, ranks });
    const z = (await gp.deviations(xs, xs.map(scan))).data.filter((value) => value !== 0);
    close(rmse([...z], [...z].fill(0)), 1, 0.25);
  }
});

test('slopes are fitted only if they predict rows that are left out', async () => {
  const random = generator(2);
  const [X, Xs] = [random.normals(20, 15), random.normals(50, 15)];
  const noise = await TensorGP.fit(X, random.normals(20, 6), few);
  assert.ok(rmse([...(await noise.predict(Xs)).mean], new Array(300).fill(0)) < 0.5);
  const line = (row) => range(6).map((j) => row[j] + row[j + 6]);
  const steep = await TensorGP.fit(
    X,
    X.map((row) => line(row).map((value) => value + 0.01 * random.normal())),
    few,
  );
  close((await steep.predict(Xs)).mean, Xs.map(line), 0.05);
});

test.run();
