import { loadRows } from '../../data/files/open.js';
import type { ReadOptions } from '../../data/files/settings.js';
import { aligned, count, percent, rounded } from '../../data/words.js';
import { invalidOption } from '../../errors.js';
import { Forecaster, type ForecasterOptions } from '../../forecast/forecaster.js';
import type { Backtest, ForecastRow, Moment, SeriesSummary } from '../../forecast/results.js';
import type { Page } from '../charts/render.js';
import { backtestChart, componentCharts, fanChart } from '../charts/series.js';
import { deliver, formatCsv, type OutputFlags, printResult, requireWritable } from '../output.js';
import { printable, warn, withProgress, withWarnings } from '../terminal.js';

type Lists = Partial<Record<'inputs' | 'categorical' | 'seasons', string[]>>;

export interface ForecastFlags
  extends ReadOptions,
    OutputFlags,
    Lists,
    Pick<ForecasterOptions, 'target' | 'time' | 'series' | 'timeZone'> {
  horizon?: number;
  future?: string;
  level?: number;
  quantiles?: number[];
  backtest?: boolean;
  folds?: number;
  out?: string;
  plot?: string;
}

/** The most series that are described or drawn one by one. */
const MOST_SHOWN = 6;

function describeSeries({ series, rows, step, seasons, transform, shifts, outliers, closes }: SeriesSummary): string {
  const found = [
    count(rows, 'row'),
    `step: ${step}`,
    seasons.length > 0 ? `seasons: ${seasons.map(({ name }) => name).join(', ')}` : 'no season',
    ...(transform === 'none' ? [] : [`transform: ${transform}`]),
    ...(shifts.length > 0 ? [`a new level from ${shifts.join(' and ')}`] : []),
    ...(outliers > 0 ? [count(outliers, 'outlier')] : []),
    ...(closes ? ['closed at times'] : []),
  ];
  return `${series === undefined ? '' : `${series}: `}${found.join('; ')}.`;
}

function scoreTable({ folds, horizon, coverage, naive, ...own }: Backtest): string[][] {
  const row = (name: string, { mae, rmse, mase }: Backtest['naive']) => [
    name,
    ...[mae, rmse, mase].map((value) => rounded(value, 4)),
  ];
  return [
    [`${count(folds, 'origin')}, ${count(horizon, 'step')} ahead`, 'MAE', 'RMSE', 'MASE', 'Coverage'],
    [...row('Forecast', own), percent(coverage)],
    [...row('Seasonal naive', naive), ''],
  ];
}

async function pageOf(
  model: Forecaster,
  flags: ForecastFlags,
  forecast: readonly ForecastRow[],
  scores?: Backtest,
): Promise<Page> {
  const [{ time = null, target }, history, shown] = [
    model.layout,
    await model.components(),
    model.summary.slice(0, MOST_SHOWN),
  ];
  const charts = shown.flatMap(({ series, seasons }) => {
    const own = <Row extends Moment>(rows: readonly Row[] = []) => rows.filter((row) => row.series === series);
    const titles = {
      series: series === undefined ? target : `${target}, ${series}`,
      time,
      target,
      interval: `${rounded(100 * (flags.level ?? 0.95))}%`,
    };
    const [past, coming, tested] = [own(history), own(forecast), own(scores?.forecasts)];
    const steps = Object.fromEntries(seasons.map(({ name, steps: length }) => [name, length]));
    return [
      ...(coming.length > 0 ? [fanChart(past, coming, titles)] : []),
      ...(tested.length > 0 ? [backtestChart(past, tested, titles)] : []),
      ...(/\.svg$/i.test(flags.plot ?? '') ? [] : componentCharts(past, steps, titles)),
    ];
  });
  return {
    title: `Forecast of ${target}`,
    notes: [...shown.map(describeSeries), ...model.report.warnings],
    tables: scores ? [scoreTable(scores)] : [],
    charts,
  };
}

export async function forecast(path: string, flags: ForecastFlags): Promise<void> {
  const {
    target,
    time,
    series,
    timeZone,
    decimal,
    dateOrder,
    horizon,
    level,
    quantiles = [],
    out,
    plot,
    folds,
  } = flags;
  if (plot !== undefined && !/\.(svg|html?)$/i.test(plot))
    throw invalidOption(`--plot ${plot} must end in .svg or .html.`);
  for (const file of [out, plot]) if (file !== undefined) await requireWritable(file, [path, flags.future]);
  const table = await withProgress('Reading', () => loadRows(path, [target], withWarnings(flags)), path !== '-');
  const [inputs, categorical] = [flags.inputs, flags.categorical].map((names) => names && table.header.listed(names));
  const future =
    flags.future === undefined
      ? undefined
      : ((await loadRows(flags.future, inputs ?? [], withWarnings(flags))) as never);
  const names = flags.seasons?.flatMap((list) => list.split(',')).filter((name) => name !== 'none');
  const seasons = names?.map((name) =>
    Number.isNaN(Number(name)) ? name : Number(name),
  ) as ForecasterOptions['seasons'];
  const reading = { decimal, dateOrder, onWarning: warn };

  const model = await withProgress('Fitting', (report) =>
    Forecaster.fit(table as never as Record<string, never>[], {
      ...{ target, time, series, inputs, categorical, seasons, timeZone, ...reading },
      onProgress: ({ iteration }) => report(`${count(iteration, 'series', 'series')} done`),
    }),
  );
  const rows = await model.forecast({ horizon, future, level, quantiles, ...reading });
  const steps = horizon ?? Math.max(1, rows.filter((row) => row.series === rows[0].series).length);
  const scores =
    flags.backtest || folds
      ? await withProgress('Backtesting', () => model.backtest({ horizon: steps, folds, level }))
      : undefined;
  for (const warning of scores?.warnings ?? []) warn(warning);
  if (plot !== undefined) {
    const { renderHtml, renderSvg } = await import('../charts/render.js');
    const page = await pageOf(
      model,
      flags,
      await model.forecast({ horizon, future, level, quantiles: [0.25, 0.75], ...reading }),
      scores,
    );
    await deliver(plot, [await (/\.svg$/i.test(plot) ? renderSvg(page, 1) : renderHtml(page))]);
  }

  if (flags.json && out === undefined)
    return printResult(flags, { summary: model.summary, forecast: rows, backtest: scores }, []);
  const keys = [model.layout.time ?? 'step', ...(series === undefined ? [] : [series])];
  const heading = [
    ...keys,
    ...['mean', 'sd', 'median', 'lower', 'upper', ...quantiles.map((p) => `q${p}`)].map((name) => `${target}_${name}`),
  ];
  const cells = rows.map((row) => [
    ...[row.time, row.series ?? ''].slice(0, keys.length),
    ...[row.mean, row.sd, row.median, row.lower, row.upper, ...row.quantiles].map((value) =>
      Number(value.toPrecision(7)),
    ),
  ]);
  // A person at a terminal gets columns, and anything else CSV. What was found goes beside them, and not among them.
  if (out === undefined && process.stdout.isTTY)
    console.log(printable(aligned([heading, ...cells.map((row) => row.map(String))]).join('\n')));
  else await deliver(out, [flags.json ? `${JSON.stringify(rows)}\n` : formatCsv([heading, ...cells])]);
  const { summary } = model;
  const found =
    summary.length > MOST_SHOWN
      ? [`Forecast ${count(summary.length, 'series', 'series')}.`]
      : summary.map(describeSeries);
  console.error(printable([...found, ...(scores ? aligned(scoreTable(scores)) : [])].join('\n')));
}
