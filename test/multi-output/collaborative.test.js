import fc from 'fast-check';
import { CollaborativeGP, kernels, loadModel, metrics } from 'matheron';
import { compile, random as draws, evaluate, grad, tensor, valueAndGrad } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readOutputs } from '../../dist/data/outputs.js';
import { divergence, fromNatural } from '../../dist/gp/inducing/block.js';
import { Bound } from '../../dist/models/multi-output/collaborative/bound.js';
import { optimumOf, statisticsOf } from '../../dist/models/multi-output/collaborative/optimum.js';
import { batchAt } from '../../dist/models/multi-output/table.js';
import { close, fails, largest } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { matern32 } from '../support/formulas.js';
import * as shared from '../support/multi-output.js';
import { generator } from '../support/random.js';
import * as single from '../support/variational.js';

const data = shared.tableData();
const { X, Y, Xs } = data;
const Z = generator(2).uniforms([5, 2]);
const [noise, mean] = [
  [0.02, 0.05, 0.1],
  [0.3, -1, 0],
];
const weights = [
  [1, 0.2],
  [-2, 0.1],
  [0.5, 0.7],
];
const settings = [0.6, 0.3, 0.9].map((lengthscale, j) => ({ lengthscale, variance: 1 / (1 + j) }));
const [given, k] = [settings.map((values) => kernels.matern32(values)), settings.map(matern32)];
const general = {
  shared: [{ kernel: given[0] }, { kernel: given[1] }],
  individual: [{ kernel: given[2] }, false, { kernel: given[2] }],
  weights,
  noise,
  mean,
  optimize: false,
};
const exact = shared.denseOutputs({
  k: (a, i, b, j) =>
    dense.sum([0, 1].map((q) => weights[i][q] * weights[j][q] * k[q](a, b))) + (i === j && i !== 1 ? k[2](a, b) : 0),
  X,
  Y,
  noise,
  mean,
});

test('one output and one process give the collapsed bound of SGPR', async () => {
  const y = Y.map(([value]) => value);
  const gp = await CollaborativeGP.fit(X, y, { ...single.fixed, weights: 1, inducing: Z, noise: 0.1 });
  const reference = single.sgpr({ X, y, Z, noise: 0.1 });
  const [found, expected] = [await gp.predict(Xs, { covariance: true }), reference.predict(Xs)];
  close([found.mean, found.covariance], [expected.mean, expected.covariance], 1e-8);
  close(gp.logMarginalLikelihood, reference.bound, 1e-8);
});

test('one process at every point is the dense GP given the observed entries, whatever the gaps', async () => {
  const matches = async (seed) => {
    const random = generator(seed);
    const w = random.normals(3);
    const table = seed === 0 ? Y : Y.map((row, i) => row.map((y) => (i !== 2 && random.uniform() < 0.4 ? null : y)));
    const options = { kernel: given[0], shared: 1, individual: false, weights: w, noise, mean, optimize: false };
    const gp = await (seed % 2
      ? CollaborativeGP.fit(shared.separate(X, table), options)
      : CollaborativeGP.fit(X, table, options));
    const reference = shared.denseOutputs({ k: (a, i, b, j) => w[i] * w[j] * k[0](a, b), X, Y: table, noise, mean });
    const [found, expected] = [await gp.predict(Xs, { covariance: true }), reference.predict(Xs)];
    close([found.mean, found.covariance], [expected.mean, expected.covariance], 1e-6);
    close(gp.logMarginalLikelihood, reference.logMarginalLikelihood, 1e-6);
  };
  await fc.assert(fc.asyncProperty(fc.nat(), matches), { seed: 1, numRuns: 6, examples: [[0]] });
});

test('several processes at every point have exact means, under a strict bound', async () => {
  const gp = await CollaborativeGP.fit(X, Y, general);
  const found = await gp.predict(Xs);
  close(found.mean, exact.predict(Xs).mean, 1e-5);
  assert.ok(gp.logMarginalLikelihood < exact.logMarginalLikelihood - 1);
  const latent = await gp.predictProcesses(Xs);
  const mixing = weights.map((row, i) => [...row, Number(i === 0), Number(i === 2)]);
  close(dense.add(dense.matmul(dense.toRows(latent.mean, 4), dense.transpose(mixing)), mean), found.mean, 1e-10);
  close((await gp.predict(Xs, { noise: true })).variance, dense.add(dense.toRows(found.variance, 3), noise), 1e-12);
  await shared.checkPosterior(gp, Xs.slice(0, 2));
});

