import { randomInt } from 'node:crypto';
import { SPELLING_CHECKS, type SpellingOptions } from '../data/cells/reader.js';
import * as check from '../data/options.js';
import { type Cell, type Records, type Rows, readRecords } from '../data/records.js';
import { count, some } from '../data/words.js';
import { invalidOption, MatheronError } from '../errors.js';
import { FitContext } from '../gp/context.js';
import { type FitOptions, RUN_CHECKS } from '../gp/options.js';
import { RecordReader } from '../gp/record.js';
import { joinChunks } from '../io/chunks.js';
import { readSource, writeAtomically } from '../io/files.js';
import { decodeModel, encodeModel } from '../io/model-file.js';
import { blameFile } from '../io/restoring.js';
import { checkExecutor, type ExecutorOptions } from '../jobs/executor.js';
import { gather } from '../jobs/gather.js';
import { inProcess } from '../jobs/in-process.js';
import { withWarnings } from '../table/options.js';
import type { RowOf } from '../table/table-model.js';
import type { RunOptions } from '../tensor/compile.js';
import { under } from '../tensor/device.js';
import { backtest } from './backtest.js';
import { checkPeriod, decodePanel, encodePanel, TYPE } from './file.js';
import { futureOf, MAX_HORIZON } from './future.js';
import { anomaliesOf, componentsOf, forecastReader, momentOf } from './insight.js';
import { fitPanel, growPanel, type Member, type Panel, type Source, summaryOf } from './panel.js';
import { formatTime, type Layout, layoutOf, readSeries, splitRows } from './reading.js';
import type {
  Anomaly,
  Backtest,
  ComponentRow,
  ForecastReport,
  ForecastRow,
  SamplePaths,
  SeriesSummary,
} from './results.js';
import { checkZone } from './zones.js';

/** What a `Forecaster` may be told wherever it takes rows. */
export interface SeriesRowOptions extends RunOptions, SpellingOptions {
  /** Told of each warning as it arises. */
  onWarning?: (message: string) => void;
}

/** The options of `Forecaster.fit`. */
export interface ForecasterOptions<Name extends string = string>
  extends SeriesRowOptions,
    ExecutorOptions,
    Pick<FitOptions, 'seed' | 'device' | 'onProgress'> {
  /** The column to forecast. Rows that lack it are gaps or, at the end, the inputs' coming values. */
  target: Name;
  /** A column of dates or numbers; by default, the first of dates. */
  time?: Name;
  /** A column that tells several series apart. */
  series?: Name;
  /** Columns that bear on the target, and whose coming values are known. */
  inputs?: readonly Name[];
  /** Those of the inputs that are labels, even if they look like numbers. */
  categorical?: readonly Name[];
  /** Numbers of steps, or the calendar's own. Left out they are found, and with none there are none. */
  seasons?: readonly (number | 'hour' | 'day' | 'week' | 'year')[];
  /** Whose clock the seasons follow, such as `Europe/Paris`; UTC by default. Text that names no zone is read in it. */
  timeZone?: string;
  /** `false` keeps short series from borrowing from the others. */
  sharing?: boolean;
}

/** How far to look ahead. */
export interface HorizonOptions extends SeriesRowOptions {
  /** How many steps, at most 100,000. Left out, it is the times of `future`. */
  horizon?: number;
  /** The inputs' coming values. Rows with no series are for them all, and rows with no time are in order. */
  future?: Rows<Record<string, Cell>> | readonly object[];
}

/** The options of `forecast`. */
export interface ForecastOptions extends HorizonOptions {
  /** The probability between `lower` and `upper`; 0.95 by default. */
  level?: number;
  /** Further levels to give the quantiles of. */
  quantiles?: readonly number[];
}

/** The options of a `Forecaster`'s `sample`. */
export interface PathOptions extends HorizonOptions {
  /** 1 by default. */
  count?: number;
  /** Left out, every call draws afresh. */
  seed?: number;
}

/** The options of `backtest`. */
export interface BacktestOptions
  extends RunOptions,
    ExecutorOptions,
    Pick<FitOptions, 'onProgress'>,
    Pick<ForecastOptions, 'level'> {
  horizon: number;
  /** How many origins, a horizon apart: by default 5, or fewer so as to leave half of the rows before the first. */
  folds?: number;
}

