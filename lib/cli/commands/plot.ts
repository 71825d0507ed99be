import { Header } from '../../data/cells/names.js';
import { loadRows } from '../../data/files/open.js';
import { count } from '../../data/words.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { pickExamples } from '../../table/dataset.js';
import { importance } from '../../table/explain.js';
import type { Fitted } from '../../table/fitted.js';
import { type Input, targetsOf } from '../../table/inputs.js';
import { scoresOf } from '../../table/scores.js';
import { axesOf } from '../../table/slices.js';
import { assessModel } from '../../table/validation.js';
import { calibrationCharts, predictedCharts } from '../charts/accuracy.js';
import { type ChartName, type Spec, spread } from '../charts/chart.js';
import { fieldCharts } from '../charts/field.js';
import { fitCharts, MOST_TARGETS } from '../charts/fit.js';
import { mapCharts } from '../charts/map.js';
import { type Page, renderHtml, renderSvg } from '../charts/render.js';
import { progressChart } from '../charts/search.js';
import { correlationChart, relevanceChart } from '../charts/summaries.js';
import { BASELINE, describeChoices, describeColumns, scoreTable } from '../describe.js';
import { deliver, printResult, requireWritable } from '../output.js';
import { isStudy, type ReportFlags, studyPage } from '../search/report.js';
import { readOutcomes } from '../search/trials.js';
import {
  fitTable,
  isModelFile,
  openModel,
  readTraining,
  type Scored,
  scoreFolds,
  scoreSaved,
  type TableFlags,
} from '../tables.js';
import { inFlags, warn, withWarnings } from '../terminal.js';
import { correlationsOf } from './info.js';

export type PlotFlags = TableFlags &
  ReportFlags & {
    out: string;
    chart?: ChartName;
    along?: string;
    row?: number;
    maximize?: boolean;
  };

type Settings = ReturnType<typeof withWarnings<PlotFlags>>;

/** A model, and forecasts of rows if there are any. `unseen` is false if it was fitted to those. */
interface Subject {
  readonly fitted: Fitted;
  readonly scored?: Scored;
  readonly unseen: boolean;
}

const MOST_SLICES = 4;
/** The charts that need no forecasts of rows, and so no cross-validation. */
const UNSCORED: readonly (ChartName | undefined)[] = ['map', 'fit', 'relevance', 'correlations'];

async function scoreTraining(fitted: Fitted): Promise<Scored | undefined> {
  if (!fitted.training) return undefined;
  const examples = pickExamples(fitted.training, spread(fitted.training.X.shape[0]));
  const caption = `${count(examples.X.shape[0], 'training row')}, which flatter the model`;
  return { ...examples, ...(await assessModel(fitted, examples, { warn })), caption };
}

async function subjectOf(first: string, second: string | undefined, settings: Settings): Promise<Subject> {
  if (second === undefined && !(await isModelFile(first))) {
    const { table, options } = await readTraining(first, settings);
    const unseen = !UNSCORED.includes(settings.chart);
    const folds = unseen ? await scoreFolds(table, options, settings) : undefined;
    const { fitted } = await fitTable(table, options);
    return { fitted, scored: folds ?? (await scoreTraining(fitted)), unseen };
  }
  const { fitted } = await openModel(first, settings);
  const scored = await (second === undefined ? scoreTraining(fitted) : scoreSaved(fitted, second, settings));
  return { fitted, scored, unseen: second !== undefined };
}

/** The column asked for, or the most relevant: a few for one target, and one for several. */
function slicesOf(inputs: readonly Input[], ranked: readonly string[], most: number, along?: string): Input[] {
  const header = new Header(
    'The model',
    inputs.map(({ name }) => name),
  );
  const names = along === undefined ? (ranked.length > 0 ? ranked : header.names).slice(0, most) : [along];
  return names.map((name) => inputs[header.positionOf(name)]);
}

