import fc from 'fast-check';
import { metrics } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { logNormal } from '../support/densities.js';
import { generator } from '../support/random.js';

const y = [
  [1, 10],
  [2, null],
  [6, 20],
];
const prediction = {
  mean: Float64Array.of(2, 13, 2, 99, 4, 20),
  variance: Float64Array.of(1, 1, 2, 50, 4, 2),
  shape: [3, 2],
};

test('each metric has the value worked out by hand, and skips gaps', () => {
  close(metrics.rmse(y, prediction), Math.sqrt(14 / 5), 1e-14);
  close(metrics.mae(y, prediction.mean), 6 / 5, 1e-14);
  close(metrics.mae(y, prediction, { output: 1 }), 1.5, 1e-14);
  close(metrics.smse(y, prediction), (5 / 14 + 9 / 50) / 2, 1e-14);
  close(metrics.smse(y, prediction, { trainingMean: [0, 10] }), (5 / 41 + 9 / 100) / 2, 1e-14);
  close(metrics.nlpd(y, prediction, { output: 1 }), -(logNormal(3, 1) + logNormal(0, 2)) / 2, 1e-14);
  close(metrics.coverage(y, prediction), 4 / 5, 1e-14);
  close(metrics.coverage(y, prediction, { deviations: 0.5 }), 2 / 5, 1e-14);
  close(metrics.meanVariance(y, prediction), 2, 1e-14);
  close(
    metrics.meanRank([
      [1, 5],
      [2, 5],
      [3, 4],
    ]),
    [1.75, 2.25, 2],
    1e-14,
  );
});

test('the MAE never exceeds the RMSE, and the SMSE has no units', () => {
  const holds = (seed, scale) => {
    const [a, b] = generator(seed).normals(2, 9);
    assert.ok(metrics.mae(a, b) <= metrics.rmse(a, b));
    close(metrics.smse(...[a, b].map((values) => values.map((value) => scale * value + 3))), metrics.smse(a, b), 1e-10);
  };
  fc.assert(fc.property(fc.nat(), fc.integer({ min: 1, max: 1e6 }), holds), { seed: 1 });
});

test("the bootstrap's interval is the normal one for a mean", async () => {
  const [targets, first] = generator(1).normals(2, 200);
  const differences = targets.map((value, i) => Math.abs(value - first[i]) - Math.abs(value));
  const mean = differences.reduce((a, b) => a + b) / 200;
  const error = Math.hypot(...differences.map((value) => value - mean)) / 200;
  const { difference, lower, upper } = await metrics.bootstrap(metrics.mae, targets, [first, targets.map(() => 0)]);
  close(difference, mean, 1e-12);
  close([lower, upper], [mean - 1.96 * error, mean + 1.96 * error], 0.3, { scale: error });
});

test('bad input is named', async () => {
  await fails(() => metrics.rmse(y, [1, 2]), 'INVALID_INPUT', /prediction.mean has 2 values, but y has 6/);
  await fails(() => metrics.nlpd(y, prediction.mean), 'INVALID_INPUT', /no variance/);
  await fails(() => metrics.nlpd([1], { mean: [1], variance: [0] }), 'INVALID_INPUT', /noise: true/);
  await fails(() => metrics.rmse([null], [1]), 'INVALID_INPUT', /no observations/);
  await fails(() => metrics.smse([2, 2], [1, 2]), 'INVALID_INPUT', /never leaves its mean/);
  await fails(() => metrics.rmse(y, prediction, { output: 2 }), 'INVALID_OPTION', /options.output/);
});

test.run();
