// Forecasts from rolling origins, each by a model that has seen nothing after it.

import { meanOf } from '../data/statistics.js';
import { count } from '../data/words.js';
import { invalidOption } from '../errors.js';
import { type FitContext, scoped } from '../gp/context.js';
import { LEAST_ROWS } from './fitting.js';
import { sliceHistory } from './history.js';
import { forecastReader, momentOf } from './insight.js';
import { naiveError, naiveForecast } from './naive.js';
import { fitPanel, type Panel, type Source } from './panel.js';
import { formatTime } from './reading.js';
import type { Backtest, ForecastErrors } from './results.js';

const FOLDS = 5;

/** The row at which the last `count` different times begin. */
function startOfLast(times: Float64Array, count: number): number {
  let [row, left] = [times.length, count];
  for (; row > 0 && (left > 0 || times[row - 1] === times[row]); row--) if (times[row - 1] !== times[row]) left--;
  return row;
}

function errorsOf(errors: Float64Array, scales: readonly number[]): ForecastErrors {
  const scaled = errors.map((error, i) => Math.abs(error) / scales[i]).filter(Number.isFinite);
  return {
    mae: meanOf(errors.map(Math.abs)),
    rmse: Math.sqrt(meanOf(errors.map((error) => error ** 2))),
    mase: scaled.length > 0 ? meanOf(scaled) : 0,
  };
}

/** By default there are five folds, or fewer so that the longest series keeps half of its rows. */
export async function backtest(
  panel: Panel,
  options: { horizon: number; folds?: number; level?: number },
  context: FitContext,
): Promise<Backtest> {
  const { layout, members } = panel;
  const longest = [...members.values()].reduce(
    (most, { model }) => Math.max(most, new Set(model.history.times).size),
    0,
  );
  const { horizon, folds = Math.max(1, Math.min(FOLDS, Math.floor(longest / 2 / horizon))) } = options;
  if (longest < folds * horizon + LEAST_ROWS) {
    throw invalidOption(
      `${count(folds, 'fold')} of ${count(horizon, 'step')} need ${folds * horizon + LEAST_ROWS} rows, but there are ${longest}. Lower options.folds or options.horizon.`,
    );
  }
  const [read, onFold] = [forecastReader(options.level), context.counting(longest)];
  const [forecasts, scales]: [Backtest['forecasts'], number[]] = [[], []];
  for (let fold = folds; fold > 0; fold--) {
    const sources = new Map<string, Source>();
    for (const [
      label,
      {
        key,
        model: { history },
      },
    ] of members) {
      const [begin, end] = [fold, fold - 1].map((back) => startOfLast(history.times, back * horizon));
      if (begin >= LEAST_ROWS)
        sources.set(label, {
          key,
          history: sliceHistory(history, 0, begin),
          coming: sliceHistory(history, begin, end),
        });
    }
    for (const member of (await scoped(context, (own) => fitPanel(sources, panel, own))).members.values()) {
      const { model, coming } = member;
      const [{ structure }, outcomes] = [model.fit, await model.forecast(coming, context.signal)];
      const [naive, scale] = [
        naiveForecast(structure, model.history, coming.times),
        naiveError(structure, model.history),
      ];
      for (const [i, time] of coming.times.entries()) {
        forecasts.push({
          origin: formatTime(layout, model.last),
          ...read(momentOf(layout, member, time), outcomes[i]),
          value: coming.y[i],
          naive: naive[i],
        });
        scales.push(scale);
      }
    }
    onFold();
  }
  const [own, naive] = (['median', 'naive'] as const).map((name) =>
    errorsOf(
      Float64Array.from(forecasts, (row) => row.value - row[name]),
      scales,
    ),
  );
  const loses = own.mae > naive.mae && own.mase >= naive.mase;
  return {
    horizon,
    folds,
    ...own,
    coverage: forecasts.filter(({ lower, value, upper }) => lower <= value && value <= upper).length / forecasts.length,
    naive,
    forecasts,
    warnings: loses
      ? ['The seasonal naive forecast, which repeats the last season or value, did better from these origins.']
      : [],
  };
}
