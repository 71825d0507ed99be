import fc from 'fast-check';
import { GaussianProcess, kernels, loadModel, priors, TransferGP } from 'matheron';
import { grad, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { transferLoss } from '../../dist/models/transfer/scaml/scaml.js';
import { readSources, Sources } from '../../dist/models/transfer/scaml/sources.js';
import { rowsOf, transferOf } from '../../dist/models/transfer/scaml/target.js';
import { readTask } from '../../dist/models/transfer/tasks.js';
import { compute, recipe } from '../../dist/optim/recipe.js';
import { close, fails } from '../support/assert.js';
import { gaussianProcess, gram, range, rmse } from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { generator } from '../support/random.js';

/** Sources of different sizes, kernels and noises, all fixed, with the dense GP under the joint kernel. */
function fixedProblem(seed, weights, rows = 5) {
  const random = generator(seed);
  const draw = (n) => ({ X: random.uniforms([n, 2]), y: random.normals(n) });
  const own = weights.map((_, m) => ({
    type: ['rbf', 'matern32'][m % 2],
    lengthscale: 0.3 + 0.2 * m,
    variance: 1 + m,
  }));
  const sources = own.map(({ type, ...values }, m) => ({
    ...draw(6 + 3 * m),
    kernel: kernels[type](values),
    noise: 0.05 * (1 + m),
    mean: 0,
  }));
  const residual = { lengthscale: 0.5, variance: 0.3 };
  const target = draw(rows);
  const options = { sources, kernel: kernels.rbf(residual), noise: 0.02, weights, mean: 0, optimize: false, prune: 0 };

  const last = weights.length;
  const g = (m, task) => (task === last ? weights[m] : Number(task === m));
  const k = ([s, ...a], [t, ...b]) =>
    own.reduce(
      (sum, { type, ...values }, m) => sum + g(m, s) * g(m, t) * formulas[type](values)(a, b),
      s === last && t === last ? formulas.rbf(residual)(a, b) : 0,
    );
  const tasks = [...sources, { ...target, noise: 0.02 }];
  const X = tasks.flatMap((task, m) => task.X.map((x) => [m, ...x]));
  const dense = gaussianProcess({
    k,
    X,
    y: tasks.flatMap(({ y }) => y),
    noise: tasks.flatMap(({ y, noise }) => y.map(() => noise)),
  });
  const Xs = random.uniforms([4, 2]);
  return { target, options, Xs, k, X, dense, expected: dense.predict(Xs.map((x) => [last, ...x])) };
}

test('predictions and the joint likelihood are those of the dense joint kernel, for any weights and rows', async () => {
  const weights = fc.array(fc.double({ min: -2, max: 2, noNaN: true }), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(fc.nat(1000), weights, fc.constantFrom(0, 1, 5, 17), async (seed, w, rows) => {
    const { target, options, Xs, dense, expected } = fixedProblem(seed, w, rows);
    const gp = await TransferGP.fit(target.X, target.y, options);
    const found = await gp.predict(Xs, { covariance: true });
    close(found.mean, expected.mean, 1e-8, { scale: 1 });
    close(found.covariance, expected.covariance, 1e-8);
    close(gp.jointLogMarginalLikelihood, dense.logMarginalLikelihood, 1e-9);
  });
  await fc.assert(property, { seed: 1, numRuns: 12 });
});

test('the joint covariance is the joint kernel', async () => {
  const { target, options, k, X } = fixedProblem(2, [0.7, -0.4]);
  const gp = await TransferGP.fit(target.X, target.y, options);
  close(
    await gp.jointCovariance(
      X.map((x) => x.slice(1)),
      X.map(([task]) => task),
    ),
    gram(k, X),
    1e-12,
  );
  await fails(() => gp.jointCovariance([[0, 0]], [3]), 'INVALID_INPUT', /tasks\[0\] is 3/);
});

test('zero weights give a plain GP, and one source with no residual gives a GP of the pooled data', async () => {
  const { target, options, Xs } = fixedProblem(3, [0]);
  const fixed = { mean: 0, optimize: false };
  const plain = await GaussianProcess.fit(target.X, target.y, { ...fixed, kernel: options.kernel, noise: 0.02 });
  const [{ X, y, kernel, noise }] = options.sources;
  const pooled = await GaussianProcess.fit([...X, ...target.X], [...y, ...target.y], { ...fixed, kernel, noise });
  for (const [reference, changes] of [
    [plain, {}],
    [pooled, { weights: 1, noise, kernel: kernels.rbf({ variance: 1e-30 }) }],
  ]) {
    const found = await (await TransferGP.fit(target.X, target.y, { ...options, ...changes })).predict(Xs);
    const expected = await reference.predict(Xs);
    close([found.mean, found.variance], [expected.mean, expected.variance], 1e-8);
  }
});

test('neither the order of the sources nor conditioning a row at a time changes anything', async () => {
  const { target, options, Xs, expected } = fixedProblem(4, [0.5, 1.2, 0.1]);
  const reversed = { ...options, sources: options.sources.toReversed(), weights: options.weights.toReversed() };
  let gp = await TransferGP.fit([], [], reversed);
  for (const [i, x] of target.X.entries()) {
    const parent = gp;
    gp = await gp.condition([x], [target.y[i]]);
    parent.dispose();
    parent.dispose();
  }
  const { mean, variance } = await gp.predict(Xs);
  close([mean, variance], [expected.mean, expected.variance], 1e-10);
});

test('learned weights are a stationary point of the dense joint likelihood', async () => {
  const { target, options } = fixedProblem(5, [0.5, 0.5], 12);
  const gp = await TransferGP.fit(target.X, target.y, {
    ...options,
    sources: options.sources.map((source) => ({ ...source, optimize: false })),
    kernel: kernels.rbf({ lengthscale: { value: 0.5, fixed: true }, variance: { value: 0.3, fixed: true } }),
    noise: { value: 0.02, fixed: true },
    weights: { prior: priors.flat() },
    signed: true,
    optimize: true,
  });
  const w = [...gp.hyperparameters.weights];
  const likelihood = (weights) => fixedProblem(5, weights, 12).dense.logMarginalLikelihood;
  for (const m of range(2)) {
    const slope = (likelihood(w.with(m, w[m] + 1e-5)) - likelihood(w.with(m, w[m] - 1e-5))) / 2e-5;
    assert.ok(Math.abs(slope) < 1e-2, `slope ${slope}`);
  }
  assert.ok(likelihood(w) > likelihood([0.5, 0.5]));
});

test("the training loss has the dense joint likelihood's gradient in the weights", async () => {
  const w = [0.6, -0.3];
  const { target, options } = fixedProblem(8, w);
  const tasks = readSources(options.sources);
  const sources = await Sources.fit(tasks, { optimize: false });
  const units = { mean: 0, scale: 1 };
  const rows = rowsOf(sources, readTask(target.X, target.y, 2), units);
  const fixed = () => ({ lengthscale: tensor(0.5), variance: tensor(0.3), noise: tensor(0.02) });
  const space = { trace: (weights) => ({ ...fixed(), weights }), logPrior: () => 0 };
  const model = recipe(() => ({ ...transferOf(sources, options.kernel, units), space }), {});
  const slope = recipe(({ f }) => grad(f)(tensor(w)), { f: recipe(transferLoss, { model, ...rows }) });
  const loss = (weights) => -fixedProblem(8, weights).dense.logMarginalLikelihood;
  close(
    await compute(slope),
    w.map((x, m) => (loss(w.with(m, x + 1e-5)) - loss(w.with(m, x - 1e-5))) / 2e-5),
    1e-6,
  );
});

function waves(sign, { inputs = (x) => x, values = (y) => y } = {}) {
  const random = generator(6);
  const task = (f, n) => {
    const X = random.uniforms([n]);
    return { X: X.map(inputs), y: X.map((x) => values(f(x) + 0.02 * random.normal())) };
  };
  const f = (x) => sign * 1.5 * Math.sin(14 * x);
  const sources = [task((x) => Math.sin(14 * x), 30), task((x) => Math.cos(23 * x), 40)];
  const Xs = range(30).map((i) => 0.05 + i / 33);
  return { ...task(f, 5), sources, Xs: Xs.map(inputs), truth: Xs.map(f) };
}

test('five rows pick out the related source, in any units', async () => {
  const { X, y, sources, Xs, truth } = waves(1);
  const gp = await TransferGP.fit(X, y, { sources });
  const { mean } = await gp.predict(Xs);
  close(gp.hyperparameters.weights, [1.5, 0], 0.1);
  assert.ok(rmse(mean, truth) < 0.1);
  assert.ok(rmse((await (await GaussianProcess.fit(X, y)).predict(Xs)).mean, truth) > 0.4);

  const large = waves(1, { inputs: (x) => 1.7e9 + 6e4 * x, values: (value) => 1e9 + 1e6 * value });
  const scaled = await (await TransferGP.fit(large.X, large.y, { sources: large.sources })).predict(large.Xs);
  close(
    scaled.mean.map((value) => (value - 1e9) / 1e6),
    mean,
    1e-3,
  );

  const again = await TransferGP.fit(X, y, { ...gp.hyperparameters, sources: gp.sources, optimize: false });
  close((await again.predict(Xs)).mean, mean, 1e-10);
});

test('a mirrored source gets a negative weight only if weights are signed', async () => {
  const { X, y, sources } = waves(-1);
  assert.ok((await TransferGP.fit(X, y, { sources })).hyperparameters.weights.every((weight) => weight >= 0));
  close((await TransferGP.fit(X, y, { sources, signed: true })).hyperparameters.weights, [-1.5, 0], 0.1);
});

test('constant values, repeated inputs and known noise give finite answers', async () => {
  const sources = [
    { X: [1, 1, 1, 2], y: [7, 7, 7, 7] },
    { X: [3], y: [7] },
  ];
  const gp = await TransferGP.fit([1, 1], [7, 7], { sources, noise: [0, 0.1] });
  const { mean, variance } = await gp.predict([0, 1, 5]);
  close(mean, [7, 7, 7], 1e-9);
  assert.ok(variance.every(Number.isFinite));
  await fails(() => gp.condition([2], [7]), 'INVALID_OPTION', /noise is required/);
});

test("a saved model predicts as before, and the first release's file still opens", async () => {
  const { target, options, Xs, expected } = fixedProblem(7, [0.8, -0.3]);
  for (const rows of [0, 5]) {
    const gp = await TransferGP.fit(target.X.slice(0, rows), target.y.slice(0, rows), options);
    const loaded = await loadModel(await gp.toBytes());
    assert.instance(loaded, TransferGP);
    close((await loaded.predict(Xs)).mean, (await gp.predict(Xs)).mean, 1e-14);
  }
  const old = await loadModel(new URL('../fixtures/format-1/transfer-gp.safetensors', import.meta.url));
  close((await old.predict(Xs)).mean, expected.mean, 1e-8);
});

test('bad input is named', async () => {
  const sources = [{ X: [1, 2], y: [1, 2] }];
  await fails(() => TransferGP.fit([1], [1]), 'INVALID_OPTION', /sources is required/);
  await fails(() => TransferGP.fit([1], [1], { sources: [] }), 'INVALID_OPTION', /list of \{ X, y \}/);
  await fails(() => TransferGP.fit([[1, 2]], [1], { sources }), 'INVALID_INPUT', /2 columns/);
  await fails(
    () => TransferGP.fit([1], [1], { sources: [...sources, { X: [1], y: [Number.NaN] }] }),
    'INVALID_INPUT',
    /sources\[1\]\.y\[0\]/,
  );
  await fails(() => TransferGP.fit([1], [1], { sources, weights: [1, 2] }), 'INVALID_OPTION', /1 sources/);
  await fails(() => TransferGP.fit([1], [1], { sources, weights: -1 }), 'INVALID_OPTION', /signed/);
});

test.run();
