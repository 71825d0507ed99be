// Series made from a known truth, which the defaults must recover.
import { Forecaster } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { close, fails } from '../support/assert.js';
import { range, sum } from '../support/dense.js';
import { generator } from '../support/random.js';
import { daily, errorOf, monthly, rowsOf, wave } from './support.js';

const fit = (rows, options) => Forecaster.fit(rows, { time: 'date', target: 'y', ...options });
const seasonsOf = (model) => model.summary[0].seasons.map(({ name }) => name);
const growing = (t) => 100 * Math.exp(t / 60) * (1 + 0.25 * wave(t, 12) + 0.1 * wave(t, 4));
const sales = rowsOf(96, monthly, (t, noise) => growing(t) * Math.exp(0.02 * noise()));
const model = await fit(sales);

test('a season that grows with its trend is found, with its transform', async () => {
  const forecast = await model.forecast({ horizon: 12, level: 0.8, quantiles: [0.1, 0.5] });
  assert.equal([seasonsOf(model), model.summary[0].step, model.report.warnings], [['year'], '1 month', []]);
  assert.match(model.summary[0].transform, /log|power 0\.[01]/);
  assert.ok(errorOf(forecast, growing, 96) < 0.03 * growing(102));
  assert.equal(Object.keys(forecast[0]), ['time', 'mean', 'sd', 'median', 'lower', 'upper', 'quantiles']);
  assert.equal(JSON.parse(JSON.stringify(forecast)), forecast);
  for (const { lower, median, quantiles } of forecast) close(quantiles, [lower, median], 1e-12);
});

test('series with no season get none, and their intervals cover', async () => {
  const rows = range(40).flatMap((series) => {
    let level = 50;
    const valueAt = (_, noise) => {
      level += (series % 2) * noise();
      return level + noise();
    };
    return rowsOf(72, monthly, valueAt, series).map((row, t) => ({ ...row, series, held: t >= 66 }));
  });
  const all = await fit(
    rows.filter(({ held }) => !held),
    { series: 'series' },
  );
  assert.ok(all.summary.filter(({ seasons }) => seasons.length > 0).length <= 2);
  const [forecast, truth] = [await all.forecast({ horizon: 6 }), rows.filter(({ held }) => held)];
  assert.equal(
    forecast.map(({ series, time }) => [series, time]),
    truth.map(({ series, date }) => [series, date]),
  );
  const covered =
    forecast.filter(({ lower, upper }, i) => lower <= truth[i].y && truth[i].y <= upper).length / truth.length;
  assert.ok(covered > 0.9 && covered < 0.995, `${covered}`);
});

test('numbered hours have a day and a week, and dates have a week, a year and its holidays', async () => {
  const hourly = (t) => 20 + 5 * wave(t, 24) * (t % 168 >= 120 ? 0.3 : 1) - (t % 168 >= 120 ? 4 : 0);
  const hours = await fit(
    rowsOf(
      600,
      (t) => t,
      (t, noise) => hourly(t) + noise() / 4,
    ),
  );
  assert.equal(seasonsOf(hours), ['24', '168']);
  assert.ok(errorOf(await hours.forecast({ horizon: 168 }), hourly, 600) < 0.6);
  const truth = (t) => 100 + 10 * wave(t, 7) + 20 * wave(t, 365.25) - (daily(t).endsWith('12-25') ? 50 : 0);
  const days = await fit(rowsOf(1080, daily, (t, noise) => truth(t) + 2 * noise()));
  const forecast = await days.forecast({ horizon: 30 });
  assert.equal(seasonsOf(days), ['week', 'year']);
  assert.ok(errorOf(forecast, truth, 1080) < 1.5);
  close(forecast.find(({ time }) => time === '2026-12-25').median, truth(1089), 0.1);
});

