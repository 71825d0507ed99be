// A `TableModel` as its users meet it.
import { loadModel, TableModel } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { houses, rowsOf } from './support.js';

const rows = houses(150);
const model = await TableModel.fit(rows, { target: 'price' });
const house = { area: 80, town: 'Lyon', garden: 50, sold: rows[0].sold };
const one = async (changes, options, from = model) => (await from.predict([{ ...house, ...changes }], options))[0];

test('predictions are plain data, and near the quantiles of the truth', async () => {
  const prediction = await one({}, { level: 0.9, quantiles: [0.05, 0.75] });
  assert.equal(JSON.parse(JSON.stringify(prediction)), prediction);
  const { mean, sd, median, lower, upper, quantiles } = prediction;
  const truth = (score) => 160_000 * Math.exp(0.1 * score);
  close([mean, median, lower, upper, quantiles[1]], [0.05, 0, -1.645, 1.645, 0.674].map(truth), 0.05);
  close(sd, 16_100, 0.25);
  close(lower, quantiles[0], 1e-12);
  assert.match(JSON.stringify(model.summary.choices), /Box-Cox/);
  assert.equal(await model.predict([]), []);
});

test('columns and text give what objects do, and a blank is information', async () => {
  const spelled = { AREA: ['80'], town: ['lyon'], garden: [50n], sold: [house.sold.toISOString()] };
  assert.equal(await model.predict(spelled), [await one()]);
  close((await one({ garden: null })).median, 160_000 * Math.exp(-0.5), 0.08);
  const { garden: _, ...without } = house;
  assert.equal(await model.predict([without]), [await one({ garden: Number.NaN })]);
});

test('an unseen category or blank widens the interval, and those and far values are flagged', async () => {
  const usual = await one();
  assert.is(usual.warnings, undefined);
  for (const [changes, pattern] of [
    [{ town: 'Brest' }, /"Brest" is not among/],
    [{ area: null }, /"area", the cell is empty/],
  ]) {
    const { sd, lower, warnings } = await one(changes);
    assert.ok(sd > 2.5 * usual.sd && lower > 0);
    assert.match(warnings[0], pattern);
    assert.is(await one(changes, { missing: 'drop' }), null);
  }
  const far = await one({ area: -5000 });
  assert.ok(far.lower > 0);
  assert.match(far.warnings[0], /"area" is -5000, far outside/);
});

test('intervals are honest in each fifth of new rows, and scores agree with the predictions', async () => {
  const fresh = houses(1000, 2);
  const { rmse, crps, coverage, coverageByFifth, baseline } = await model.evaluate(fresh);
  assert.ok(coverage > 0.92 && coverage < 0.98 && Math.min(...coverageByFifth) > 0.88, `${coverageByFifth}`);
  const levels = Array.from({ length: 19 }, (_, k) => (k + 1) / 20);
  const pairs = (await model.predict(fresh, { quantiles: levels })).map((prediction, i) => [
    prediction,
    fresh[i].price,
  ]);
  const over = (f) => pairs.reduce((sum, pair) => sum + f(...pair), 0) / pairs.length;
  const pinball = ({ quantiles }, y) =>
    quantiles.reduce((sum, q, k) => sum + Math.max(levels[k] * (y - q), (levels[k] - 1) * (y - q)), 0);
  const inside = ({ lower, upper }, y) => Number(lower <= y && y <= upper);
  close([rmse ** 2, crps, coverage], [over(({ mean }, y) => (mean - y) ** 2), over(pinball) / 9.5, over(inside)], 1e-9);
  assert.ok(crps < baseline.crps / 5);
});

test('contributions add up to the mean, and go to the columns that matter', async () => {
  const changes = { area: 200, town: 'Metz' };
  const [{ base, contributions }] = await model.explain([{ ...house, ...changes }]);
  close(
    Object.values(contributions).reduce((sum, part) => sum + part, base),
    (await one(changes)).mean,
    1e-12,
  );
  assert.ok(contributions.area > 0 && contributions.town < 0 && Math.abs(contributions.sold) < contributions.area / 20);
  assert.equal(Object.keys(await model.importance()), ['area', 'town', 'garden', 'sold']);
});

test('for a sum, contributions are its terms and importances their shares of the variance', async () => {
  const sums = rowsOf(60, (random) => ({ a: random.uniform(0, 1000), b: random.uniform(), c: random.uniform() }));
  const linear = await TableModel.fit(
    sums.map((row) => ({ ...row, y: row.a / 1000 + 2 * row.b })),
    { target: 'y', kernel: 'linear + constant' },
  );
  const centre = (name) => sums.reduce((sum, row) => sum + row[name], 0) / sums.length;
  const [{ contributions }] = await linear.explain([{ a: 900, b: 0.1, c: 1 }]);
  close(Object.values(contributions), [0.9 - centre('a') / 1000, 2 * (0.1 - centre('b')), 0], 1e-3);
  const { a, b, c } = await linear.importance();
  close([a, b, c], [0.2, 0.8, 0], 0.08, { scale: 1 });
});