async function modelPage({ fitted, scored, unseen }: Subject, { chart, along, row = 1 }: Settings): Promise<Page> {
  const { model, type, schema, inputs, points } = fitted;
  const targets = targetsOf(schema);
  const relevance = points ? await importance(fitted, { warn }) : [];
  const correlations = correlationsOf(model);
  const isField = Boolean(schema.field?.length);
  const axes = !isField && (schema.location || chart === 'map') ? axesOf(inputs, schema.location) : undefined;
  if (targets.length > MOST_TARGETS) warn(`Only the first ${MOST_TARGETS} targets have charts of their own.`);

  const makers: Partial<Record<ChartName, () => Spec[] | Promise<Spec[]>>> = {
    field: () => (scored && isField ? fieldCharts(scored, schema.target, row) : []),
    map: () => (axes ? mapCharts(fitted, axes) : []),
    async fit() {
      if (isField) return [];
      const ranked = relevance.map(([name]) => name).filter((name) => chart || !schema.location?.includes(name));
      const most = chart || schema.targets ? 1 : axes && ranked.length === 0 ? 0 : MOST_SLICES;
      return (
        await Promise.all(slicesOf(inputs, ranked, most, along).map((input) => fitCharts(fitted, input, scored)))
      ).flat();
    },
    predicted: () => (scored ? predictedCharts(scored, schema) : []),
    calibration: () => (scored ? calibrationCharts(scored, schema) : []),
    relevance: () =>
      relevance.length > (chart ? 0 : 1)
        ? [relevanceChart(relevance.map(([column, share]) => ({ column, share })))]
        : [],
    correlations: () => (correlations ? [correlationChart(correlations, targets)] : []),
  };
  const charts: Spec[] = [];
  for (const [name, make] of Object.entries(makers)) if (!chart || chart === name) charts.push(...(await make()));
  if (charts.length === 0) {
    const remedy = scored ? 'Leave out --chart to see those it has' : 'Its file has no rows, so add a table after it';
    throw invalidOption(`This ${type} has no ${chart ? `${chart} chart` : 'charts'}. ${remedy}.`);
  }
  const scores = scored && unseen ? scoresOf(scored, schema) : [];
  return {
    title: `${targets.join(', ')}, from ${count(inputs.length, 'column')}`,
    notes: [
      scores.length > 0 ? `${type}, scored on ${scored?.caption}. ${BASELINE}` : `${type}.`,
      ...describeColumns(schema),
      ...describeChoices(schema.choices ?? []),
      ...(schema.warnings ?? model.report.warnings).map(inFlags),
    ],
    tables: scores.map(scoreTable),
    charts,
  };
}

async function searchPage(path: string, settings: Settings): Promise<Page> {
  const [target, ...others] = settings.target ?? [];
  if (target === undefined || others.length > 0) {
    throw invalidOption('--chart progress needs one --target: the column of results.');
  }
  const table = await loadRows(path, [target], settings);
  const { outcomes } = readOutcomes(table, target, settings);
  if (!outcomes.some(Number.isFinite)) throw invalidInput(`No trial in ${table.header.source} has a result. Run some.`);
  const title = `${target}, over ${count(outcomes.length, 'trial')}`;
  return { title, notes: [], tables: [], charts: [progressChart(outcomes, target, settings.maximize)] };
}

export async function plot(first: string, second: string | undefined, flags: PlotFlags): Promise<void> {
  const { out, chart } = flags;
  const render = /\.svg$/i.test(out) ? renderSvg : /\.html?$/i.test(out) ? renderHtml : undefined;
  if (!render) throw invalidOption(`--out ${out} must end in .svg or .html.`);
  if (chart === 'progress' && second !== undefined)
    throw invalidOption('--chart progress takes a table of trials alone.');
  await requireWritable(out, [first, second]);
  const settings = withWarnings(flags);
  const page = await ((await isStudy(first))
    ? studyPage(first, flags)
    : chart === 'progress'
      ? searchPage(first, settings)
      : modelPage(await subjectOf(first, second, settings), settings));
  await deliver(out, [await render(page)]);
  printResult(flags, { out, charts: page.charts.length }, [`Drew ${count(page.charts.length, 'chart')} in ${out}.`]);
}
