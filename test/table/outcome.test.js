// The distribution of an observation, and its calibration.
import fc from 'fast-check';
import { transforms } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { normalCdf, normalQuantile } from '../../dist/data/normal.js';
import { SCORES } from '../../dist/data/schema.js';
import { areaUnderCurve } from '../../dist/gp/metrics.js';
import { calibrate, supportOf } from '../../dist/table/learn/calibrate.js';
import { Outcome } from '../../dist/table/outcome.js';
import { close } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { average, rowsOf } from './support.js';

test('the normal distribution has its tabulated values, far into the tails', () => {
  close(
    [normalCdf(1), normalCdf(-10) / 7.619853024160527e-24, normalQuantile(0.975)],
    [0.8413447460685429, 1, 1.959963984540054],
    1e-13,
  );
  fc.assert(
    fc.property(fc.double({ min: -30, max: 4, noNaN: true }), (z) => Math.abs(normalQuantile(normalCdf(z)) - z) < 1e-9),
    { seed: 1 },
  );
});

test('through a logarithm, an outcome is log-normal', () => {
  const outcome = new Outcome(1, 0.49, transforms.log().plain());
  const mean = Math.exp(1 + 0.49 / 2);
  close(Object.values(outcome.moments()), [mean, mean * Math.sqrt(Math.expm1(0.49))], 1e-5);
  close(outcome.logDensity(2), -Math.log(2 * 0.7 * Math.sqrt(2 * Math.PI)) - (Math.log(2) - 1) ** 2 / 0.98, 1e-12);
});

test('under any shape and transform, the density is the slope of the levels, and counts have probabilities', () => {
  const shape = { knots: [0], shapes: [SCORES.map((z) => z + 0.1 * z ** 3 + 0.05 * z * z)] };
  const warps = [
    transforms.boxCox({ lambda: 0.3, scale: 2, offset: 1 }),
    transforms.sinhArcsinh({ skew: 0.3, tail: 0.8, centre: 1, scale: 2 }),
  ];
  for (const warp of warps.map((transform) => transform.plain())) {
    const outcome = new Outcome(0.8, 0.2, warp, shape);
    for (const z of [-1.7, 0.2, 3.4]) {
      const slope = (normalCdf(z + 1e-5) - normalCdf(z - 1e-5)) / (outcome.at(z + 1e-5) - outcome.at(z - 1e-5));
      close(Math.exp(outcome.logDensity(outcome.at(z))), slope, 1e-5);
    }
    const count = new Outcome(0.2, 0.5, warp, { ...shape, floor: 0, whole: true });
    const probabilities = range(2000).map((k) => Math.exp(count.logDensity(k)));
    close([sum(probabilities), sum(probabilities.map((p, k) => p * k))], [1, count.moments().mean], 0.01);
  }
});

test('calibration finds skewed errors that grow with the prediction, under a cap', () => {
  const draw = (seed) => {
    const rows = rowsOf(4000, (random) => [random.uniform(), -Math.log(random.uniform()) - 1], seed);
    const y = Float64Array.from(rows, ([mean, error]) => Math.min(1, mean + (0.02 + 0.1 * mean) * error));
    return { mean: Float64Array.from(rows, ([mean]) => mean), variance: y.map(() => 0.01), y };
  };
  const [seen, fresh] = [draw(1), draw(2)];
  const calibration = calibrate(seen, supportOf(seen.y));
  assert.is(calibration.cap, 1);
  for (const fifth of range(4)) {
    const rows = range(4000).filter((i) => Math.floor(5 * fresh.mean[i]) === fifth);
    const below = (score) =>
      average(
        rows.map((i) => Number(fresh.y[i] <= new Outcome(fresh.mean[i], 0.01, undefined, calibration).at(score))),
      );
    close([-1.645, 0, 1.645].map(below), [0.05, 0.5, 0.95], 0.07, { scale: 1 });
  }
});

test('the area under the curve is the share of pairs in order', () => {
  const property = (rows) => {
    const [zeros, ones] = [0, 1].map((label) => rows.filter((row) => row[0] === label).map((row) => row[1]));
    fc.pre(zeros.length > 0 && ones.length > 0);
    const pairs = zeros.flatMap((a) => ones.map((b) => (1 + Math.sign(b - a)) / 2));
    close(areaUnderCurve(...[0, 1].map((j) => Float64Array.from(rows, (row) => row[j]))), average(pairs), 1e-12);
  };
  fc.assert(fc.property(fc.array(fc.tuple(fc.nat(1), fc.nat(5))), property), { seed: 1 });
});

test.run();
