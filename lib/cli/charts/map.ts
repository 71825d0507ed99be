// Maps of what a model predicts, and of how unsure it is.

import type { Fitted } from '../../table/fitted.js';
import { type Input, targetsOf, valuesOf } from '../../table/inputs.js';
import { gridOver, sweep, unwrapped } from '../../table/slices.js';
import { warn } from '../terminal.js';
import { extent, INK, panel, quantity, type Spec, spread } from './chart.js';

/** Along the longer side. */
const SIZE = { cells: 80, pixels: 400 };
const MOST_MAPPED = 3;

/** The colours' range, without the few extreme cells that would leave all the others alike. */
function bulkOf(values: readonly number[]): number[] {
  const sorted = Float64Array.from(values).sort();
  return [0.005, 0.995].map((share) => sorted[Math.floor(share * sorted.length)]);
}

export async function mapCharts(fitted: Fitted, axes: readonly Input[]): Promise<Spec[]> {
  const { inputs, points, schema } = fitted;
  if (!points) return [];
  const seen = axes.map((axis, k) =>
    schema.location && k === 0 ? unwrapped(valuesOf(points, axis)) : valuesOf(points, axis),
  );
  const extents = seen.map(extent);
  const [wide, tall] = extents.map(([low, high]) => high - low);
  if (!(wide > 0 && tall > 0)) return [];
  // A degree of longitude shrinks towards the poles.
  const aspect = schema.location ? (wide * Math.cos((Math.PI / 360) * (extents[1][0] + extents[1][1]))) / tall : 1;
  const shares = [aspect, 1 / aspect].map((ratio) => Math.min(1, Math.max(0.3, ratio)));
  const counts = shares.map((share) => Math.round(share * SIZE.cells));
  const nodes = gridOver(extents, counts);
  const [dx, dy] = [wide, tall].map((length, k) => length / (counts[k] - 1) / 2);
  const forecast = await fitted.forecast(sweep(inputs, points, new Map(axes.map((axis, k) => [axis, nodes[k]]))), {
    warn,
  });

  const rows = { values: spread(points.shape[0], 1000).map((i) => ({ x: seen[0][i], y: seen[1][i] })) };
  const axis = (field: string, k: number, margin: number) =>
    quantity(field, axes[k].name, {
      scale: { domain: [extents[k][0] - margin, extents[k][1] + margin], nice: false, zero: false },
      axis: { grid: false },
    });
  const held = inputs.length > 2 ? ['Other columns are held at typical values'] : [];
  const map = (title: string, notes: string[], values: number[], scheme: string, dotted = false): Spec => {
    const cells = values.map((value, i) => ({
      x: nodes[0][i] - dx,
      x2: nodes[0][i] + dx,
      y: nodes[1][i] - dy,
      y2: nodes[1][i] + dy,
      value,
    }));
    const color = quantity('value', null, { scale: { scheme, domain: bulkOf(values), clamp: true } });
    return panel(title, [...notes, ...held], {
      width: shares[0] * SIZE.pixels,
      height: shares[1] * SIZE.pixels,
      encoding: { x: axis('x', 0, dx), y: axis('y', 1, dy) },
      layer: [
        // Smoothed edges would show as seams between the cells.
        {
          data: { values: cells },
          mark: { type: 'rect', x2Offset: 0.6, y2Offset: -0.6 },
          encoding: { x2: { field: 'x2' }, y2: { field: 'y2' }, color },
        },
        ...(dotted ? [{ data: rows, mark: { type: 'circle', color: INK, size: 4, opacity: 0.5 } }] : []),
      ],
    });
  };

  const width = forecast.mean.length / nodes[0].length;
  const over = <T>(t: number, valueAt: (at: number) => T) => Array.from(nodes[0], (_, i) => valueAt(i * width + t));
  const dots = ['Dots are training rows'];
  if (schema.classes) {
    const shown = [...schema.classes.entries()].slice(width === 2 ? 1 : 0, 2 * MOST_MAPPED);
    return shown.map(([k, label]) =>
      map(
        `Probability that ${schema.target} is ${label}`,
        dots,
        over(k, (at) => forecast.mean[at]),
        'blues',
        true,
      ),
    );
  }
  return targetsOf(schema)
    .slice(0, MOST_MAPPED)
    .flatMap((name, t) => {
      const moments = over(t, (at) => fitted.outcome(forecast, at).moments());
      return [
        map(
          `Map of ${name}`,
          ['The predicted mean'],
          moments.map(({ mean }) => mean),
          'viridis',
        ),
        map(
          `Uncertainty of ${name}`,
          ['Standard deviation; dots are training rows'],
          moments.map(({ sd }) => sd),
          'oranges',
          true,
        ),
      ];
    });
}