test('outliers and a change of level are set aside, and reported', async () => {
  const truth = (t) => 50 + 5 * wave(t, 7) + (t >= 100 ? 30 : 0);
  const spikes = { 20: 400, 70: -45, 139: 90 };
  const rough = await fit(rowsOf(140, daily, (t, noise) => truth(t) + noise() + (spikes[t] ?? 0)));
  const forecast = await rough.forecast({ horizon: 14 });
  assert.ok(errorOf(forecast, truth, 140) < 1);
  assert.ok(forecast.every(({ sd }) => sd < 2));
  assert.equal(rough.summary[0].shifts, [daily(100)]);
  const anomalies = await rough.anomalies();
  assert.equal(
    anomalies.map(({ time, score }) => [time, Math.sign(score)]),
    [
      [daily(20), 1],
      [daily(70), -1],
      [daily(139), 1],
    ],
  );
  close(
    anomalies.map(({ expected }) => expected),
    [20, 70, 139].map(truth),
    0.03,
  );
});

test('counts never go negative, and a shop that closes at weekends is closed', async () => {
  const { uniform } = generator(3);
  const poisson = (rate) =>
    uniform() < Math.exp(-rate) ? 0 : 1 + poisson(rate + Math.log(uniform(Math.exp(-rate), 1)));
  const rare = await fit(rowsOf(120, daily, () => poisson(0.5)));
  for (const { lower, mean, upper } of await rare.forecast({ horizon: 10 }))
    assert.ok(lower === 0 && mean > 0.2 && mean < 0.9 && upper > 1.5);
  assert.ok((await rare.sample({ horizon: 10, count: 50 }))[0].paths.flat().every((value) => value >= 0));
  const falling = await fit(rowsOf(40, monthly, (t, noise) => 42 - t + noise() / 3));
  assert.ok((await falling.forecast({ horizon: 24 })).every(({ lower }) => lower >= 0));

  const shop = await fit(rowsOf(42, daily, (t, noise) => (t % 7 >= 5 ? 0 : Math.round(40 + 4 * noise()))));
  for (const [k, { median, upper }] of (await shop.forecast({ horizon: 7 })).entries())
    assert.ok(k >= 5 ? upper === 0 : Math.abs(median - 40) < 4);
});

const { normal, uniform } = generator(7);
const demandOf = ({ heat, promo, open }, t) =>
  open ? 200 + (heat - 18) ** 2 + (promo === 'deep' ? 40 : promo === 'light' ? 15 : 0) + 10 * wave(t, 7) : 0;
const weather = range(260).map((t) => ({
  date: daily(t),
  heat: uniform(5, 32),
  promo: ['none', 'none', 'light', 'deep'][Math.floor(uniform(0, 4))],
  open: t % 19 !== 3,
}));
const demand = weather.map((row, t) => ({ ...row, y: demandOf(row, t) + (row.open ? 3 * normal() : 0) }));
const inputs = ['heat', 'promo', 'open'];
const driven = await fit(demand.slice(0, 240), { inputs });

