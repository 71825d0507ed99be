// The steps that a forecast takes, and the clock that its seasons follow.
import fc from 'fast-check';
import { Forecaster } from 'matheron';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { timesAfter } from '../../dist/forecast/calendar.js';
import { calendarOf } from '../../dist/forecast/frequency.js';
import { clockOf, instantOf } from '../../dist/forecast/zones.js';
import { fails } from '../support/assert.js';
import { runScript } from '../support/child.js';
import { range } from '../support/dense.js';
import { DAY, daily, day, HOUR, rowsOf, wave } from './support.js';

const isWeekday = (time) => new Date(time).getUTCDay() % 6 !== 0;
const lastWeekday = (t) =>
  range(3)
    .map((back) => Date.UTC(2019, t + 1, -back))
    .find(isWeekday);
const days = range(900).map((t) => Date.UTC(2023, 0, 2 + t));
const officeHours = range(2400)
  .map((t) => Date.UTC(2024, 0, 1, t))
  .filter((time) => isWeekday(time) && Math.abs(new Date(time).getUTCHours() - 13) < 5);

const SCHEDULES = {
  months: range(90).map((t) => Date.UTC(2019, t)),
  'the middles of months': range(90).map((t) => Date.UTC(2019, t, 15)),
  'the 30th, or the end of February': range(90).map((t) => Math.min(Date.UTC(2019, t, 30), Date.UTC(2019, t + 1, 0))),
  'month ends': range(90).map((t) => Date.UTC(2019, t + 1, 0)),
  'the last weekdays of months': range(90).map(lastWeekday),
  'quarter ends': range(90).map((t) => Date.UTC(2000, 3 * t + 3, 0)),
  years: range(90).map((t) => Date.UTC(1930 + t, 0)),
  weeks: days.filter((_, t) => t % 7 === 0),
  'four weeks': range(90).map((t) => Date.UTC(2019, 0, 1 + 28 * t)),
  days,
  'business days': days.filter(isWeekday),
  'office hours': officeHours,
  'quarters of an hour': range(600).map((t) => Date.UTC(2024, 0, 1, 0, 15 * t)),
};

for (const [name, all] of Object.entries(SCHEDULES)) {
  test(`the next times are found from any rows with gaps and repeats: ${name}`, () => {
    const follows = (end, dropped) => {
      const cut = Math.floor((0.6 + end / 400) * all.length);
      const times = all
        .slice(0, cut)
        .flatMap((time, i) => (i < cut - 1 && dropped.includes(i % 50) ? [] : i % 17 === 3 ? [time, time] : time));
      assert.equal(
        [...timesAfter(calendarOf(Float64Array.from(times), 'clock'), all[cut - 1], 12)],
        all.slice(cut, cut + 12),
      );
    };
    fc.assert(fc.property(fc.nat(100), fc.array(fc.nat(49), { maxLength: 5 }), follows), { seed: 1, numRuns: 15 });
  });
}

test("clock times agree with the platform's, and come back", () => {
  const zones = fc.constantFrom('Europe/Paris', 'America/St_Johns', 'Australia/Lord_Howe', 'Asia/Kathmandu');
  const agrees = (timeZone, minutes) => {
    const instant = Date.UTC(2024, 2, 1) + 600_000 * minutes;
    const text = new Date(instant).toLocaleString('sv-SE', { timeZone });
    assert.is(clockOf(instant, timeZone), Date.parse(`${text.replace(' ', 'T')}Z`));
    assert.is(clockOf(instantOf(clockOf(instant, timeZone), timeZone), timeZone), clockOf(instant, timeZone));
  };
  fc.assert(fc.property(zones, fc.nat(40_000), agrees), { seed: 1, numRuns: 200 });
});