const column = check.expect<string>("a column's name", (value) => typeof value === 'string');
const horizon = check.integer(1, MAX_HORIZON);
const { precision: _, ...RUN } = RUN_CHECKS;
const ROW_CHECKS = { ...SPELLING_CHECKS, onWarning: check.callback<(message: string) => void>(), signal: check.signal };
const HORIZON_CHECKS = { ...ROW_CHECKS, horizon, future: (value: unknown, name: string) => readRecords(value, name) };

const checkFit = check.options({
  ...ROW_CHECKS,
  ...RUN,
  target: column,
  time: column,
  series: column,
  inputs: check.listOf(column),
  categorical: check.listOf(column),
  seasons: check.listOf(checkPeriod),
  timeZone: checkZone,
  sharing: check.boolean,
  executor: checkExecutor,
});
const checkForecast = check.options({
  ...HORIZON_CHECKS,
  level: check.fraction,
  quantiles: check.listOf(check.fraction),
});
const checkSample = check.options({ ...HORIZON_CHECKS, count: check.integer(1), seed: check.seed });
const checkAnomalies = check.options({ level: check.fraction, signal: check.signal });
const checkBacktest = check.options({
  horizon,
  folds: check.integer(1),
  level: check.fraction,
  executor: checkExecutor,
  onProgress: RUN.onProgress,
  signal: check.signal,
});
const checkRows = check.options(ROW_CHECKS);
const checkLoad = check.options({ signal: check.signal, device: RUN.device });

/** One row in about 5,000 lies outside this interval by chance. */
const ANOMALY_LEVEL = 0.9998;

/** The recursions are the host's work on any device, so a GPU would only add copies. */
const onHost = <T>(work: () => T): T => under('cpu', work);

type Reading = ReturnType<typeof withWarnings>;

function sourcesOf(records: Records, layout: Layout, reading: Reading, panel?: Panel): Map<string, Source> {
  const next = (label: string) =>
    (panel?.members.get(label)?.model.last ?? panel?.failed.get(label)?.history.times.at(-1) ?? -1) + 1;
  const all = [...readSeries(records, layout, reading, next)];
  return new Map(all.map(([label, rows]) => [label, { key: rows.key, ...splitRows(rows, layout, reading) }]));
}

/**
 * Forecasts of one series or many, with honest intervals. It finds each one's step, trend, seasons and transform, and
 * sets aside its outliers and changes of level. It is immutable and safe to call concurrently.
 */
export class Forecaster {
  readonly report: ForecastReport;
  readonly #panel: Panel;

  private constructor(panel: Panel) {
    const failed = [...panel.failed.values()].map(({ key, code, message }) => ({ series: key, code, message }));
    const keys = failed.map(({ series }) => String(series));
    const lost =
      failed.length > 0
        ? [`There is no forecast for ${count(keys.length, 'series', 'series')}, ${some(keys)}. ${failed[0].message}`]
        : [];
    this.#panel = panel;
    this.report = Object.freeze({ warnings: [...panel.warnings, ...lost], failed });
  }

  /** Fits an array of objects, or an object of columns. The rows may be in any order, and have gaps. */
  static fit<Table extends object>(
    rows: Table,
    options: ForecasterOptions<keyof RowOf<Table> & string>,
  ): Promise<Forecaster>;
  static async fit(rows: unknown, options: unknown): Promise<Forecaster> {
    const [records, given] = [readRecords(rows), withWarnings(checkFit(options, 'options'))];
    const { target, seasons, sharing = true } = given;
    if (target === undefined)
      throw invalidOption(`options.target is missing. Name one of ${some(records.header.names, 40)}.`);
    const layout = layoutOf(records, { ...given, target }, given);
    const sources = sourcesOf(records, layout, given);
    return Forecaster.#built(given, (context) => fitPanel(sources, { layout, seasons, sharing }, context));
  }

  /** Opens what `save` or `toBytes` gave. */
  static async load(source: string | URL | Uint8Array | ArrayBuffer, options?: RunOptions): Promise<Forecaster> {
    const { signal } = checkLoad(options, 'options');
    const record = decodeModel(await readSource(source, signal));
    if (record.type !== TYPE)
      throw new MatheronError(
        'BAD_MODEL_FILE',
        `The file holds a ${record.type}, and not a Forecaster. Open it with loadModel.`,
      );
    const file = new RecordReader(record);
    const panel = await onHost(() => file.whole(() => decodePanel(file, signal))).catch((error) => {
      throw signal?.aborted ? signal.reason : blameFile(error);
    });
    return new Forecaster(panel);
  }