test('inputs have curved effects, and their coming values may be given in any of three ways', async () => {
  const future = weather.slice(240);
  const forecast = await driven.forecast({ horizon: 20, future: future.toReversed() });
  assert.ok(errorOf(forecast, (t) => demandOf(weather[t], t), 240) < 4);
  assert.equal(await driven.forecast({ future: future.map(({ date: _, ...rest }) => rest) }), forecast);
  assert.equal(await (await fit([...demand.slice(0, 240), ...future], { inputs })).forecast(), forecast);
  for (const [options, pattern] of [
    [{ horizon: 3 }, /"heat" has no value for 2024-08-28.*options.future/],
    [{ horizon: 21, future }, /"heat" has no value for 2024-09-17/],
    [{ future: future.with(1, { ...future[1], heat: null }) }, /future\[1\], column "heat".*missing/],
    [{ future: future.with(2, { ...future[2], promo: 'free' }) }, /future\[2\].*"free" is not among/],
    [{ future: weather.slice(239) }, /must be after the last row's/],
  ]) {
    await fails(() => driven.forecast(options), 'INVALID_INPUT', pattern);
  }
});

test('components add up to each value, and are the true ones', async () => {
  const rows = await driven.components();
  for (const { value, trend, seasons, inputs: effects, remainder } of rows) {
    close(trend + sum(Object.values({ ...seasons, ...effects })) + remainder, value, 1e-9, { scale: 200 });
  }
  const open = range(240).filter((t) => weather[t].open);
  close(
    open.map((t) => rows[t].remainder),
    open.map(() => 0),
    15,
    { scale: 1 },
  );
  const parts = await model.components();
  close(
    parts.map(({ trend, seasons }) => 1 + seasons.year / trend),
    range(96).map((t) => growing(t) / 100 / Math.exp(t / 60)),
    0.05,
  );
});

test('paths have the forecast as their margins, move together, and follow their seed', async () => {
  let level = 100;
  const walk = await fit(
    rowsOf(120, monthly, (_, noise) => {
      level += noise();
      return level;
    }),
  );
  const [{ times, paths }] = await walk.sample({ horizon: 6, count: 4000, seed: 1 });
  const forecast = await walk.forecast({ horizon: 6 });
  assert.equal(
    times,
    forecast.map(({ time }) => time),
  );
  const centred = paths.map((path) => path.map((value, k) => (value - forecast[k].mean) / forecast[k].sd));
  const moment = (f) => sum(centred.map(f)) / centred.length;
  for (const k of range(6)) close([moment((z) => z[k]), moment((z) => z[k] ** 2)], [0, 1], 0.08);
  assert.ok(moment((z) => z[4] * z[5]) > 0.7);
  assert.equal(await walk.sample({ horizon: 2, seed: 5 }), await walk.sample({ horizon: 2, seed: 5 }));
});

test('later rows give one forecast however they come, and a saved stream does too', async () => {
  const first = await fit(sales.slice(0, 84));
  let stream = first;
  for (const row of sales.slice(84)) stream = await stream.condition([row]);
  const late = await (await first.condition(sales.slice(90))).condition(sales.slice(84, 90));
  const medians = async (each) => (await each.forecast({ horizon: 6 })).flatMap(({ median, sd }) => [median, sd]);
  for (const other of [await first.condition(sales.slice(84)), late, await Forecaster.load(await stream.toBytes())]) {
    close(await medians(other), await medians(stream), 1e-8);
  }
  assert.equal([first.summary[0].rows, stream.summary[0].rows], [84, 96]);
});

test('a stream shrugs off a spike, follows a new level, and takes a value outside its transform', async () => {
  const steady = await fit(rowsOf(100, daily, (_, noise) => 50 + noise()));
  const after = async (...values) => {
    let stream = steady;
    for (const [k, y] of values.entries()) stream = await stream.condition([{ date: daily(100 + k), y }]);
    return (await stream.forecast({ horizon: 5 }))[4].median;
  };
  close(
    [await after(500), await after(500, 50, 49), await after(80, 81, 79, 80), await after(-5, 50)],
    [50, 50, 80, 50],
    0.02,
  );
});

test('short series borrow their season from the others, and one bad series loses no other', async () => {
  const shape = (t) => 1 + 0.3 * wave(t, 12) + 0.4 * Number(t % 12 === 11);
  const rows = range(12).flatMap((store) =>
    rowsOf(24, monthly, (t, noise) => 10 * (store + 1) * shape(t) * Math.exp(0.15 * noise()), store)
      .slice(store === 0 ? 18 : 0)
      .map((row) => ({ ...row, store })),
  );
  rows.push({ date: monthly(23), y: 1, store: 'new' });
  const errors = [];
  for (const sharing of [false, true]) {
    const all = await fit(rows, { series: 'store', sharing });
    assert.equal(all.report.failed, [
      { series: 'new', code: 'INVALID_INPUT', message: 'A forecast needs at least 3 values, but there is 1.' },
    ]);
    const forecast = await all.forecast({ horizon: 12 });
    errors.push(
      range(12).map(
        (store) =>
          errorOf(forecast.slice(12 * store, 12 * store + 12), (t) => 10 * (store + 1) * shape(t), 24) / (store + 1),
      ),
    );
    const grown = await (await Forecaster.load(await all.toBytes())).condition(
      range(2).map((k) => ({ date: monthly(24 + k), y: 1, store: 'new' })),
    );
    assert.equal([grown.report.failed, grown.summary.length], [[], 13]);
  }
  assert.ok(sum(errors[1]) < 0.75 * sum(errors[0]), `${errors.map(sum)}`);
  assert.ok(errors[1][0] < 0.5 * errors[0][0], 'half a year of rows must be enough');
});

test('two cycles of numbered steps show a usual season, and noise shows none', async () => {
  const seasonsOf = async (size) => {
    const rows = rowsOf(48, monthly, (t, noise) => 50 + size * wave(t, 24) + noise()).map(({ y }, step) => ({
      step,
      y,
    }));
    const { summary } = await Forecaster.fit(rows, { time: 'step', target: 'y' });
    return summary[0].seasons.map(({ steps }) => steps);
  };
  assert.equal([await seasonsOf(10), await seasonsOf(0)], [[24], []]);
});

test('a backtest sees nothing after each origin, and says when repeating the last season wins', async () => {
  const found = await model.backtest({ horizon: 6, folds: 2 });
  const expected = await (await fit(sales.slice(0, 84))).forecast({ horizon: 6 });
  const own = expected.map((row, k) => ({
    origin: monthly(83),
    ...row,
    value: sales[84 + k].y,
    naive: sales[72 + k].y,
  }));
  assert.equal(found.forecasts.slice(0, 6), own);
  close(found.mae, sum(found.forecasts.map(({ value, median }) => Math.abs(value - median))) / 12, 1e-12);
  const scales = [84, 90].map((n) => sum(range(n - 12).map((t) => Math.abs(sales[t + 12].y - sales[t].y))) / (n - 12));
  close(
    found.naive.mase,
    sum(found.forecasts.map(({ value, naive }, k) => Math.abs(value - naive) / scales[Math.floor(k / 6)])) / 12,
    1e-12,
  );
  assert.ok(found.mase < found.naive.mase && found.warnings.length === 0);

  // The pattern of the last weeks is new, and nothing but a copy can follow it at once.
  const changed = await fit(
    rowsOf(280, daily, (t, noise) => 50 + (t < 245 ? 5 * wave(t, 7) + 3 * noise() : 9 * wave(t, 7, 3))),
  );
  assert.match(changed.report.warnings.join(), /Repeating the last season/);
  assert.match((await changed.backtest({ horizon: 7, folds: 2 })).warnings.join(), /naive/);
});

test('a constant series and three rows get sensible answers', async () => {
  for (const y of [0, 7, -1e9]) {
    const forecast = await (await fit(rowsOf(30, monthly, () => y))).forecast({ horizon: 3 });
    close(
      forecast.flatMap(({ lower, upper }) => [lower, upper]),
      new Array(6).fill(y),
      0.01,
      { scale: Math.max(1, Math.abs(y)) },
    );
  }
  const [{ lower, upper }] = await (await fit(rowsOf(3, monthly, (t) => [10, 12, 11][t]))).forecast({ horizon: 1 });
  assert.ok(lower > 0 && lower < 10 && upper > 12 && upper < 25, `${lower} to ${upper}`);
});

test('bad input is refused by name', async () => {
  for (const [call, code, pattern] of [
    [() => fit(sales.slice(0, 2)), 'INVALID_INPUT', /at least 3 values, but there are 2/],
    [() => fit([]), 'INVALID_INPUT', /no rows/],
    [() => fit(sales, { target: 'sales' }), 'INVALID_INPUT', /no column "sales"/],
    [() => fit(sales, { target: undefined }), 'INVALID_OPTION', /options.target/],
    [() => fit(sales.with(5, { date: 'soon', y: 1 })), 'INVALID_INPUT', /rows\[5\], column "date"/],
    [() => fit(sales.with(6, { date: monthly(6), y: 'many' })), 'INVALID_INPUT', /rows\[6\], column "y"/],
    [() => fit(sales, { inputs: ['y'] }), 'INVALID_OPTION', /"y" is named twice/],
    [() => fit(sales, { timeZone: 'Mars/Olympus' }), 'INVALID_OPTION', /timeZone/],
    [() => fit(sales, { seasons: [1] }), 'INVALID_OPTION', /seasons\[0\]/],
    [() => model.forecast(), 'INVALID_OPTION', /horizon is missing/],
    [() => model.forecast({ horizon: 1e6 }), 'INVALID_OPTION', /horizon.*100000/],
    [() => model.backtest({ horizon: 40, folds: 3 }), 'INVALID_OPTION', /need 123 rows, but there are 96/],
    [() => model.condition([{ date: 5, y: 1 }]), 'INVALID_INPUT', /numbers, but were dates/],
  ]) {
    await fails(call, code, pattern);
  }
});

test.run();
