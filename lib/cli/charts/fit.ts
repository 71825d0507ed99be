// The fit along one column, with the others held at typical values.

import { joinValues, pickPoints, type Shaped } from '../../data/arrays.js';
import { DAY_MS } from '../../data/cells/dates.js';
import type { Model } from '../../gp/model.js';
import type { TableSchema } from '../../io/model-file.js';
import type { Examples } from '../data/dataset.js';
import { type Input, inputsOf, medianOf, targetsOf } from '../data/encode.js';
import { forecast } from '../models/forecast.js';
import { warn } from '../terminal.js';
import { BLUE, dots, extent, fraction, label, panel, quantity, type Spec, spread } from './chart.js';

const STEPS = 400;
const MOST_CATEGORIES = 30;
const MOST_CLASSES = 10;
export const MOST_TARGETS = 12;

function columnOf({ data, shape: [n, d] }: Shaped, j: number): Float64Array {
  return new Float64Array(n).map((_, i) => data[i * d + j]);
}

/** Each row's value in a column: for categories, the position. */
function valuesOf(points: Shaped, { kind, start, width }: Input): Float64Array {
  if (kind !== 'category') return columnOf(points, start);
  const [n, d] = points.shape;
  return new Float64Array(n).map((_, i) => {
    const features = points.data.subarray(i * d + start, i * d + start + width);
    return features.indexOf(Math.max(...features));
  });
}

/** A column's categories, the commonest first. */
function commonest(values: Float64Array): number[] {
  const tally = new Map<number, number>();
  for (const k of values) tally.set(k, (tally.get(k) ?? 0) + 1);
  return [...tally].sort(([, a], [, b]) => b - a).map(([k]) => k);
}

function place(row: Float64Array, { kind, start, width }: Input, value: number): Float64Array {
  if (kind === 'category') row.fill(0, start, start + width)[start + value] = 1;
  else row[start] = value;
  return row;
}

/** Copies of the typical row, with one column set to each of some values. */
function sweep(schema: TableSchema, points: Shaped, input: Input, values: ArrayLike<number>): Shaped {
  const [, d] = points.shape;
  const typical = new Float64Array(d);
  for (const other of inputsOf(schema)) {
    const seen = valuesOf(points, other);
    place(typical, other, other.kind === 'category' ? commonest(seen)[0] : medianOf(seen));
  }
  const data = new Float64Array(values.length * d);
  for (let i = 0; i < values.length; i++) data.set(place(typical, input, values[i]), i * d);
  return { data, shape: [values.length, d] };
}

function stepsAlong(input: Input, values: Float64Array): number[] {
  if (input.kind === 'category')
    return commonest(values)
      .slice(0, MOST_CATEGORIES)
      .sort((a, b) => a - b);
  const [low, high] = extent(values);
  return Array.from({ length: STEPS + 1 }, (_, i) => low + ((high - low) * i) / STEPS);
}

function axisOf(input: Input): { x: Spec; at(value: number): string | number } {
  const { kind, name } = input;
  if (kind === 'category')
    return { x: label('x', name, { axis: { labelAngle: -30 } }), at: (k) => input.categories[k] || '(missing)' };
  if (kind === 'number')
    return { x: quantity('x', name, { scale: { zero: false, nice: false } }), at: (value) => value };
  return { x: { field: 'x', type: 'temporal', title: name, scale: { type: 'utc' } }, at: (days) => days * DAY_MS };
}

export interface FitSource {
  readonly model: Model;
  readonly schema: TableSchema;
  readonly points: Shaped;
  readonly examples?: Examples;
}

/** Partial residuals: each observation, less what the model puts down to its other columns. */
async function adjusted({ model, schema, points, examples }: FitSource, input: Input) {
  if (!examples) return { along: [], y: [] };
  const rows = spread(examples.X.shape[0]);
  const X = pickPoints(examples.X, rows);
  const along = valuesOf(X, input);
  const meanAt = async (at: Shaped) => (await model.predict(at, { variance: false })).mean;
  const [own, held] = [await meanAt(X), await meanAt(sweep(schema, points, input, along))];
  return { along: [...along], y: pickPoints(examples.Y, rows).data.map((y, at) => y - own[at] + held[at]) };
}

/** A chart for each target, or one of the classes' probabilities. */
export async function fitCharts(source: FitSource, input: Input): Promise<Spec[]> {
  const { model, schema, points, examples } = source;
  const steps = stepsAlong(input, joinValues(valuesOf(points, input), valuesOf(examples?.X ?? points, input)));
  const { mean, variance } = await forecast(model, sweep(schema, points, input, steps), warn);
  const { x, at } = axisOf(input);
  const [discrete, alone] = [input.kind === 'category', schema.inputs.length === 1];
  const held = alone ? [] : ['Other columns are held at typical values'];
  const { classes, target } = schema;
  if (classes) {
    const values = classes
      .slice(0, MOST_CLASSES)
      .flatMap((name, k) => steps.map((step, i) => ({ x: at(step), y: mean[i * classes.length + k], name })));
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

  const targets = targetsOf(schema);
  const { along, y } = await adjusted(source, input);
  return targets.slice(0, MOST_TARGETS).map((name, t) => {
    const curve = steps.map((step, i) => {
      const [centre, margin] = [mean[i * targets.length + t], 1.96 * Math.sqrt(variance[i * targets.length + t])];
      return { x: at(step), y: centre, low: centre - margin, high: centre + margin };
    });
    const seen = along
      .map((value, i) => ({ x: at(value), y: y[i * targets.length + t] }))
      .filter((point, i) => !Number.isNaN(point.y) && (!discrete || steps.includes(along[i])));
    const band = {
      type: discrete ? 'bar' : 'area',
      color: BLUE,
      opacity: 0.22,
      ...(discrete && { width: { band: 0.5 } }),
    };
    const moved = examples && !alone ? ['Dots are adjusted to those values'] : [];
    const subtitle = ['Mean, and 95% interval of a new observation', ...held, ...moved];
    return panel(`${name} against ${input.name}`, subtitle, {
      data: { values: curve },
      encoding: { x, y: quantity('y', name) },
      layer: [
        { mark: band, encoding: { y: quantity('low', name), y2: { field: 'high' } } },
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
