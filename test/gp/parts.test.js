// Means, noise models and transforms, against a dense calculation and the values that made the data.
import { readFileSync } from 'node:fs';
import { GaussianProcess, kernels, loadModel, means, noises, transforms } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeModel, encodeModel } from '../../dist/io/model-file.js';
import { close, fails } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { expectation, logNormal } from '../support/densities.js';
import * as formulas from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';

const data = regressionData({ n: 30, m: 4 });
const [{ X, Xs }, y] = [data, data.y.map(Math.exp)];
const [lengthscale, variance, noise, mean] = [[0.4, 0.7], 0.8, 0.03, 0.2];
const fixed = { kernel: kernels.matern32({ lengthscale, variance }), noise, mean, optimize: false };
const k = formulas.matern32({ lengthscale, variance });
const Z_90 = 1.2815515655446004;

const WARPS = {
  log: [transforms.log({ offset: 0.5 }), (v) => Math.log(v + 0.5), (z) => Math.exp(z) - 0.5],
  boxCox: [
    transforms.boxCox({ lambda: 0.1, scale: 2 }),
    (v) => ((v / 2) ** 0.1 - 1) / 0.1,
    (z) => 2 * (1 + 0.1 * z) ** 10,
  ],
  sinhArcsinh: [
    transforms.sinhArcsinh({ skew: 0.3, tail: 0.8, centre: 1, scale: 2 }),
    (v) => Math.sinh(0.8 * Math.asinh((v - 1) / 2) - 0.3),
    (z) => 1 + 2 * Math.sinh((Math.asinh(z) + 0.3) / 0.8),
  ],
};
const trend = ([a, b]) => 0.1 + 0.5 * (a - 1) - 0.3 * (b - 2);
const linear = means.linear({ offset: 0.1, slopes: [0.5, -0.3], centre: [1, 2] });
const factor = ([, b]) => Math.exp(1.5 * (Math.min(Math.max(b / 0.5, 0), 1) - 0.5));
const varying = noises.varying({ columns: [1], knots: [[0, 0.5]], steps: [1.5] });

for (const [name, [transform, forward, inverse]] of Object.entries(WARPS)) {
  for (const solver of ['cholesky', { method: 'cg', tolerance: 1e-11 }]) {
    test(`all three parts agree with a dense calculation: ${name}, ${JSON.stringify(solver)}`, async () => {
      const parts = { mean: linear, noise: varying, transform };
      const gp = await GaussianProcess.fit(X, y, { ...fixed, parts, solver });
      const logSlope = (v) => Math.log((forward(v + 1e-5) - forward(v - 1e-5)) / 2e-5);
      const reference = dense.gaussianProcess({
        k,
        X,
        y: y.map((v, i) => forward(v) - trend(X[i])),
        noise: X.map((x) => noise * factor(x)),
        mean,
      });
      const latent = reference.predict(Xs);
      const each = (f) => Xs.map((x, i) => f(latent.mean[i] + trend(x), latent.variance[i] + noise * factor(x)));
      if (solver === 'cholesky')
        close(gp.logMarginalLikelihood, reference.logMarginalLikelihood + dense.sum(y.map(logSlope)), 1e-8);
      const bounds = each((m, v) => [-Z_90, 0, Z_90].map((z) => inverse(m + z * Math.sqrt(v))));
      close(await gp.quantiles(Xs, [0.1, 0.5, 0.9]), bounds, 1e-7);
      const densities = each((m, v) => logNormal(forward(1.3) - m, v) + logSlope(1.3));
      close(await gp.logPredictiveDensity(Xs, [1.3, 1.3, 1.3, 1.3]), densities, 1e-6);
      const found = await gp.predict(Xs, { noise: true });
      close(
        found.mean,
        each((m, v) => expectation(inverse, m, v)),
        1e-6,
      );
      const spread = each((m, v) => expectation((z) => inverse(z) ** 2, m, v) - expectation(inverse, m, v) ** 2);
      close(found.variance, spread, 1e-5);
    });
  }
}

test('the parts are learned with the kernel', async () => {
  const random = generator(5);
  const x = dense.range(400).map((i) => i / 400);
  const errors = random.normals(400);
  const targets = x.map((t, i) => Math.exp(3 * t + 0.5 * Math.sin(20 * t) + errors[i] * (t < 0.5 ? 0.05 : 0.25)));
  const gp = await GaussianProcess.fit(x, targets, {
    mean: means.linear(),
    noise: noises.varying(),
    transform: transforms.boxCox(),
  });
  const { transform } = gp.hyperparameters.parts;
  assert.ok(transform.parameters.lambda < 0.15, `lambda is ${transform.parameters.lambda}`);
  const [a, b, c, d] = (await gp.quantiles([0.2, 0.8], [0.1, 0.9])).data.map(Math.log);
  close([b - a], [2 * Z_90 * 0.05], 0.4);
  close([d - c], [2 * Z_90 * 0.25], 0.3);
  const again = await GaussianProcess.fit(x, targets, { ...gp.hyperparameters, optimize: false });
  close(again.logMarginalLikelihood, gp.logMarginalLikelihood, 1e-10);
});

test('a transform refuses targets outside its domain, in a fit and afterwards', async () => {
  const transform = transforms.log();
  await fails(() => GaussianProcess.fit(X, y.with(3, 0), { transform }), 'INVALID_INPUT', /y\[3\] is 0.*offset/);
  const gp = await GaussianProcess.fit(X, y, { ...fixed, transform });
  await fails(() => gp.condition([Xs[0]], [-1]), 'INVALID_INPUT', /y\[0\] is -1/);
  assert.equal([...(await gp.logPredictiveDensity([Xs[0]], [-1]))], [-Infinity]);
});

const versionOf = (bytes) =>
  Buffer.from(bytes)
    .toString('latin1')
    .match(/"version":"(\d)"/)[1];
const parts = { mean: linear, noise: varying, transform: WARPS.boxCox[0] };

test('a file is of format 2 only if it has a part, and one that was saved so still opens', async () => {
  const [plain, gp] = [await GaussianProcess.fit(X, y, fixed), await GaussianProcess.fit(X, y, { ...fixed, parts })];
  assert.equal([versionOf(await plain.toBytes()), versionOf(await gp.toBytes())], ['1', '2']);
  const saved = readFileSync(new URL('../fixtures/format-2/parts.safetensors', import.meta.url));
  for (const bytes of [await gp.toBytes(), saved])
    close(await (await loadModel(bytes)).quantiles(Xs, [0.1, 0.9]), await gp.quantiles(Xs, [0.1, 0.9]), 1e-10);
});

test('a key or an array that this release does not know is refused', async () => {
  const record = decodeModel(await (await GaussianProcess.fit(X, y, fixed)).toBytes());
  for (const change of [
    { description: { ...record.description, novelty: 1 } },
    { arrays: { ...record.arrays, novelty: record.arrays.y } },
  ]) {
    await fails(() => loadModel(Buffer.concat(encodeModel({ ...record, ...change }))), 'BAD_MODEL_FILE', /novelty/);
  }
});

test.run();
