import { readFileSync } from 'node:fs';
import { GPClassifier, kernels, loadModel, priors } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import * as dense from '../support/dense.js';
import { integrate, logNormal, logNormalCdf, sigmoid } from '../support/densities.js';
import * as formulas from '../support/formulas.js';
import { generator, regressionData } from '../support/random.js';

const LINKS = { probit: (z) => Math.exp(logNormalCdf(z)), logit: sigmoid };

/** One site at a time, with moments by numerical integration: Rasmussen and Williams, algorithm 3.5. */
function propagate({ k, X, signs, link = 'probit', mean }) {
  let [covariance, means] = [dense.gram(k, X), X.map(() => mean)];
  const sites = X.map(() => ({ precision: 0, shift: 0 }));
  for (let change = Infinity; change > 1e-9; ) {
    change = 0;
    for (const [i, { precision, shift }] of sites.entries()) {
      const column = covariance[i];
      const v = 1 / (1 / column[i] - precision);
      const m = v * (means[i] / column[i] - shift);
      const tilted = (z) => LINKS[link](signs[i] * (m + z * Math.sqrt(v))) * Math.exp(logNormal(z));
      const [mass, first, second] = [0, 1, 2].map((power) => integrate((z) => z ** power * tilted(z), -9, 9, 120));
      const [centre, spread] = [m + (Math.sqrt(v) * first) / mass, v * (second / mass - (first / mass) ** 2)];
      sites[i] = { precision: 1 / spread - 1 / v, shift: centre / spread - m / v, mass, m, v };
      change = Math.max(change, Math.abs(centre - means[i]));
      const [pull, shrink] = [(centre - means[i]) / column[i], (column[i] - spread) / column[i] ** 2];
      means = means.map((value, j) => value + pull * column[j]);
      covariance = covariance.map((row, a) => row.map((value, b) => value - shrink * column[a] * column[b]));
    }
  }
  const [y, noise] = [sites.map(({ precision, shift }) => shift / precision), sites.map((site) => 1 / site.precision)];
  const { predict, logMarginalLikelihood } = dense.gaussianProcess({ k, X, y, noise, mean });
  const scales = sites.map(({ mass, m, v }, i) => {
    const deviation = Math.sqrt(v + noise[i]);
    return Math.log(mass * deviation) - logNormal((y[i] - m) / deviation);
  });
  return { predict, evidence: logMarginalLikelihood + dense.sum(scales) };
}

const values = { lengthscale: [0.4, 0.7], variance: 3 };
const { X, y: scores, Xs } = regressionData({ n: 24, noise: 0.3 });
const signs = scores.map((score) => (score > 1.2 ? 1 : -1));
const fixed = { kernel: kernels.rbf(values), mean: 0.3, optimize: false };
const logLoss = async (model, points, labels) =>
  -dense.sum([...(await model.logPredictiveDensity(points, labels))]) / labels.length;

for (const link of ['probit', 'logit']) {
  test(`${link}: by either solver, the default classifier is sequential expectation propagation`, async () => {
    const reference = propagate({ k: formulas.rbf(values), X, signs, link, mean: 0.3 });
    const { mean, covariance } = reference.predict(Xs);
    for (const solver of ['cholesky', { method: 'cg', tolerance: 1e-10, preconditioner: { rank: 5 } }]) {
      const model = await GPClassifier.fit(X, signs, { ...fixed, link, solver });
      const found = await model.predict(Xs, { covariance: true });
      close([found.mean, found.covariance], [mean, covariance], 1e-6);
      close(model.logMarginalLikelihood, reference.evidence, 1e-6 + 4 * model.report.standardError, { scale: 1 });
      assert.equal([model.report.converged, model.report.warnings], [true, []]);
    }
  });
}

test('training ends at a maximum of the evidence', async () => {
  const data = regressionData({ n: 80, noise: 0.5 });
  const labels = data.y.map((score) => score > 1.2);
  const flat = { prior: priors.flat() };
  const model = await GPClassifier.fit(data.X, labels, {
    kernel: kernels.rbf({ lengthscale: { ...flat, value: 1 }, variance: flat }),
    mean: 0,
  });
  const fitted = model.hyperparameters.kernel.parameters;
  for (const name of ['lengthscale', 'variance']) {
    for (const factor of [0.8, 1.25]) {
      const kernel = kernels.rbf({ ...fitted, [name]: fitted[name] * factor });
      const moved = await GPClassifier.fit(data.X, labels, { kernel, optimize: false });
      assert.ok(moved.logMarginalLikelihood < model.logMarginalLikelihood, `${name} × ${factor}`);
    }
  }
});

test('a rare class that separates cleanly gets its own rate, and far less loss than that rate alone', async () => {
  const random = generator(1);
  const [seen, unseen] = [200, 2000].map((n) => random.normals(n, 2));
  const rare = ([a]) => a > 1.75;
  const model = await GPClassifier.fit(seen, seen.map(rare));
  const { probabilities } = await model.predict(unseen);
  close(dense.sum(unseen.map((_, i) => probabilities[2 * i + 1])), unseen.filter(rare).length, 0.25);
  assert.ok((await logLoss(model, unseen, unseen.map(rare))) < 0.03);
});

test('over several blocks, the two solvers agree', async () => {
  const data = regressionData({ n: 1100, m: 100, noise: 0.3 });
  const labels = data.y.map((score) => score > 1.2);
  const [dense, iterative] = await Promise.all(
    ['cholesky', 'cg'].map((solver) => GPClassifier.fit(data.X, labels, { ...fixed, solver })),
  );
  close((await iterative.predict(data.Xs)).probabilities, (await dense.predict(data.Xs)).probabilities, 0.005);
  close(iterative.logMarginalLikelihood, dense.logMarginalLikelihood, 0.1 + 4 * iterative.report.standardError, {
    scale: 1,
  });
});

test('a file says which approximation it is of, and goes on with it', async () => {
  const expected = await (await GPClassifier.fit([...X, ...Xs], [...signs, ...Xs.map(() => 1)], fixed)).predict(X);
  const saved = readFileSync(new URL('../fixtures/format-2/gp-classifier.safetensors', import.meta.url));
  for (const bytes of [saved, Buffer.from(await (await GPClassifier.fit(X, signs, fixed)).toBytes())]) {
    assert.match(bytes.toString('latin1'), '"version":"2"');
    const grown = await (await loadModel(bytes)).condition(
      Xs,
      Xs.map(() => 1),
    );
    close((await grown.predict(X)).probabilities, expected.probabilities, 1e-8);
  }
  const old = Buffer.from(await (await GPClassifier.fit(X, signs, { ...fixed, approximation: 'laplace' })).toBytes());
  assert.match(old.toString('latin1'), '"version":"1"');
  assert.is((await loadModel(old)).hyperparameters.approximation, 'laplace');
});

test.run();
