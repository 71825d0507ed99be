// Everything that can be distributed gives what it gives in one process.
import * as matheron from 'matheron';
import { connect, crossValidate, fitMany, inProcess } from 'matheron/queue';
import { test as any } from 'uvu';
import * as assert from 'uvu/assert';
import { close, flat } from '../support/assert.js';
import * as dense from '../support/dense.js';
import * as formulas from '../support/formulas.js';
import { regressionData } from '../support/random.js';
import { hasRedis, launchWorker, needingRedis, startRedis } from '../support/redis.js';
import { bell, bowl, laplace } from './functions.js';

const { GaussianProcess, GPClassifier, GraphicalGP, kernels, likelihoods, minimize, priors, TransferGP } = matheron;
const test = needingRedis(any);
const { X, y, Xs } = regressionData({ n: 70, m: 9 });
const labelOf = (value) => (value > 1.5 ? 'high' : value > 1 ? 'middle' : 'low');
const custom = kernels.custom({ name: 'bell', covariance: bell, parameters: { width: 0.5 } });
let [redis, workers, executor] = [];

if (hasRedis) {
  any.before(async () => {
    redis = await startRedis();
    const flags = ['--objective', '--kernels', '--likelihoods'].flatMap((flag) => [flag, 'test/queue/functions.js']);
    workers = await Promise.all([0, 1].map(() => launchWorker(redis.url, '--verbose', ...flags)));
    executor = await connect(redis.url);
  });
  any.after(async () => {
    await executor.close();
    await Promise.all([...workers, redis].map((child) => child.kill()));
  });
}