test('conditioning learns a new category, and leaves the old model as it was', async () => {
  const before = await one({ town: 'Brest' });
  const added = houses(12, 3).map((row) => ({
    ...row,
    town: 'Brest',
    garden: 50,
    price: 2000 * row.area * Math.exp(0.25),
  }));
  const next = await TableModel.load(await (await model.condition(added)).toBytes());
  const after = await one({ town: 'Brest' }, {}, next);
  close(after.median, 160_000 * Math.exp(0.25), 0.08);
  close((await one({}, {}, next)).median, (await one()).median, 0.03);
  assert.equal([after.warnings, next.summary.rows, await one({ town: 'Brest' })], [undefined, 162, before]);
});

test('a model comes back whole from its file, as do those of earlier releases', async () => {
  const loaded = await TableModel.load(await model.toBytes());
  assert.equal([loaded.summary, loaded.report], [model.summary, model.report]);
  close((await one({}, {}, loaded)).mean, (await one()).mean, 1e-9);
  loaded.dispose();
  await fails(() => one({}, {}, loaded), 'DISPOSED');

  const saved = await TableModel.load(new URL('../fixtures/format-2/table-model.safetensors', import.meta.url));
  const [kept] = await saved.predict([{ lon: 179, lat: -17, kind: 'k3', day: '2024-03-02', depth: null }]);
  close([kept.mean, kept.lower, kept.upper], [6.45268695728, 5.79485226541, 7.40700540287], 1e-8);

  const old = new URL('../fixtures/format-1/table-encodings.safetensors', import.meta.url);
  const [{ mean }] = await (await TableModel.load(old)).predict([
    { day: new Date('2024-03-02'), soil: 'sand', dose: 1.5 },
  ]);
  assert.is(mean, (await (await loadModel(old)).predict([[Date.UTC(2024, 2, 2) / 864e5, 0, 1, 1.5]])).mean[0]);
});

test('classes keep the type of their labels, and may grow', async () => {
  const loans = rowsOf(120, (random) => ({ income: random.uniform() < 0.25 ? null : random.uniform(1, 9) }));
  const classifier = await TableModel.fit(
    loans.map((row) => ({ ...row, bad: row.income === null || row.income < 2 })),
    { target: 'bad' },
  );
  const [blank, median] = await classifier.predict({ income: [null, 5] });
  assert.equal([blank.label, median.label, Object.keys(blank.probabilities)], [true, false, ['false', 'true']]);
  const [{ label, base, contributions }] = await classifier.explain([{ income: null }]);
  close(base + contributions.income, blank.probabilities[label], 1e-12);
  const { auc, accuracy } = await classifier.evaluate({ income: [null, 5, 6, 1.2], bad: [true, false, true, true] });
  assert.ok(accuracy === 0.75 && (auc === 1 || auc === 2 / 3));
});

test('one target fills the gaps of another', async () => {
  const soil = rowsOf(40, (random, i) => ({
    x: i / 6,
    zinc: 5 + Math.sin(i / 6) + 0.02 * random.normal(),
    cadmium: i > 28 ? null : 3 - 2 * Math.sin(i / 6),
  }));
  const [{ cadmium }] = await (await TableModel.fit(soil, { target: ['zinc', 'cadmium'] })).predict([{ x: 6 }]);
  close(cadmium.mean, 3 - 2 * Math.sin(6), 0.03);
});

test('one row, and a constant target, are fitted', async () => {
  for (const table of [
    { x: [1], y: [7] },
    { x: rows.map(({ area }) => area), y: rows.map(() => 7) },
  ]) {
    const [{ median, sd }] = await (await TableModel.fit(table, { target: 'y' })).predict([{ x: 1 }]);
    assert.ok(Math.abs(median - 7) < 1e-6 && Number.isFinite(sd), `${median}`);
  }
});

test('mistakes are coded and named, and a fit can be stopped', async () => {
  await fails(() => TableModel.fit(rows, {}), 'INVALID_OPTION', /target is missing.*price/);
  await fails(() => TableModel.fit(rows, { target: 'prize' }), 'INVALID_INPUT', /no column "prize"/);
  await fails(() => model.predict([{ are: 80, town: 'Lyon' }]), 'INVALID_INPUT', /no column "area"/);
  await fails(() => one({ area: 'big' }), 'INVALID_INPUT', /rows\[0\], column "area": "big"/);
  await fails(
    () => model.condition([{ ...house, price: 0 }]),
    'INVALID_INPUT',
    /rows\[0\], column "price": 0 is too low/,
  );
  await fails(() => one({}, { level: 95 }), 'INVALID_OPTION', /level/);
  const controller = new AbortController();
  const onProgress = ({ iteration }) => iteration > 30 && controller.abort('enough');
  assert.is(
    await TableModel.fit(rows, { target: 'price', signal: controller.signal, onProgress }).catch(String),
    'enough',
  );
});

test.run();
