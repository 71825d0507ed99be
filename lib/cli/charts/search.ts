// Charts of a search: its progress, its parameters, its learning curves and its Pareto front.

import type { Choices, NumericRange } from '../../bayesopt/axes.js';
import type { StudyTrial } from '../../bayesopt/study/view.js';
import { count, rounded } from '../../data/words.js';
import { settingText, valuesOf } from '../search/summary.js';
import type { Outcome } from '../search/trials.js';
import { BLUE, dots, extent, GREY, INK, label, panel, quantity, type Spec, spread } from './chart.js';

const ORANGE = '#c05621';
const MOST = { bars: 20, curves: 150, steps: 100 };

/** One of a search's objectives. */
export interface Goal {
  readonly index: number;
  readonly name: string;
  readonly maximize?: boolean;
}

/** A logarithm shows the late, small gains of a loss that spans decades. */
function valueAxis(field: string, { name, maximize }: Omit<Goal, 'index'>, values: readonly number[]): Spec {
  const [low, high] = extent(values);
  return quantity(field, name, { scale: low > 0 && !maximize && high > 100 * low ? { type: 'log' } : { zero: false } });
}

/** `first` is the number of the first trial. */
export function progressChart(outcomes: readonly Outcome[], name: string, maximize = false, first = 1): Spec {
  let best = maximize ? -Infinity : Infinity;
  const values = outcomes.flatMap((y, i) => {
    if (typeof y !== 'number') return [];
    best = maximize ? Math.max(best, y) : Math.min(best, y);
    return { x: i + first, y, best };
  });
  const without = outcomes.length - values.length;
  const subtitle = [
    `Each trial, and the ${maximize ? 'highest' : 'lowest'} so far: ${rounded(best, 4)} at trial ${values.find(({ y }) => y === best)?.x}`,
    ...(without > 0 ? [`${count(without, 'trial')} with no result`] : []),
  ];
  const y = (field: string) =>
    valueAxis(
      field,
      { name, maximize },
      values.map((value) => value.y),
    );
  return panel('Progress of the search', subtitle, {
    width: 480,
    data: { values },
    encoding: { x: quantity('x', 'Trial', { axis: { tickMinStep: 1 } }) },
    layer: [
      { mark: { type: 'line', interpolate: 'step-after', color: BLUE, strokeWidth: 2.5 }, encoding: { y: y('best') } },
      { mark: dots(values.length), encoding: { y: y('y') } },
    ],
  });
}

export function importanceChart(importance: Readonly<Record<string, number>>, goal: Goal): Spec {
  const ranked = Object.entries(importance).sort(([, a], [, b]) => b - a);
  const values = ranked.slice(0, MOST.bars).map(([parameter, share]) => ({ parameter, share }));
  return panel('Importance', `How much each parameter moves the model of ${goal.name}`, {
    width: 320,
    height: Math.min(280, 36 * values.length),
    data: { values },
    mark: { type: 'bar', color: BLUE },
    encoding: {
      x: quantity('share', 'Share', { scale: { zero: true }, axis: { format: '%' } }),
      y: label('parameter', null),
    },
  });
}

/** The finished trials along one parameter. `best` is marked. */
export function sliceChart(
  name: string,
  { choices, log }: Partial<Choices & NumericRange>,
  trials: readonly StudyTrial[],
  goal: Goal,
  best: StudyTrial,
): Spec[] {
  const having = trials.filter(({ params }) => Object.hasOwn(params, name));
  if (having.length === 0) return [];
  const labelled = choices !== undefined || having.some(({ params }) => typeof params[name] !== 'number');
  const datum = (trial: StudyTrial) => ({
    x: labelled ? settingText(trial.params[name]) : trial.params[name],
    y: valuesOf(trial)[goal.index],
  });
  const values = spread(having.length).map((i) => datum(having[i]));
  const x = labelled
    ? label('x', name, {
        axis: { labelAngle: values.every((value) => String(value.x).length < 9) ? 0 : -30 },
        scale: choices ? { domain: choices.map(settingText) } : {},
      })
    : quantity('x', name, log ? { scale: { type: 'log' }, axis: { tickCount: 3, grid: false } } : {});
  const subtitle =
    having.length < trials.length
      ? `In ${having.length} of ${count(trials.length, 'complete trial')}`
      : `In ${count(trials.length, 'complete trial')}`;
  const ring = {
    data: { values: having.includes(best) ? [datum(best)] : [] },
    mark: { type: 'point', color: ORANGE, size: 130, strokeWidth: 2 },
  };
  return [
    panel(name, `${subtitle}${having.includes(best) ? '; the best is ringed' : ''}`, {
      width: 250,
      height: 190,
      encoding: {
        x: x,
        y: valueAxis(
          'y',
          goal,
          trials.map((trial) => valuesOf(trial)[goal.index]),
        ),
      },
      layer: [{ data: { values }, mark: dots(values.length) }, ring],
    }),
  ];
}

