import { likelihoods } from 'matheron';
import { evaluate, tensor } from 'matheron/tensor';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { likelihoodFrom } from '../../dist/likelihoods/index.js';
import { hermiteRule } from '../../dist/likelihoods/quadrature.js';
import { close, fails } from '../support/assert.js';
import { dot, range, sum } from '../support/dense.js';
import { expectation, lgamma, logFactorial, logNormal, logNormalCdf, sigmoid, softplus } from '../support/densities.js';

const mean = [-1.2, 0.1, 0.9];
const variance = [0.3, 0.05, 0.2];
const moments = () => ({ mean: tensor(mean), variance: tensor(variance) });
const reals = [-0.7, 0.4, 2];
const tConstant = lgamma(3) - lgamma(2.5) - Math.log(5 * Math.PI * 0.64) / 2;
const sigma = (f) => sum([-2, -1, 0, 1, 2].map((c) => 0.3 * softplus(0.8 * f + c)));
const gumbel = (y, f, { width }) => f.sub(y).div(width).sub(f.sub(y).div(width).exp()).sub(width.log());

// A likelihood, targets, log p(y | f), and the mean and variance of y given f.
const cases = [
  [likelihoods.gaussian({ noise: 0.4 }), reals, (y, f) => logNormal(y - f, 0.4), (f) => [f, 0.4]],
  [
    likelihoods.studentT({ scale: 0.8, degrees: 5 }),
    reals,
    (y, f) => tConstant - 3 * Math.log1p((y - f) ** 2 / 3.2),
    (f) => [f, 3.2 / 3],
  ],
  ...[
    ['probit', (f) => Math.exp(logNormalCdf(f))],
    ['logit', sigmoid],
  ].flatMap(([link, p]) => [
    [likelihoods.bernoulli({ link }), [1, 0, 1], (y, f) => Math.log(p(y ? f : -f)), (f) => [p(f), p(f) * p(-f)]],
    [
      likelihoods.binomial({ link, trials: 5 }),
      [0, 2, 5],
      (y, f) => Math.log([1, 5, 10, 10, 5, 1][y] * p(f) ** y * p(-f) ** (5 - y)),
      (f) => [5 * p(f), 5 * p(f) * p(-f)],
    ],
  ]),
  [
    likelihoods.poisson(),
    [0, 1, 6],
    (y, f) => y * f - Math.exp(f) - logFactorial(y),
    (f) => [Math.exp(f), Math.exp(f)],
  ],
  [likelihoods.preference({ noise: 0.7 }), [1, 1, 1], (_, f) => logNormalCdf(f / Math.sqrt(1.4))],
  [
    likelihoods.volatility({ weights: 0.3, slopes: 0.8, offsets: [-2, -1, 0, 1, 2] }),
    reals,
    (y, f) => logNormal(y, sigma(f) ** 2),
    (f) => [0, sigma(f) ** 2],
  ],
  [
    likelihoods.custom({ name: 'gumbel', logDensity: gumbel, parameters: { width: 2 } }),
    reals,
    (y, f) => (f - y) / 2 - Math.exp((f - y) / 2) - Math.LN2,
  ],
];

for (const [original, y, logDensity, given] of cases) {
  test(`${original} ${original.toJSON().link ?? ''} matches its definition, after a trip through JSON`, async () => {
    const likelihood = likelihoodFrom(JSON.parse(JSON.stringify(original)), () => gumbel);
    const found = await evaluate(() => {
      const [density, targets] = [likelihood.density(), { y: tensor(y) }];
      return {
        value: density.logDensity(targets, tensor(mean)),
        ...density.derivatives(targets, tensor(mean)),
        expected: density.expectedLog(targets, moments()),
        predictive: density.logPredictive(targets, moments()),
        ...density.response?.(moments()),
      };
    });
    const at = (h) => y.map((value, i) => logDensity(value, mean[i] + h));
    const average = (g) => y.map((value, i) => expectation((f) => g(f, value), mean[i], variance[i]));
    const [below, here, above] = [at(-1e-3), at(0), at(1e-3)];
    close(found.value, here, 1e-12);
    close(
      found.slope,
      range(3).map((i) => (above[i] - below[i]) / 2e-3),
      1e-5,
    );
    close(
      found.curvature,
      range(3).map((i) => (2 * here[i] - above[i] - below[i]) / 1e-6),
      1e-5,
    );
    close(
      found.expected,
      average((f, value) => logDensity(value, f)),
      1e-8,
    );
    close(found.predictive, average((f, value) => Math.exp(logDensity(value, f))).map(Math.log), 1e-8);
    if (!given) return assert.is(found.mean, undefined);
    const first = average((f) => given(f)[0]);
    close(found.mean, first, 1e-8);
    close(
      found.variance,
      average((f) => given(f)[0] ** 2 + given(f)[1]).map((second, i) => second - first[i] ** 2),
      1e-8,
    );
  });
}

test('a softmax of two classes is the logit of their difference', async () => {
  const found = await evaluate(() => {
    const density = likelihoods.softmax({ classes: 2 }).density();
    const f = { mean: tensor([[0, 0, 0], mean]), variance: tensor([variance, variance]) };
    return [density.expectedLog({ y: tensor([1, 1, 1]) }, f), density.response(f).mean];
  });
  const average = (g) => mean.map((value, i) => expectation(g, value, 2 * variance[i]));
  close(
    found[0],
    average((f) => -softplus(-f)),
    2e-3,
  );
  close(found[1], [average((f) => sigmoid(-f)), average(sigmoid)], 2e-3);
});

test('Gauss-Hermite rules have the moments of a Gaussian', () => {
  for (const n of [4, 5, 24, 96]) {
    const { nodes, weights } = hermiteRule(n);
    close(
      range(7).map((k) =>
        dot(
          weights,
          nodes.map((x) => x ** k),
        ),
      ),
      [1, 0, 1, 0, 3, 0, 15],
      1e-13,
    );
  }
});

test('targets outside the support are named', async () => {
  const { bernoulli, binomial, poisson, softmax, preference } = likelihoods;
  for (const [likelihood, y, pattern] of [
    [bernoulli(), [1, -1], /y\[1\] is -1, but a Bernoulli label is 0 or 1/],
    [poisson(), [0.5, 1], /y\[0\] is 0.5/],
    [binomial({ trials: 3 }), [1, 4], /y\[1\] is 4.*3 trials/],
    [binomial(), [1, 4], /\[successes, trials\]/],
    [
      binomial(),
      [
        [1, 2],
        [3, 2],
      ],
      /y\[1\]\[0\] is 3.*2 trials/,
    ],
    [softmax({ classes: 3 }), [0, 3], /from 0 to 2/],
    [softmax(), [0, 1e9], /from 0 to 255/],
    [softmax(), [0, 0], /one class only/],
    [preference(), [[0, 2]], /y\[0\]\[1\] is 2/],
    [preference(), [[1, 1]], /with itself/],
  ]) {
    await fails(() => likelihood.complete(likelihood.read(y, 2)), 'INVALID_INPUT', pattern);
  }
});

test('bad options are named', async () => {
  await fails(() => likelihoods.gaussian({ noise: 0 }), 'INVALID_OPTION', /gaussian.noise/);
  await fails(() => likelihoods.bernoulli({ link: 'log' }), 'INVALID_OPTION', /bernoulli.link/);
  await fails(() => likelihoods.poisson({ rate: 1 }), 'INVALID_OPTION', /poisson.rate/);
  await fails(() => likelihoods.custom({ name: 'a' }), 'INVALID_OPTION', /logDensity/);
});

test.run();
