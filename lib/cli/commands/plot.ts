import { pickPoints } from '../../data/arrays.js';
import { Header } from '../../data/cells/names.js';
import { loadRows } from '../../data/files/open.js';
import { count } from '../../data/words.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { calibrationCharts, predictedCharts } from '../charts/accuracy.js';
import { type ChartName, type Spec, spread } from '../charts/chart.js';
import { fieldCharts } from '../charts/field.js';
import { fitCharts, MOST_TARGETS } from '../charts/fit.js';
import { type Page, renderHtml, renderSvg } from '../charts/render.js';
import { progressChart } from '../charts/search.js';
import { correlationChart, relevanceChart } from '../charts/summaries.js';
import { type Input, inputsOf, targetsOf } from '../data/encode.js';
import { forecast } from '../models/forecast.js';
import { type Relevance, relevanceOf } from '../models/relevance.js';
import { isModelFile, openModel, type Saved, schemaOf } from '../models/saved.js';
import { refuseFittingFlags, type Study, type StudySettings, studyByFolds, studySaved } from '../models/study.js';
import { baselineOf, scoresOf } from '../models/validation.js';
import { deliver, printResult, requireWritable } from '../output.js';
import { isStudy, type ReportFlags, studyPage } from '../search/report.js';
import { readOutcomes } from '../search/trials.js';
import { statusOf, warn, withProgress, withWarnings } from '../terminal.js';
import { BASELINE, type EvaluateFlags, scoreTable } from './evaluate.js';
import { describeEncodings } from './fit.js';
import { correlationsOf } from './info.js';

export type PlotFlags = EvaluateFlags &
  ReportFlags & {
    out: string;
    chart?: ChartName;
    along?: string;
    row?: number;
    maximize?: boolean;
  };

type Settings = PlotFlags & StudySettings;

/** A model, and forecasts of rows if there are any. `unseen` is false if it was fitted to those. */
interface Subject {
  readonly saved: Saved;
  readonly study?: Study;
  readonly unseen: boolean;
}

const MOST_SLICES = 4;

async function studyTraining(saved: Saved): Promise<Study | undefined> {
  if (!saved.training) return undefined;
  const schema = schemaOf(saved);
  const rows = spread(saved.training.X.shape[0]);
  const [X, Y] = [pickPoints(saved.training.X, rows), pickPoints(saved.training.Y, rows)];
  const forecasts = {
    model: await forecast(saved.model, X, warn),
    baseline: baselineOf(Y, schema.classes, rows.length),
  };
  return {
    data: { X, Y, schema },
    forecasts,
    caption: `${count(rows.length, 'training row')}, which flatter the model`,
  };
}

async function subjectOf(first: string, second: string | undefined, settings: Settings): Promise<Subject> {
  if (second === undefined && !(await isModelFile(first))) {
    const study = await studyByFolds(first, settings);
    const { data, choice } = study;
    const model = await withProgress('Fitting', (report) => choice.fit(data, (progress) => report(statusOf(progress))));
    return { saved: { model, type: choice.type, points: data.X, training: data }, study, unseen: true };
  }
  refuseFittingFlags(settings);
  const saved = await openModel(first);
  if (second === undefined) return { saved, study: await studyTraining(saved), unseen: false };
  return { saved, study: await studySaved(saved, second, settings), unseen: true };
}

/** The column asked for, or the most relevant: a few for one target, and one for several. */
function slicesOf(inputs: readonly Input[], relevance: readonly Relevance[], most: number, along?: string): Input[] {
  const header = new Header(
    'The model',
    inputs.map(({ name }) => name),
  );
  if (along !== undefined) return [inputs[header.positionOf(along)]];
  const ranked = relevance.length > 0 ? relevance.map(({ column }) => inputs[header.positionOf(column)]) : inputs;
  return ranked.slice(0, most);
}

async function modelPage({ saved, study, unseen }: Subject, { chart, along, row = 1 }: Settings): Promise<Page> {
  const { model, type } = saved;
  const schema = study?.data.schema ?? schemaOf(saved);
  const [inputs, targets] = [inputsOf(schema), targetsOf(schema)];
  const points = saved.points ?? study?.data.X;
  const relevance = points ? await relevanceOf(model, schema, points) : [];
  const correlations = correlationsOf(model);
  const isField = Boolean(schema.field?.length);
  if (targets.length > MOST_TARGETS) warn(`Only the first ${MOST_TARGETS} targets have charts of their own.`);

  const makers: Partial<Record<ChartName, () => Spec[] | Promise<Spec[]>>> = {
    field: () => (study && isField ? fieldCharts(study, schema.target, row) : []),
    async fit() {
      if (!points || isField) return [];
      const slices = slicesOf(inputs, relevance, chart || schema.targets ? 1 : MOST_SLICES, along);
      const source = { model, schema, points, examples: study?.data };
      return (await Promise.all(slices.map((input) => fitCharts(source, input)))).flat();
    },
    predicted: () => (study ? predictedCharts(study) : []),
    calibration: () => (study ? calibrationCharts(study) : []),
    relevance: () => (relevance.length > (chart ? 0 : 1) ? [relevanceChart(relevance)] : []),
    correlations: () => (correlations ? [correlationChart(correlations, targets)] : []),
  };
  const charts: Spec[] = [];
  for (const [name, make] of Object.entries(makers)) if (!chart || chart === name) charts.push(...(await make()));
  if (charts.length === 0) {
    const remedy = study ? 'Leave out --chart to see those it has' : 'Its file has no rows, so add a table after it';
    throw invalidOption(`This ${type} has no ${chart ? `${chart} chart` : 'charts'}. ${remedy}.`);
  }
  const scores = study && unseen ? scoresOf(study.data.Y, schema, study.forecasts) : [];
  return {
    title: `${targets.join(', ')}, from ${count(inputs.length, 'column')}`,
    notes: [
      scores.length > 0 ? `${type}, scored on ${study?.caption}. ${BASELINE}` : `${type}.`,
      ...describeEncodings(schema),
      ...model.report.warnings,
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
