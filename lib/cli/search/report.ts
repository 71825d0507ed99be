// What `plot` makes of a study.

import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { text } from 'node:stream/consumers';
import type { Choices, NumericRange } from '../../bayesopt/axes.js';
import { couldBeStudy } from '../../bayesopt/study/events.js';
import { isRemote } from '../../bayesopt/study/store.js';
import { Study } from '../../bayesopt/study/study.js';
import type { StudyTrial } from '../../bayesopt/study/view.js';
import { rounded } from '../../data/words.js';
import { invalidInput, invalidOption } from '../../errors.js';
import type { Spec } from '../charts/chart.js';
import type { Page } from '../charts/render.js';
import { curvesChart, type Goal, importanceChart, paretoChart, progressChart, sliceChart } from '../charts/search.js';
import { type TlsFlags, tlsOf } from '../tls.js';
import { settingText, tally, valuesOf } from './summary.js';

export interface ReportFlags extends TlsFlags {
  name?: string;
  chart?: string;
}

const MOST = { slices: 12, rows: 10, columns: 10, objectives: 4 };

export async function isStudy(store: string): Promise<boolean> {
  if (isRemote(store)) return true;
  if (!(await stat(store).catch(() => undefined))?.isFile()) return false;
  const start = await text(createReadStream(store, { end: 255 })).catch(() => '');
  return start.trim().length > 1 && !/^\s*\{\s*\n/.test(start) && couldBeStudy(start);
}

async function pageOf(study: Study, title: string, chart?: string): Promise<Page> {
  const { space } = study;
  const directions = [study.direction].flat();
  const several = directions.length > 1;
  const goals = directions.map(
    (direction, index): Goal => ({
      index,
      name: several ? `value ${index + 1}` : 'value',
      maximize: direction === 'maximize',
    }),
  );
  const shown = goals.slice(0, MOST.objectives);
  const trials = (await study.trials()) as StudyTrial[];
  const finished = (await study.finished()) as StudyTrial[];
  if (finished.length === 0)
    throw invalidInput(`The study has ${tally(trials)}, and none has a feasible result. Run some more.`);
  const rankedBy = (goal: Goal, list: readonly StudyTrial[]) =>
    list.toSorted((a, b) => (goal.maximize ? -1 : 1) * (valuesOf(a)[goal.index] - valuesOf(b)[goal.index]));
  const leaders = rankedBy(goals[0], several ? ((await study.paretoSet()) as StudyTrial[]) : finished);

  const parameters = (Array.isArray(space) ? {} : space) as Record<string, Partial<Choices & NumericRange>>;
  const names = Object.keys(Array.isArray(space) ? space[0] : space);
  const importance: Record<string, number>[] = [];
  for (const { index } of finished.length > 1 ? shown : [])
    importance.push(await study.importance({ objective: index }));
  const foremost = (goal: Goal, most: number) =>
    names.toSorted((a, b) => (importance[goal.index]?.[b] ?? 0) - (importance[goal.index]?.[a] ?? 0)).slice(0, most);
  const byId = new Map(finished.map((trial) => [trial.id, trial]));

  const makers: Record<string, () => Spec[]> = {
    pareto: () =>
      shown.flatMap((across, i) => shown.slice(i + 1).map((up) => paretoChart(finished, leaders, [across, up]))),
    progress: () =>
      shown.map(({ index, name, maximize }) =>
        progressChart(
          trials.map((trial) => (byId.has(trial.id) ? valuesOf(trial)[index] : 'failed')),
          name,
          maximize,
          0,
        ),
      ),
    importance: () => importance.map((shares, m) => importanceChart(shares, goals[m])),
    curves: () => curvesChart(trials, goals[0], several ? undefined : leaders[0]),
    slices: () =>
      shown.flatMap((goal) =>
        foremost(goal, MOST.slices / shown.length).flatMap((name) =>
          sliceChart(name, parameters[name] ?? {}, finished, goal, rankedBy(goal, finished)[0]),
        ),
      ),
  };
  const charts = Object.entries(makers).flatMap(([name, make]) => (!chart || chart === name ? make() : []));
  if (charts.length === 0)
    throw invalidOption(`This study has no ${chart} chart. Leave out --chart to see those it has.`);

  const columns = foremost(goals[0], MOST.columns);
  const row = (trial: StudyTrial) => [
    String(trial.id),
    ...valuesOf(trial).map((x) => rounded(x)),
    ...columns.map((name) => settingText(trial.params[name])),
  ];
  const failure = trials.findLast(({ error }) => error);
  return {
    title,
    notes: [
      `${tally(trials)}.`,
      ...(failure ? [`The last failure was trial ${failure.id}: ${failure.error}`] : []),
      several
        ? `The table has ${Math.min(leaders.length, MOST.rows)} of the ${leaders.length} trials on the Pareto front.`
        : 'The table has the best trials.',
    ],
    tables: [[['trial', ...goals.map(({ name }) => name), ...columns], ...leaders.slice(0, MOST.rows).map(row)]],
    charts,
  };
}

export async function studyPage(store: string, flags: ReportFlags): Promise<Page> {
  const study = await Study.open(store, { name: flags.name, tls: await tlsOf(flags) });
  return pageOf(study, flags.name ?? basename(store), flags.chart).finally(() => study.close());
}