/** Runs `work` here and through the queue, and checks that workers took at least `count` jobs of this kind. */
async function hereAndThere(kind, count, work) {
  const pattern = new RegExp(`^completed .*: ${kind}$`);
  const done = () => workers.flatMap(({ lines }) => lines).filter((line) => pattern.test(line)).length;
  const before = done();
  const results = [await work(inProcess), await work(executor)];
  for (let turns = 0; done() < before + count; turns++) {
    assert.ok(turns < 1000, `the workers took ${done() - before} ${kind} jobs`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  return results;
}

async function summary(model, points = Xs, options = {}) {
  const { mean, variance } = await model.predict(points, options);
  return flat([mean, variance, model.logMarginalLikelihood]);
}

test('a fleet of fits, with its progress, and with every kind of hyperparameter', async () => {
  const specified = { variance: { value: 2, fixed: true }, lengthscale: { max: Infinity, prior: priors.gamma(3, 6) } };
  const fits = [
    { X, y },
    { X: X.slice(30), y: Float32Array.from(y.slice(30)), options: { kernel: kernels.rbf(specified), seed: 3 } },
    { X, y, options: { kernel: custom.plus(kernels.white()), noise: y.map(() => 0.01) } },
  ];
  const [here, there] = await hereAndThere('fit', 3, async (executor) => {
    const progress = fits.map(() => []);
    const models = await fitMany(GaussianProcess, fits, { executor, onProgress: (news, i) => progress[i].push(news) });
    return { models, progress };
  });
  for (const [i, fit] of fits.entries()) {
    const alone = await GaussianProcess.fit(fit.X, fit.y, fit.options);
    assert.equal(await summary(here.models[i]), await summary(alone));
    close(await summary(there.models[i]), await summary(alone), 1e-9);
    assert.ok(there.progress[i].length > 2);
    const steps = (progress) => progress.map(({ stage, iteration }) => [stage, iteration]);
    assert.equal(steps(there.progress[i]), steps(here.progress[i]).slice(0, there.progress[i].length));
  }
});

test('a fit of every class', async () => {
  const { X, y } = regressionData({ n: 20 });
  const table = X.map(([a], i) => [y[i], a - y[i]]);
  const fields = X.map(([a], i) => [0, 1, 2].map((j) => [0, 1].map((k) => Math.sin(3 * a + j) + k * y[i])));
  const tasks = [0, 6, 12].map((from) => ({ X: X.slice(from, from + 8), y: y.slice(from, from + 8) }));
  const likelihood = likelihoods.custom({ name: 'laplace', logDensity: laplace, parameters: { scale: 0.3 } });
  const gappy = table.map(([a, b], i) => [a, i % 2 ? null : b]);
  const fits = {
    GridGP: { X, y, options: { grid: 8, optimize: false } },
    KrylovGP: { X, y, options: { steps: 5 } },
    SparseGP: { X, y, options: { inducing: 5 } },
    VariationalGP: { X, y, options: { inducing: 5, likelihood } },
    GPClassifier: { X, y: y.map(labelOf) },
    LatentGP: { X, y: y.map((value) => Math.round(Math.abs(value))), options: { likelihood: likelihoods.poisson() } },
    MultiTaskGP: { data: tasks },
    CollaborativeGP: { X, y: gappy, options: { shared: 1, inducing: 4 } },
    GroupedGP: { X, y: table, options: { inducing: 4 } },
    GraphicalGP: { X, y: gappy },
    HighOrderGP: { X, y: fields },
    RegressionNetwork: { X, y: fields, options: { latents: 2 } },
    TensorGP: { X, y: fields },
    TransferGP: { X, y, options: { sources: tasks, optimize: false } },
    GPPCA: { data: tasks, options: { rank: 1, inducing: 4, optimize: false, em: { steps: 2 }, iterations: 2 } },
  };
  const elsewhere = ['GaussianProcess', 'Forecaster', 'TableModel'];
  const classes = Object.keys(matheron).filter((name) => matheron[name].fit && !elsewhere.includes(name));
  assert.equal(Object.keys(fits).sort(), classes.sort());
  for (const [name, fit] of Object.entries(fits)) {
    const fleet = [{ ...fit, options: { optimize: { iterations: 2 }, ...fit.options } }];
    const [[here], [there]] = await hereAndThere('fit', 1, (executor) => fitMany(matheron[name], fleet, { executor }));
    assert.instance(there, matheron[name]);
    close(await summary(there, Xs, { executor }), await summary(here), 1e-9, { label: name });
  }
});

test('cross-validation, of numbers and of classes', async () => {
  const options = { optimize: { iterations: 5, restarts: 0 } };
  for (const [type, targets] of [
    [GaussianProcess, y],
    [GPClassifier, y.map(labelOf)],
  ]) {
    const validate = (executor) => crossValidate(type, X, targets, { folds: 3, options, executor });
    const [here, there] = await hereAndThere('fold', 3, validate);
    close([there.mean, there.variance], [here.mean, here.variance], 1e-9);
    assert.equal([there.fold, there.shape, there.classes], [here.fold, here.shape, here.classes]);
  }
});

test('the series of a forecast', async () => {
  const rows = X.map((_, i) => ({ step: i >> 1, shop: ['north', 'south'][i % 2], y: y[i] }));
  const forecast = async (executor) => {
    const model = await matheron.Forecaster.fit(rows, { time: 'step', target: 'y', series: 'shop', executor });
    return (await model.forecast({ horizon: 2 })).map(({ median, sd }) => [median, sd]);
  };
  const [here, there] = await hereAndThere('series', 2, forecast);
  close(there, here, 1e-9);
});

test('restarts, of which a random one wins', async () => {
  const times = dense.range(40).map((i) => i / 4 + Math.sin(i) / 10);
  const waves = times.map((t) => Math.sin(3 * t));
  const kernel = kernels.rbf({ lengthscale: 30 });
  const fit = (restarts, executor) => GaussianProcess.fit(times, waves, { kernel, optimize: { restarts }, executor });
  const [here, there] = await hereAndThere('restart', 12, (executor) => fit(12, executor));
  assert.ok(here.logMarginalLikelihood > (await fit(1)).logMarginalLikelihood + 1);
  close(await summary(there, [0.3, 11]), await summary(here, [0.3, 11]), 1e-9);
  assert.equal(there.report.training, here.report.training);
});

test("TransferGP's sources", async () => {
  const sources = [1, 2, 3].map((seed) => regressionData({ n: 25, seed })).map(({ X, y }) => ({ X, y }));
  const fit = (executor) => TransferGP.fit(X.slice(0, 6), y.slice(0, 6), { sources, executor });
  const [here, there] = await hereAndThere('restart', 3, fit);
  close(await summary(there), await summary(here), 1e-9);
});

test("GraphicalGP's gradients", async () => {
  const table = X.map(([a, b], i) => [y[i], a - y[i], i % 3 ? b * b : null]);
  const fit = (executor) => GraphicalGP.fit(X, table, { optimize: { iterations: 5 }, executor });
  const [here, there] = await hereAndThere('graphical share', 10, fit);
  close(await summary(there), await summary(here), 1e-7);
});

test("a search's trials, failed ones included", async () => {
  const space = { x: { min: 0, max: 1 }, kind: { choices: ['a', 'b'] } };
  const search = (executor) => minimize(bowl, { space, budget: 8, initial: 7, seed: 1, executor });
  const [here, there] = await hereAndThere('trial', 8, search);
  assert.equal(there.trials, here.trials);
  assert.ok(there.trials.some(({ error }) => error === 'too far'));
});

test('batch prediction', async () => {
  const points = regressionData({ n: 301, seed: 2 }).X;
  const gp = await GaussianProcess.fit(X, y, { kernel: custom, optimize: false });
  for (const options of [{ noise: points.map((_, i) => i) }, { variance: false }]) {
    const [here, there] = await hereAndThere('prediction', 2, (executor) =>
      gp.predict(points, { ...options, executor }),
    );
    assert.equal(Object.keys(there), Object.keys(here));
    close(Object.values(there), Object.values(here), 1e-12);
  }
  const classifier = await GPClassifier.fit(X, y.map(labelOf), { optimize: false });
  const [here, there] = await hereAndThere('prediction', 2, (executor) => classifier.predict(points, { executor }));
  assert.equal(there.labels, here.labels);
  close(there.probabilities, here.probabilities, 1e-12);
});

const solver = { method: 'cg', tolerance: 1e-9, probes: 4, preconditioner: { rank: 30 } };

test('an exact GP on row shards solves, predicts and conditions as the dense formulas do', async () => {
  const values = { lengthscale: 0.6, variance: 1.5 };
  const options = { kernel: kernels.matern52(values), noise: 0.01, mean: 0.3, optimize: false, solver };
  const fit = (executor) => GaussianProcess.fit(X.slice(5), y.slice(5), { ...options, executor });
  const [here, there] = await hereAndThere('kernel product', 10, fit);
  close([there.logMarginalLikelihood], [here.logMarginalLikelihood], 1e-7);
  assert.ok(there.report.converged);

  const gp = await there.condition(X.slice(0, 5), y.slice(0, 5), { executor });
  const reference = dense.gaussianProcess({ k: formulas.matern52(values), X, y, noise: 0.01, mean: 0.3 }).predict(Xs);
  for (const asked of [{}, { covariance: true }, { variance: false }]) {
    const [, found] = await hereAndThere('kernel product', 2, (executor) => gp.predict(Xs, { ...asked, executor }));
    for (const name of ['mean', 'variance', 'covariance']) {
      if (found[name]) close(found[name], reference[name], 1e-7, { label: name });
    }
    assert.is(found.report?.converged, asked.variance === false ? undefined : true);
  }
});

const lessons = {
  'by L-BFGS-B': { optimize: { iterations: 3, restarts: 0 } },
  'by Adam, with a custom kernel, white noise and known noise': {
    kernel: custom.times(kernels.rbf()).plus(kernels.white()),
    noise: y.map((_, i) => 0.01 + i / 1e4),
    optimize: { method: 'adam', iterations: 3 },
  },
  'in float32': {
    precision: 'float32',
    optimize: { method: 'adam', iterations: 2 },
    solver: { ...solver, tolerance: 1e-3 },
  },
};

for (const [name, options] of Object.entries(lessons)) {
  test(`an exact GP on row shards learns ${name}`, async () => {
    const fit = (executor) => GaussianProcess.fit(X, y, { solver, ...options, executor });
    const [here, there] = await hereAndThere('kernel gradient', 4, fit);
    const learned = ({ hyperparameters: { kernel, noise } }) => [Object.values(kernel.parameters), noise];
    const accuracy = options.precision ? 5e-3 : 1e-6;
    close(learned(there), learned(here), accuracy);
    close(await summary(there, Xs, { executor }), await summary(here), accuracy);
  });
}

any.run();
