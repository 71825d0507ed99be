// Sets of real series. Each series is { rows, horizon, seasons }: rows of { time, y, …inputs } that end with the
// `horizon` to forecast, and the seasons that a peer is told. The first of those scales the errors.
import { join } from 'node:path';
import { Forecaster } from 'matheron';
import { readTable } from 'matheron/data';
import { root } from '../scripts/addon/shell.js';
import { average, readRecords } from './data.js';

const readVega = (file) => readTable(join(root, 'node_modules/vega-datasets/data', file));

function groups(rows, key) {
  return [...new Set(rows.map((row) => row[key]))].map((name) => rows.filter((row) => row[key] === name));
}

const single = (name, target, horizon, seasons) => async () => [
  { rows: (await readRecords(name)).map((row) => ({ time: row.date, y: row[target] })), horizon, seasons },
];

/** Unemployment and jobs by industry, and share prices, each forecast from three origins. */
async function economic() {
  const unemployed = groups(await readVega('unemployment-across-industries.json'), 'series');
  const jobs = await readVega('us-employment.csv');
  const shares = groups(await readVega('stocks.csv'), 'symbol').filter((rows) => rows.length > 100);
  const industries = Object.keys(jobs[0]).slice(1, -1);
  return [
    ...unemployed.map((rows) =>
      rows.map((row) => ({ time: new Date(Date.UTC(row.year, row.month - 1)), y: row.count })),
    ),
    ...industries.map((name) => jobs.map((row) => ({ time: row.month, y: row[name] }))),
    ...shares.map((rows) => rows.map((row) => ({ time: row.date, y: row.price }))),
  ].flatMap((rows) =>
    [0, 18, 36].map((back) => ({ rows: rows.slice(0, rows.length - back), horizon: 12, seasons: [12] })),
  );
}

export const SERIES = {
  'air-passengers': single('air-passengers', 'value', 24, [12]),
  'uk-gas': single('uk-gas', 'value', 8, [4]),
  'us-births': single('us-births', 'births', 365, [7, 365]),
  'm4-hourly': async () =>
    groups(await readRecords('m4-hourly'), 'series').map((rows) => ({
      rows: rows.map(({ step, value }) => ({ time: step, y: value })),
      horizon: 48,
      seasons: [24, 168],
    })),
  'vic-elec': async () => [
    {
      rows: (await readRecords('vic-elec')).map(({ Time, Demand, ...inputs }) => ({
        time: Time,
        y: Demand,
        ...inputs,
      })),
      horizon: 336,
      seasons: [48, 336],
      options: { inputs: ['Temperature', 'Holiday'], timeZone: 'Australia/Melbourne' },
    },
  ],
  economic,
};

/** A series as a peer gets it. */
export function forPeer({ rows, horizon, seasons }) {
  return { y: rows.slice(0, -horizon).map(({ y }) => y), horizon, seasons };
}

/** Our forecast of a series, from its own rows alone. */
export async function forecastOf({ rows, horizon, options }) {
  const model = await Forecaster.fit(rows.slice(0, -horizon), { time: 'time', target: 'y', ...options });
  return model.forecast({ horizon, future: options?.inputs && rows.slice(-horizon) });
}

/** The means over the series of MASE, MSIS and the coverage of 95% intervals. */
export function scoreForecasts(all, forecasts) {
  const scores = all.map(({ rows, horizon, seasons: [lag] }, k) => {
    const y = rows.map((row) => row.y);
    const scale = average(y.slice(lag, -horizon).map((value, i) => Math.abs(value - y[i])));
    const over = (score) => average(forecasts[k].map((row, i) => score(row, y.at(i - horizon))));
    return {
      mase: over(({ median }, value) => Math.abs(value - median)) / scale,
      msis: over(({ lower, upper }, value) => upper - lower + 40 * Math.max(lower - value, value - upper, 0)) / scale,
      coverage: over(({ lower, upper }, value) => Number(lower <= value && value <= upper)),
    };
  });
  return Object.fromEntries(Object.keys(scores[0]).map((name) => [name, average(scores.map((own) => own[name]))]));
}