test('a daily pattern keeps to the local clock across daylight saving', async () => {
  const timeZone = 'America/New_York';
  const hourOf = (time) => Number(new Date(time).toLocaleString('en-GB', { timeZone, hour: '2-digit' }));
  const truth = (time) => (hourOf(time) >= 9 && hourOf(time) < 17 ? 50 : 10);
  const start = Date.UTC(2024, 1, 28);
  const rows = rowsOf(
    11 * 24,
    (t) => new Date(start + t * HOUR),
    (t, noise) => truth(start + t * HOUR) + noise() / 2,
  );
  const forecast = await (await Forecaster.fit(rows, { target: 'y', timeZone })).forecast({ horizon: 48 });
  assert.equal(
    forecast.map(({ time }) => time),
    range(48).map((k) => new Date(start + (264 + k) * HOUR).toISOString()),
  );
  for (const { time, median } of forecast)
    assert.ok(Math.abs(median - truth(Date.parse(time))) < 2, `${median} at ${time}`);
});

test('times come back as they were given', async () => {
  const next = async (timeAt, options) => {
    const model = await Forecaster.fit(
      rowsOf(10, timeAt, (t) => t),
      { time: 'date', target: 'y', ...options },
    );
    return (await model.forecast({ horizon: 2 })).map(({ time }) => time);
  };
  assert.equal(await next(daily), ['2024-01-11', '2024-01-12']);
  assert.equal(await next((t) => `2024-03-30 ${15 + t}:00`.replace('30 24', '31 00'), { timeZone: 'Europe/Paris' }), [
    '2024-03-31T01:00:00',
    '2024-03-31T03:00:00',
  ]);
  assert.equal(await next((t) => new Date(Date.UTC(2024, t))), [
    '2024-11-01T00:00:00.000Z',
    '2024-12-01T00:00:00.000Z',
  ]);
  assert.equal(await next((t) => `Q${(t % 4) + 1} ${2020 + (t >> 2)}`), ['2022-07-01', '2022-10-01']);
  assert.equal(await next((t) => 0.1 * t), [1, 1.1]);
  assert.equal(await next((t) => 1.7e9 + 60 * t), [1.7e9 + 600, 1.7e9 + 660]);
});

test("local midnights step by the machine's own calendar", async () => {
  const { stdout, stderr } = await runScript(`
    process.env.TZ = 'Europe/London';
    const { Forecaster } = await import('matheron');
    const rows = Array.from({ length: 14 }, (_, t) => ({ date: new Date(2020, t, 1), y: t }));
    const forecast = await (await Forecaster.fit(rows, { target: 'y' })).forecast({ horizon: 3 });
    console.log(forecast.map(({ time }) => time).join());`);
  assert.equal(
    [stdout.trim(), stderr],
    ['2021-03-01T00:00:00.000Z,2021-03-31T23:00:00.000Z,2021-04-30T23:00:00.000Z', ''],
  );
});

test('uneven times in no order give the same forecast as in order, and find their season', async () => {
  const rows = rowsOf(
    300,
    (t) => t + 0.9 * wave(t * t, 7.7),
    (t, noise) => 5 * wave(t + 0.9 * wave(t * t, 7.7), 17.3) + noise() / 3,
  );
  const [ordered, mixed] = await Promise.all(
    [rows.toSorted((a, b) => a.date - b.date), rows.toReversed()].map((each) =>
      Forecaster.fit(each, { time: 'date', target: 'y' }),
    ),
  );
  const future = range(20).map((k) => ({ date: 301 + 1.5 * k }));
  const forecast = await mixed.forecast({ future });
  assert.equal(forecast, await ordered.forecast({ future }));
  for (const { time, median } of forecast)
    assert.ok(Math.abs(median - 5 * wave(time, 17.3)) < 0.6, `${median} at ${time}`);
});

test('a season that is given counts the steps in use', async () => {
  const rows = SCHEDULES['business days'].slice(0, 60).map((time) => ({ date: day(time), y: 10 + ((time / DAY) % 7) }));
  const model = await Forecaster.fit(rows, { target: 'y', seasons: [5] });
  assert.equal(model.summary[0].seasons, [{ name: 'week', steps: 7, borrowed: false }]);
  await fails(
    () => Forecaster.fit(rows, { target: 'y', seasons: ['day'] }),
    'INVALID_OPTION',
    /'day', but the step is 1 day/,
  );
});

test.run();
