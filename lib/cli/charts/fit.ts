// The fit along one column, with the others held at typical values.

import { joinValues, type Shaped } from '../../data/arrays.js';
import { DAY_MS } from '../../data/cells/dates.js';
import { bulkOf } from '../../data/statistics.js';
import { pickExamples } from '../../table/dataset.js';
import type { Fitted } from '../../table/fitted.js';
import { latentOf } from '../../table/forecast.js';
import { type Examples, type Input, targetsOf, valuesOf } from '../../table/inputs.js';
import { numberPredictor } from '../../table/results.js';
import { commonest, sweep } from '../../table/slices.js';
import { warn } from '../terminal.js';
import { BLUE, dots, fraction, label, panel, quantity, type Spec, spread, ungroupedYears } from './chart.js';

const STEPS = 400;
const MOST_CATEGORIES = 30;
const MOST_CLASSES = 10;
export const MOST_TARGETS = 12;

function stepsAlong(input: Input, values: Float64Array): number[] {
  if (input.kind === 'category')
    return commonest(values)
      .slice(0, MOST_CATEGORIES)
      .sort((a, b) => a - b);
  const { low, high } = bulkOf(values.filter(Number.isFinite));
  return Array.from({ length: STEPS + 1 }, (_, i) => low + ((high - low) * i) / STEPS);
}

function axisOf(input: Input, steps: readonly number[]): { x: Spec; at(value: number): string | number } {
  const { kind, name } = input;
  if (kind === 'category')
    return { x: label('x', name, { axis: { labelAngle: -30 } }), at: (k) => input.categories[k] || '(missing)' };
  if (kind === 'number')
    return {
      x: quantity('x', name, { scale: { zero: false, nice: false }, ...ungroupedYears(steps) }),
      at: (value) => value,
    };
  return { x: { field: 'x', type: 'temporal', title: name, scale: { type: 'utc' } }, at: (days) => days * DAY_MS };
}

/** Partial residuals: each observation, less what the model puts down to its other columns, on the model's own scale. */
async function adjusted(fitted: Fitted, points: Shaped, input: Input, examples?: Examples) {
  const d = points.shape[1];
  const isKnown = (i: number) => !examples?.X.data.subarray(i * d, (i + 1) * d).includes(Number.NaN);
  const isShown = (i: number) =>
    isKnown(i) && !(input.kind !== 'category' && input.flagged && examples?.X.data[i * d + input.start + 1]);
  const rows = spread(examples?.X.shape[0] ?? 0).filter(isShown);
  if (!examples || rows.length === 0) return { along: [], y: [] };
  const { X, Y } = pickExamples(examples, rows);
  const along = valuesOf(X, input);
  const meanAt = async (at: Shaped) => (await latentOf(fitted.model).predict(at, { variance: false })).mean;
  const [own, held] = [await meanAt(X), await meanAt(sweep(fitted.inputs, points, new Map([[input, along]])))];
  const { forward, inverse } = fitted.warp;
  return { along: [...along], y: Y.data.map((y, at) => inverse(forward(y) - own[at] + held[at])) };
}

/** A chart for each target, or one of the classes' probabilities. */
export async function fitCharts(fitted: Fitted, input: Input, examples?: Examples): Promise<Spec[]> {
  const { inputs, schema, points = examples?.X } = fitted;
  if (!points) return [];
  const steps = stepsAlong(input, joinValues(valuesOf(points, input), valuesOf(examples?.X ?? points, input)));
  const forecast = await fitted.forecast(sweep(inputs, points, new Map([[input, steps]])), { warn });
  const { x, at } = axisOf(input, steps);
  const [discrete, alone] = [input.kind === 'category', inputs.length === 1];
  const held = alone ? [] : ['Other columns are held at typical values'];
  const { classes, target } = schema;
  if (classes) {
    const values = classes
      .slice(0, MOST_CLASSES)
      .flatMap((name, k) => steps.map((step, i) => ({ x: at(step), y: forecast.mean[i * classes.length + k], name })));
    const encoding = { x, y: fraction('y', 'Probability'), color: label('name', target) };
    const shown = classes.length > MOST_CLASSES ? [`The first ${MOST_CLASSES} of ${classes.length} classes`] : [];
    return [
      panel(`${target} against ${input.name}`, [...held, ...shown], {
        data: { values },
        mark: discrete ? 'bar' : 'line',
        encoding,
      }),
    ];
  }

  const [targets, read] = [targetsOf(schema), numberPredictor(fitted)];
  const { along, y } = await adjusted(fitted, points, input, examples);
  const isDrawn = (value: number) => (discrete ? steps.includes(value) : value >= steps[0] && value <= steps[STEPS]);
  return targets.slice(0, MOST_TARGETS).map((name, t) => {
    const curve = steps.map((step, i) => {
      const { mean, lower, upper } = read(forecast, i * targets.length + t);
      return { x: at(step), y: mean, low: lower, high: upper };
    });
    const seen = along
      .map((value, i) => ({ x: at(value), y: y[i * targets.length + t] }))
      .filter((point, i) => Number.isFinite(point.y) && isDrawn(along[i]));
    const band = {
      type: discrete ? 'bar' : 'area',
      color: BLUE,
      opacity: 0.22,
      ...(discrete && { width: { band: 0.5 } }),
    };
    const moved = examples && !alone ? ['Dots are adjusted to those values'] : [];
    const subtitle = ['Mean, and 95% interval of a new observation', ...held, ...moved];
    const years = ungroupedYears(curve.map((point) => point.y));
    return panel(`${name} against ${input.name}`, subtitle, {
      data: { values: curve },
      encoding: { x, y: quantity('y', name, years) },
      layer: [
        { mark: band, encoding: { y: quantity('low', name, years), y2: { field: 'high' } } },
        { data: { values: seen }, mark: dots(seen.length) },
        {
          mark: discrete
            ? { type: 'tick', color: BLUE, thickness: 3, opacity: 1 }
            : { type: 'line', color: BLUE, strokeWidth: 2 },
        },
      ],
    });
  });
}
