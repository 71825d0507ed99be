// What the search makes of tables whose truth is known, and which a plain Gaussian process fits badly.
import { TableModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close } from '../support/assert.js';
import { rowsOf } from './support.js';

/** The model of some rows, what it chose, and its scores on fresh ones. */
async function study(count, make) {
  const model = await TableModel.fit(rowsOf(count, make), { target: 'y' });
  const scores = await model.evaluate(rowsOf(1000, make, 2));
  return { model, ...scores, chose: model.summary.choices.map(({ choice }) => choice).join('; ') };
}

test('sharp thresholds and their interactions become steps', async () => {
  const { rmse, chose } = await study(300, (random) => {
    const [a, b, c] = [random.uniform(), random.uniform(), random.uniform()];
    return { a, b, c, y: 4 * (a > 0.3) - 6 * (a > 0.3) * (b > 0.6) + 0.5 * random.normal() };
  });
  assert.match(chose, /Steps/);
  assert.ok(rmse < 0.7, `${rmse}`);
});

test('gross outliers leave the fit and its intervals alone', async () => {
  const { model, chose } = await study(150, (random, i) => {
    const x = random.uniform(0, 6);
    return { x, y: Math.sin(x) + (i % 50 === 0 ? 100 : 0.1) * random.normal() };
  });
  assert.match(chose, /outliers/);
  const [{ mean, lower, upper }] = await model.predict([{ x: 2 }], { level: 0.8 });
  close(
    [mean, lower, upper],
    [0, -0.13, 0.13].map((margin) => Math.sin(2) + margin),
    0.12,
  );
});

test('intervals are narrow where the noise is', async () => {
  const { model, coverage } = await study(150, (random) => {
    const x = random.uniform();
    return { x, y: Math.sin(9 * x) + (0.02 + x * x) * random.normal() };
  });
  const [quiet, loud] = await model.predict({ x: [0.1, 0.9] });
  assert.ok(loud.sd > 6 * quiet.sd && coverage > 0.9, `${[quiet.sd, loud.sd, coverage]}`);
});

test('a count has whole quantiles, and the mean of its rate', async () => {
  const rate = (x) => Math.exp(3 * x - 1);
  const { model } = await study(300, (random) => {
    const x = random.uniform();
    let y = 0;
    for (let product = random.uniform(); product > Math.exp(-rate(x)); product *= random.uniform()) y++;
    return { x, y };
  });
  const [rare, common] = await model.predict({ x: [0.1, 0.9] });
  assert.ok(rare.lower === 0 && [rare.upper, common.median].every(Number.isInteger));
  close([rare.mean / rate(0.1), common.mean / rate(0.9)], [1, 1], 0.25);
});

test('noise alone gets a warning, and intervals that hold', async () => {
  const { model, coverage } = await study(100, (random) => ({ x: random.uniform(), y: random.normal() }));
  assert.match(model.report.warnings.join(), /hardly better/);
  assert.ok(coverage > 0.9, `${coverage}`);
});

test('yearly dates have no cycles', async () => {
  const model = await TableModel.fit(
    rowsOf(15, (_, i) => ({ day: `${2000 + i}-01-01`, y: i })),
    { target: 'y' },
  );
  assert.equal(
    model.fitted.model.hyperparameters.kernel.features.map(({ type }) => type),
    ['line'],
  );
});

test('a week is found in dates', async () => {
  const { rmse } = await study(150, (random) => {
    const day = new Date(1.7e12 + 864e5 * random.integer(700));
    return { day, y: 3 * (day.getUTCDay() === 0) + 0.3 * random.normal() };
  });
  assert.ok(rmse < 0.36, `${rmse}`);
});

test.run();