test('weights of 0 leave independent sparse GPs, and the sign of a column changes nothing', async () => {
  const apart = await CollaborativeGP.fit(X, Y, { ...single.fixed, weights: 0, inducing: Z, noise });
  const references = shared.separate(X, Y).map((output, i) => single.sgpr({ ...output, Z, noise: noise[i] }));
  close(apart.logMarginalLikelihood, dense.sum(references.map(({ bound }) => bound)), 1e-8);
  close(
    (await apart.predict(Xs)).mean,
    dense.transpose(references.map((gp) => dense.each(Number, gp.predict(Xs).mean).flat())),
    1e-8,
  );
  const [plain, negated] = await Promise.all(
    [weights, dense.times(weights, [1, -1])].map((w) =>
      CollaborativeGP.fit(X, Y, { ...general, weights: w, inducing: Z }),
    ),
  );
  close((await negated.predict(Xs)).mean, (await plain.predict(Xs)).mean, 1e-10);
});

test('an individual white kernel joins the noise', async () => {
  const individual = [
    { kernel: given[2].plus(kernels.white({ variance: 0.01 })) },
    { kernel: kernels.white({ variance: 0.01 }) },
    general.individual[2],
  ];
  const gp = await CollaborativeGP.fit(X, Y, { ...general, individual, noise: [0.01, 0.04, 0.1] });
  close(gp.hyperparameters.noise, noise, 1e-12);
  close((await gp.predict(Xs)).mean, exact.predict(Xs).mean, 1e-5);
});

/** The traced bound of `general` with inducing points Z, on some of the rows. */
function boundOn(rows, sampling, move = (value) => value) {
  const processes = [
    { kernel: given[0] },
    { kernel: given[1] },
    ...[0, 2].map((output) => ({ kernel: given[2], output })),
  ];
  const named = processes.map(({ kernel }, j) => ({ ...kernel.valuesFor(2, `${j}.`), [`${j}.inducing`]: Z }));
  const values = Object.assign({ weights }, ...named, ...noise.map((variance, i) => ({ [`noise.${i}`]: variance })));
  const traced = Object.fromEntries(Object.entries(values).map(([name, value], i) => [name, move(tensor(value), i)]));
  const batch = batchAt(readOutputs(X, Y).outputs, Int32Array.from(rows));
  return new Bound(
    { processes, means: mean },
    traced,
    batch.map((part) => tensor(part)),
    sampling,
  );
}
const someEvidence = (j) => ({
  precision: tensor(dense.identity(5)).mul(1 + j),
  shift: tensor(generator(j).normals(5)),
});

const believe = (q) => ({ ...q, ...fromNatural(q) });

test('at the best posterior, the closed-form gradient is that of the collapsed bound', async () => {
  const program = compile(
    valueAndGrad((step) => {
      const bound = boundOn(dense.range(20), {}, (value, i) =>
        value.mul(draws.normal(draws.key(i), value.shape).mul(step).add(1)),
      );
      return bound.value(optimumOf(statisticsOf(bound, 2), 2, 4));
    }),
  );
  const [here, ahead, behind] = await Promise.all([0, 1e-6, -1e-6].map((step) => program(step)));
  close(here.gradient, (ahead.value.data[0] - behind.value.data[0]) / 2e-6, 1e-6);
});

test('a whole natural step zeroes its gradient, and sweeps rise towards the fitted bound', async () => {
  const { bounds, slope } = await evaluate(() => {
    const bound = boundOn(dense.range(20));
    const path = [dense.range(4).map(someEvidence)];
    while (path.length < 8)
      path.push(
        bound.sweep(
          path.at(-1),
          path.at(-1).map((q) => fromNatural(q).mean),
          1,
        ),
      );
    return {
      bounds: path.map((q) => bound.value(q.map(believe))),
      slope: grad((last) =>
        bound.expectedLog(path[1].with(3, last).map(fromNatural)).sub(divergence(fromNatural(last))),
      )(path[1][3]),
    };
  });
  assert.ok(largest([slope.precision, slope.shift]) < 1e-7);
  const best = await CollaborativeGP.fit(X, Y, { ...general, inducing: Z });
  const rising = [...bounds.map(({ data }) => data[0]), best.logMarginalLikelihood];
  assert.equal(
    rising,
    rising.toSorted((a, b) => a - b),
  );
});

test('minibatches of points and outputs average to the whole bound and its evidence', async () => {
  const parts = (rows, sampling) => {
    const bound = boundOn(rows, sampling);
    const { precision, shift } = bound.evidence(0, bound.targets);
    return [bound.value(bound.active.map((j) => believe(someEvidence(j)))), precision, shift];
  };
  const [whole, averaged] = await evaluate(() => {
    const batches = dense
      .toRows(dense.range(20), 10)
      .flatMap((rows) => [[0, 1], [2]].map((outputs) => parts(rows, { outputs, turns: 2, weight: 2 })));
    return [
      parts(dense.range(20)),
      batches.reduce((a, b) => a.map((part, i) => part.add(b[i]))).map((part) => part.div(4)),
    ];
  });
  for (const [i, part] of whole.entries()) close(averaged[i], part, 1e-10);
});

