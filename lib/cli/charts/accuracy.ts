// Forecasts beside what was observed.

import { targetsOf } from '../data/encode.js';
import { type Forecast, likeliest } from '../models/forecast.js';
import type { Study } from '../models/study.js';
import { BLUE, diagonal, dots, extent, fraction, label, matrix, panel, quantity, type Spec, spread } from './chart.js';
import { MOST_TARGETS } from './fit.js';

const BINS = 10;
/** Half-widths of intervals, in standard deviations. */
const WIDTHS = [0, 0.126, 0.253, 0.385, 0.524, 0.674, 0.842, 1.036, 1.282, 1.645, 1.96, 2.576];

/** Each target, with the positions of its observations. */
function observedOf({ data: { Y, schema } }: Study): { name: string; positions: number[] }[] {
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

function confusion(observed: Float64Array, predicted: Forecast, classes: readonly string[], target: string): Spec {
  const tally = classes.map(() => classes.map(() => 0));
  for (const [i, k] of observed.entries()) tally[k][likeliest(predicted, i)]++;
  const cells = tally.flatMap((row, k) => {
    const total = row.reduce((sum, rows) => sum + rows, 0) || 1;
    return row.map((rows, j) => ({ x: classes[j], y: classes[k], value: rows / total, text: String(rows) }));
  });
  return matrix(cells, [`Predicted ${target}`, `Observed ${target}`, 'Share of row'], {
    scheme: 'blues',
    domain: [0, 1],
  });
}

export function predictedCharts(study: Study): Spec[] {
  const { data, forecasts, caption } = study;
  const { classes, target } = data.schema;
  const title = 'Predicted against observed';
  if (classes) return [panel(title, caption, confusion(data.Y.data, forecasts.model, classes, target))];
  return observedOf(study).map(({ name, positions }) => {
    const values = spread(positions.length).map((i) => ({
      x: data.Y.data[positions[i]],
      y: forecasts.model.mean[positions[i]],
    }));
    return panel(title, caption, {
      encoding: { x: quantity('x', `Observed ${name}`), y: quantity('y', `Predicted ${name}`) },
      layer: [
        diagonal(...extent(values.flatMap(({ x, y }) => [x, y]))),
        { data: { values }, mark: dots(values.length) },
      ],
    });
  });
}

/** How often a class was the one observed, among the forecasts that gave it about the same probability. */
function reliability(observed: Float64Array, { mean, shape: [, classes] }: Forecast, caption: string): Spec {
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

export function calibrationCharts(study: Study): Spec[] {
  const { data, forecasts, caption } = study;
  if (data.schema.classes) return [reliability(data.Y.data, forecasts.model, caption)];
  const { mean, variance } = forecasts.model;
  const values = observedOf(study).flatMap(({ name, positions }) => {
    const errors = positions.map((at) => Math.abs(data.Y.data[at] - mean[at]) / Math.sqrt(variance[at]));
    return WIDTHS.map((width) => ({ name, width, y: errors.filter((error) => error < width).length / errors.length }));
  });
  const color = data.schema.targets ? label('name', 'Target') : { value: BLUE };
  return [
    panel('Calibration', [caption, 'Below the dashed line, intervals are too narrow'], {
      encoding: { x: fraction('x', 'Probability of the interval'), y: fraction('y', 'Observations inside it') },
      layer: [
        diagonal(0, 1),
        {
          data: { values },
          transform: [{ calculate: '2 * cumulativeNormal(datum.width) - 1', as: 'x' }],
          mark: { type: 'line', point: true },
          encoding: { color },
        },
      ],
    }),
  ];
}
