// One row's field as heat maps: observed, predicted, the error and the standard deviation.

import { sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import type { Scored } from '../tables.js';
import { extent, panel, quantity, type Spec } from './chart.js';

/** The most cells along an axis; a larger field is thinned. */
const MOST_CELLS = 64;

/** Of a field with more than two axes, the last two are drawn, through the middle of the others. */
export function fieldCharts({ Y, model: { mean, sd }, caption }: Scored, name: string, row: number): Spec[] {
  const [rows, ...shape] = Y.shape;
  if (row > rows) throw invalidOption(`--row is ${row}, but there are only ${rows} rows. Name one of them.`);
  const [height, width] = [1, ...shape].slice(-2);
  const middle = shape.slice(0, -2).map((size) => size >> 1);
  const offset =
    (row - 1) * sizeOf(shape) + middle.reduce((at, index, axis) => at * shape[axis] + index, 0) * height * width;
  const [down, across] = [height, width].map((size) => Math.ceil(size / MOST_CELLS));
  const cells: { x: number; x2: number; y: number; y2: number; at: number }[] = [];
  for (let y = 0; y < height; y += down) {
    for (let x = 0; x < width; x += across) {
      cells.push({ x, x2: Math.min(width, x + across), y, y2: Math.min(height, y + down), at: offset + y * width + x });
    }
  }

  const domain = extent(cells.flatMap(({ at }) => [Y.data[at], mean[at]]));
  const [, worst] = extent(cells.map(({ at }) => Math.abs(mean[at] - Y.data[at])));
  const subtitle = [`Row ${row}${middle.length > 0 ? `, at [${middle.join(', ')}, :, :]` : ''}`, caption];
  const axis = (field: string, number: number, size: number) =>
    quantity(field, number > 0 ? `Index on axis ${number}` : null, {
      scale: { domain: [0, size], nice: false, reverse: field === 'y' },
      axis: number > 0 ? { grid: false, tickMinStep: 1 } : null,
    });
  const map = (title: string, valueAt: (at: number) => number, scale: Spec): Spec =>
    panel(title, subtitle, {
      width: 320,
      height: height > 1 ? 320 : 60,
      data: { values: cells.map((cell) => ({ ...cell, value: valueAt(cell.at) })) },
      // Smoothed edges would show as seams between the cells.
      mark: { type: 'rect', x2Offset: 0.5, y2Offset: 0.5 },
      encoding: {
        x: axis('x', shape.length, width),
        y: axis('y', shape.length - 1, height),
        x2: { field: 'x2' },
        y2: { field: 'y2' },
        color: quantity('value', null, { scale }),
      },
    });
  return [
    map(`Observed ${name}`, (at) => Y.data[at], { scheme: 'viridis', domain }),
    map(`Predicted ${name}`, (at) => mean[at], { scheme: 'viridis', domain }),
    map('Predicted less observed', (at) => mean[at] - Y.data[at], {
      scheme: 'redblue',
      reverse: true,
      domain: [-worst, worst],
    }),
    map('Predicted standard deviation', (at) => sd[at], { scheme: 'purples' }),
  ];
}
