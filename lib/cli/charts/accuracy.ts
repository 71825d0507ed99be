// Forecasts beside what was observed.

import type { TableSchema } from '../../data/schema.js';
import { likeliest } from '../../table/forecast.js';
import { targetsOf } from '../../table/inputs.js';
import { INTERVALS } from '../../table/scores.js';
import type { Scored } from '../tables.js';
import {
  BLUE,
  diagonal,
  dots,
  extent,
  fraction,
  label,
  matrix,
  panel,
  quantity,
  type Spec,
  spread,
  ungroupedYears,
} from './chart.js';
import { MOST_TARGETS } from './fit.js';

const BINS = 10;

/** Each target, with the positions of its observations. */
function observedOf({ Y }: Scored, schema: TableSchema): { name: string; positions: number[] }[] {
  const targets = targetsOf(schema);
  const rows = spread(Y.data.length / targets.length, 200_000);
  return targets
    .map((name, t) => ({
      name,
      positions: rows.map((i) => i * targets.length + t).filter((at) => !Number.isNaN(Y.data[at])),
    }))
    .filter(({ positions }) => positions.length > 0)
    .slice(0, MOST_TARGETS);
}

function confusion(observed: Float64Array, mean: Float64Array, classes: readonly string[], target: string): Spec {
  const tally = classes.map(() => classes.map(() => 0));
  for (const [i, k] of observed.entries()) tally[k][likeliest({ mean, shape: [observed.length, classes.length] }, i)]++;
  const cells = tally.flatMap((row, k) => {
    const total = row.reduce((sum, rows) => sum + rows, 0) || 1;
    return row.map((rows, j) => ({ x: classes[j], y: classes[k], value: rows / total, text: String(rows) }));
  });
  return matrix(cells, [`Predicted ${target}`, `Observed ${target}`, 'Share of row'], {
    scheme: 'blues',
    domain: [0, 1],
  });
}

export function predictedCharts(scored: Scored, schema: TableSchema): Spec[] {
  const { Y, model, caption } = scored;
  const { classes, target } = schema;
  const title = 'Predicted against observed';
  if (classes) return [panel(title, caption, confusion(Y.data, model.mean, classes, target))];
  return observedOf(scored, schema).map(({ name, positions }) => {
    const values = spread(positions.length).map((i) => ({
      x: Y.data[positions[i]],
      y: model.mean[positions[i]],
    }));
    const years = ungroupedYears(values.map(({ x }) => x));
    return panel(title, caption, {
      encoding: { x: quantity('x', `Observed ${name}`, years), y: quantity('y', `Predicted ${name}`, years) },
      layer: [
        diagonal(...extent(values.flatMap(({ x, y }) => [x, y]))),
        { data: { values }, mark: dots(values.length) },
      ],
    });
  });
}

/** How often a class was the one observed, among the forecasts that gave it about the same probability. */
function reliability(observed: Float64Array, mean: Float64Array, caption: string): Spec {
  const classes = mean.length / observed.length;
  const bins = Array.from({ length: BINS }, () => ({ promised: 0, kept: 0, forecasts: 0 }));
  for (const [at, probability] of mean.entries()) {
    const bin = bins[Math.min(BINS - 1, Math.floor(probability * BINS))];
    bin.promised += probability;
    bin.kept += Number(observed[Math.floor(at / classes)] === at % classes);
    bin.forecasts++;
  }
  const values = bins
    .filter(({ forecasts }) => forecasts > 0)
    .map(({ promised, kept, forecasts }) => ({ x: promised / forecasts, y: kept / forecasts }));
  return panel('Calibration', [caption, 'Honest probabilities lie on the dashed line'], {
    encoding: { x: fraction('x', 'Predicted probability of a class'), y: fraction('y', 'How often it was observed') },
    layer: [diagonal(0, 1), { data: { values }, mark: { type: 'line', color: BLUE, point: { color: BLUE } } }],
  });
}

export function calibrationCharts(scored: Scored, schema: TableSchema): Spec[] {
  const { Y, model, caption } = scored;
  if (schema.classes) return [reliability(Y.data, model.mean, caption)];
  const values = observedOf(scored, schema).flatMap(({ name, positions }) =>
    INTERVALS.map((x, k) => ({
      name,
      x,
      y: positions.filter((at) => model.interval[at] <= k).length / positions.length,
    })),
  );
  const color = schema.targets ? label('name', 'Target') : { value: BLUE };
  return [
    panel('Calibration', [caption, 'Below the dashed line, intervals are too narrow'], {
      encoding: { x: fraction('x', 'Probability of the interval'), y: fraction('y', 'Observations inside it') },
      layer: [
        diagonal(0, 1),
        {
          data: { values },
          mark: { type: 'line', point: true },
          encoding: { color },
        },
      ],
    }),
  ];
}
