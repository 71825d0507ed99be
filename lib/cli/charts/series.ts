// A series' forecast, its components, and its backtest.

import type { Backtest, ComponentRow, ForecastRow } from '../../forecast/results.js';
import { BLUE, GREY, INK, MOST_POINTS, panel, quantity, type Spec, ungroupedYears } from './chart.js';

/** A fan shows this many horizons of the history, and at least this many rows. */
const SHOWN = { horizons: 4, rows: 48 };
const WIDE = { width: 860, height: 260 };

/** Text with no zone is drawn as UTC, so that it keeps its clock time. */
const xOf = ({ time }: { time: string | number }): number =>
  typeof time === 'number' ? time : Date.parse(/T[\d:.]+$/.test(time) ? `${time}Z` : time);

function timeAxis(rows: readonly { time: string | number }[], title: string | null): Spec {
  if (typeof rows[0].time === 'string') return { field: 'x', type: 'temporal', title, scale: { type: 'utc' } };
  return quantity('x', title, { scale: { zero: false, nice: false }, ...ungroupedYears(rows.map(xOf)) });
}

function line<Row extends { time: string | number }>(
  rows: readonly Row[],
  y: (row: Row) => number,
  title: string,
  mark: Spec,
): Spec {
  const values = rows.map((row) => ({ x: xOf(row), y: y(row), origin: 'origin' in row ? row.origin : 0 }));
  return {
    data: { values },
    mark: { type: 'line', strokeWidth: 1.2, ...mark },
    encoding: { y: quantity('y', title), detail: { field: 'origin' } },
  };
}

/** The median, within the interval and the first two quantiles if there are any. */
function fan(rows: readonly ForecastRow[], title: string): Spec[] {
  const band = (ends: (row: ForecastRow) => readonly number[]): Spec => ({
    data: {
      values: rows.map((row) => ({
        x: xOf(row),
        y: ends(row)[0],
        y2: ends(row)[1],
        origin: 'origin' in row ? row.origin : 0,
      })),
    },
    mark: { type: rows.length > 1 ? 'area' : 'rule', color: BLUE, opacity: 0.2, strokeWidth: 8 },
    encoding: { y: quantity('y', title), y2: { field: 'y2' }, detail: { field: 'origin' } },
  });
  const inner = rows[0].quantiles.length > 1 ? [band(({ quantiles }) => quantiles)] : [];
  return [
    band(({ lower, upper }) => [lower, upper]),
    ...inner,
    line(rows, ({ median }) => median, title, { color: BLUE, strokeWidth: 1.8, point: rows.length === 1 }),
  ];
}

export interface Titles {
  readonly series: string;
  readonly time: string | null;
  readonly target: string;
  readonly interval: string;
}

function withHistory(
  history: readonly ComponentRow[],
  rows: number,
  { time, target }: Titles,
  layers: readonly Spec[],
): Spec {
  const shown = history.slice(-Math.min(MOST_POINTS, Math.max(SHOWN.rows, rows)));
  return {
    ...WIDE,
    encoding: { x: timeAxis(shown, time) },
    layer: [...layers, line(shown, ({ value }) => value, target, { color: INK })],
  };
}

export function fanChart(history: readonly ComponentRow[], forecast: readonly ForecastRow[], titles: Titles): Spec {
  const spec = withHistory(history, SHOWN.horizons * forecast.length, titles, fan(forecast, titles.target));
  return panel(`Forecast of ${titles.series}`, `The median, with its 50% and ${titles.interval} intervals`, spec);
}

export function backtestChart(history: readonly ComponentRow[], rows: Backtest['forecasts'], titles: Titles): Spec {
  const naive = line(rows, (row) => row.naive, titles.target, { color: GREY, strokeDash: [4, 3] });
  const spec = withHistory(history, Math.ceil(1.3 * rows.length), titles, [...fan(rows, titles.target), naive]);
  return panel(
    `Backtest of ${titles.series}`,
    [`Medians and ${titles.interval} intervals from earlier origins`, 'The seasonal naive forecast is dashed'],
    spec,
  );
}

/** A season is drawn over its last few cycles, whose `steps` are by its name, and all else over the last rows. */
export function componentCharts(
  history: readonly ComponentRow[],
  steps: Readonly<Record<string, number>>,
  titles: Titles,
): Spec[] {
  const chart = (name: string, y: (row: ComponentRow) => number, most = MOST_POINTS): Spec => {
    const shown = history.slice(-Math.min(MOST_POINTS, Math.ceil(most)));
    const layer = [line(shown, y, titles.target, { color: BLUE })];
    return panel(name, titles.series, { height: 140, encoding: { x: timeAxis(shown, titles.time) }, layer });
  };
  const [{ seasons, inputs }] = history;
  return [
    chart('Trend', ({ trend }) => trend),
    ...Object.keys(seasons).map((name) =>
      chart(`Season: ${name}`, (row) => row.seasons[name], 6 * (steps[name] ?? Infinity)),
    ),
    ...Object.keys(inputs).map((name) => chart(`Input: ${name}`, (row) => row.inputs[name])),
    chart('Remainder', ({ remainder }) => remainder),
  ];
}