/** What the trials reported as they ran. */
export function curvesChart(trials: readonly StudyTrial[], goal: Goal, best?: StudyTrial): Spec[] {
  const reporting = trials.filter(({ reports, id }) => reports.length > 0 && id !== best?.id);
  const shown = [...spread(reporting.length, MOST.curves).map((i) => reporting[i]), ...(best ? [best] : [])];
  const values = shown.flatMap(({ id, status, reports }) => {
    const kept = new Set([...spread(reports.length, MOST.steps), reports.length - 1]);
    const kind = id === best?.id ? 'best' : status === 'pruned' ? 'pruned' : 'other';
    return reports.flatMap(({ step, value }, i) => (kept.has(i) && value !== null ? [{ id, kind, step, value }] : []));
  });
  if (values.length === 0) return [];
  const colours = { domain: ['best', 'other', 'pruned'], range: [ORANGE, BLUE, GREY] };
  const of = (kind: string) => values.filter((value) => value.kind === kind);
  const stops = of('pruned').filter(({ id }, i, all) => all[i + 1]?.id !== id);
  return [
    panel(
      'Learning curves',
      `${count(trials.filter(({ status }) => status === 'pruned').length, 'trial')} of ${trials.length} stopped early, at the dots`,
      {
        encoding: {
          x: quantity('step', 'Step'),
          y: valueAxis(
            'value',
            goal,
            values.map(({ value }) => value),
          ),
          detail: { field: 'id' },
          color: label('kind', null, { scale: colours }),
        },
        layer: [
          { data: { values: [...of('other'), ...of('pruned')] }, mark: { type: 'line', strokeWidth: 1, opacity: 0.6 } },
          { data: { values: stops }, mark: { type: 'circle', size: 30, opacity: 1 } },
          { data: { values: of('best') }, mark: { type: 'line', strokeWidth: 3 } },
        ],
      },
    ),
  ];
}

/** Two objectives against each other. With more than two, the front is no line. */
export function paretoChart(
  trials: readonly StudyTrial[],
  front: readonly StudyTrial[],
  [across, up]: readonly Goal[],
): Spec {
  const datum = (trial: StudyTrial) => ({ x: valuesOf(trial)[across.index], y: valuesOf(trial)[up.index] });
  const [all, leading] = [trials, front].map((list) => spread(list.length).map((i) => datum(list[i])));
  const axis = (field: 'x' | 'y', goal: Goal) =>
    valueAxis(
      field,
      { ...goal, name: `${goal.name} (${goal.maximize ? 'higher' : 'lower'} is better)` },
      [...all, ...leading].map((point) => point[field]),
    );
  const steps = { type: 'line', color: ORANGE, interpolate: across.maximize ? 'step-before' : 'step-after' };
  return panel('Pareto front', `${count(front.length, 'trial')} that no other beats in every objective`, {
    encoding: { x: axis('x', across), y: axis('y', up) },
    layer: [
      { data: { values: all }, mark: { ...dots(all.length), color: INK, opacity: 0.35 } },
      ...(valuesOf(trials[0]).length === 2 ? [{ data: { values: leading }, mark: steps }] : []),
      { data: { values: leading }, mark: { type: 'circle', color: ORANGE, size: 55, opacity: 1 } },
    ],
  });
}