for (const [name, optimize] of [
  ['whole', true],
  ['by minibatches', { batch: 50, outputs: 1, iterations: 200 }],
]) {
  test(`each of two mirrored outputs fills the other's gap, fitted ${name}`, async () => {
    const random = generator(3);
    const x = dense.range(200).map((i) => i / 9.95 - 10);
    const truth = x.map((t) => [Math.sin(t), -Math.sin(t)]);
    const hidden = (i, j) => Math.abs(x[i] - [-5, 6][j]) < 2;
    const table = truth.map((row, i) => row.map((y, j) => (hidden(i, j) ? null : y + 0.1 * random.normal())));
    const gp = await CollaborativeGP.fit(x, table, {
      kernel: kernels.rbf(),
      shared: 1,
      individual: false,
      inducing: 15,
      mean: 0,
      optimize,
    });
    const {
      weights: [[first], [second]],
      noise,
    } = gp.hyperparameters;
    close(first / second, -1, 0.05);
    close(noise, [0.01, 0.01], 0.3);
    assert.ok(
      metrics.rmse(
        truth.map((row, i) => row.map((y, j) => (hidden(i, j) ? y : null))),
        await gp.predict(x),
      ) < 0.06,
    );
  });
}

test('an output that is seen only above its average is still filled in', async () => {
  const random = generator(6);
  const x = dense.range(30).map((i) => i / 5);
  const table = x.map((t) => [
    Math.sin(t) + 0.01 * random.normal(),
    t < 3 ? 100 - 20 * Math.sin(t) + 0.2 * random.normal() : null,
  ]);
  const { mean } = await (await CollaborativeGP.fit(x, table, { shared: 1, individual: false })).predict([5]);
  close(mean[1], 100 - 20 * Math.sin(5), 0.01);
});

test('the bound chooses how many processes to share', async () => {
  const random = generator(4);
  const x = random.uniforms([60], 0, 6);
  const table = x.map((t) =>
    [1, -1, 2, 0].map((w, i) => w * Math.sin(t) + (i - 1) * Math.cos(2 * t) + 0.05 * random.normal()),
  );
  const gp = await CollaborativeGP.fit(x, table, {
    shared: 'auto',
    kernel: kernels.rbf(),
    individual: false,
    inducing: 15,
  });
  assert.is(gp.hyperparameters.shared.length, 2);
});

test('with no options it is accurate, and its hyperparameters make it again', async () => {
  const gp = await CollaborativeGP.fit(X, Y);
  const found = await gp.predict(Xs);
  assert.ok(metrics.rmse(data.truth, found) < 0.1);
  const again = await CollaborativeGP.fit(X, Y, { ...gp.hyperparameters, optimize: false });
  close((await again.predict(Xs)).mean, found.mean, 1e-8);
  await shared.checkSaving(gp, Xs);
  await shared.checkAbort((options) => CollaborativeGP.fit(X, Y, options));
});

test('what two outputs share at a point alone fills a gap, though a third has detail of its own', async () => {
  const random = generator(5);
  const [points, common, own] = [random.uniforms([130, 2]), ...random.normals(2, 130)];
  const table = common.map((value, i) =>
    [i < 100 ? value : Number.NaN, value + own[i], 2 * own[i]].map((y) => y + 0.1 * random.normal()),
  );
  const gp = await CollaborativeGP.fit(points, table, { individual: false, optimize: { iterations: 30 } });
  const { mean } = await gp.predict(points.slice(100));
  assert.ok(
    dense.rmse(
      mean.filter((_, k) => k % 3 === 0),
      common.slice(100),
    ) < 0.25,
  );
});

test('units and awkward data change nothing', async () => {
  const fit = (x, y) => CollaborativeGP.fit(x, y, { optimize: { iterations: 10 } });
  await shared.checkUnits(fit, data, 1e-4);
  await shared.checkAwkward(fit);
});

test('bad options are named', async () => {
  for (const [options, pattern] of [
    [{ shared: 0 }, /options.shared/],
    [{ weights: [[1, 2]] }, /options.weights has shape \[1, 2\], not \[3, 2\]/],
    [{ noise: [1, 2] }, /options.noise has 2 entries, but there are 3 outputs/],
    [{ individual: [true, 1, true] }, /options.individual\[1\]/],
    [{ inducing: [[1]] }, /options.inducing has 1 column/],
    [{ optimize: { naturalRate: 2 } }, /naturalRate/],
  ]) {
    await fails(() => CollaborativeGP.fit(X, Y, options), 'INVALID_OPTION', pattern);
  }
});

test('a file of format 1 still loads', async () => {
  const gp = await loadModel(shared.fixture('collaborative-gp'));
  close((await gp.predict(Xs)).mean, exact.predict(Xs).mean, 1e-5);
});

test.run();