  static async #built(reading: Reading, work: (context: FitContext) => Promise<Panel>): Promise<Forecaster> {
    const run = (context: FitContext) => {
      for (const warning of reading.warnings) context.warn(warning);
      return work(context);
    };
    const made = new Forecaster(await onHost(() => FitContext.run(reading, run)));
    for (const warning of made.report.warnings) reading.warn(warning);
    return made;
  }

  /** What was found in each series. */
  get summary(): SeriesSummary[] {
    return [...this.#panel.members.values()].map((member) => summaryOf(this.#panel.layout, member));
  }

  /** @internal */
  get layout(): Layout {
    return this.#panel.layout;
  }

  /** New observations at the coming times, series by series. */
  async forecast(options?: ForecastOptions): Promise<ForecastRow[]> {
    const given = withWarnings(checkForecast(options, 'options'));
    const [timelines, read] = [
      futureOf(this.#panel, given.horizon, given.future, given),
      forecastReader(given.level, given.quantiles),
    ];
    return this.#each(given.signal, async (member, signal, k) => {
      const outcomes = timelines[k].times.length > 0 ? await member.model.forecast(timelines[k], signal) : [];
      return outcomes.map((outcome, i) => read(momentOf(this.layout, member, timelines[k].times[i]), outcome));
    });
  }

  /** Whole paths of new observations, from which totals and extremes follow. Different series' are independent. */
  async sample(options?: PathOptions): Promise<SamplePaths[]> {
    const given = withWarnings(checkSample(options, 'options'));
    const { count: paths = 1, seed = randomInt(2 ** 47) } = given;
    const timelines = futureOf(this.#panel, given.horizon, given.future, given);
    return this.#each(given.signal, async ({ key, model }, signal, k) => {
      const times = Array.from(timelines[k].times, (time) => formatTime(this.layout, time));
      if (times.length === 0) return [];
      return [
        {
          ...(key !== undefined && { series: key }),
          times,
          paths: await model.sample(timelines[k], paths, seed + 1_000_003 * k, signal),
        },
      ];
    });
  }

  /** Each row as its trend, seasons, inputs' effects and remainder. */
  async components(options?: RunOptions): Promise<ComponentRow[]> {
    return this.#each(check.runOptions(options, 'options').signal, (member, signal) =>
      componentsOf(this.layout, member, signal),
    );
  }

  /** The rows that lie outside the interval that the others give them, whose `level` is 0.9998 by default. */
  async anomalies(options?: RunOptions & Pick<ForecastOptions, 'level'>): Promise<Anomaly[]> {
    const { level = ANOMALY_LEVEL, signal } = checkAnomalies(options, 'options');
    return this.#each(signal, (member, stop) => anomaliesOf(this.layout, member, level, stop));
  }

  /** Fits afresh before each of several origins, and scores the forecasts beside the seasonal naive one. */
  async backtest(options: BacktestOptions): Promise<Backtest> {
    const given = checkBacktest(options, 'options');
    const steps = horizon(given.horizon, 'options.horizon');
    return onHost(() =>
      FitContext.run(given, (context) => backtest(this.#panel, { ...given, horizon: steps }, context)),
    );
  }

  /**
   * A new forecaster that has also seen these rows, with what was learned unchanged. Later rows take a time that does not
   * grow with the history. A new series is fitted. This one is unchanged.
   */
  async condition(
    rows: Rows<Record<string, Cell>> | readonly object[],
    options?: SeriesRowOptions,
  ): Promise<Forecaster> {
    const [records, given] = [readRecords(rows), withWarnings(checkRows(options, 'options'))];
    if (records.length === 0) return this;
    const sources = sourcesOf(records, this.layout, given, this.#panel);
    return Forecaster.#built(given, (context) => growPanel(this.#panel, sources, context));
  }

  /** Writes a file that `Forecaster.load` opens. It holds the rows. An existing file is replaced whole or not at all. */
  async save(path: string | URL): Promise<void> {
    await writeAtomically(path, encodeModel(encodePanel(this.#panel)));
  }

  /** The bytes that `save` would write. */
  async toBytes(): Promise<Uint8Array> {
    return joinChunks(encodeModel(encodePanel(this.#panel)));
  }

  async #each<T>(
    signal: AbortSignal | undefined,
    work: (member: Member, signal: AbortSignal, k: number) => Promise<T[]>,
  ): Promise<T[]> {
    return (
      await onHost(() => gather([...this.#panel.members.values()], work, { lanes: inProcess.lanes, signal }))
    ).flat();
  }
}
