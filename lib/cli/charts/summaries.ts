// Charts of a few numbers: relevance and correlations.

import { BLUE, label, matrix, panel, quantity, type Spec } from './chart.js';

const MOST_BARS = 20;

export function relevanceChart(relevance: readonly { column: string; share: number }[]): Spec {
  const values = relevance.slice(0, MOST_BARS);
  const which = values.length < relevance.length ? [`The first ${values.length} of ${relevance.length} columns`] : [];
  return panel('Column relevance', ['How much each column moves the prediction', ...which], {
    width: 340,
    height: Math.min(300, 36 * values.length),
    data: { values },
    mark: { type: 'bar', color: BLUE },
    encoding: {
      x: quantity('share', 'Share of the squared change', { scale: { zero: true }, axis: { format: '%' } }),
      y: label('column', 'Column'),
    },
  });
}

export function correlationChart(correlations: readonly (readonly number[])[], targets: readonly string[]): Spec {
  const cells = correlations.flatMap((row, i) =>
    row.map((value, j) => ({ x: targets[j], y: targets[i], value, text: value.toFixed(2) })),
  );
  const scale = { scheme: 'redblue', domain: [-1, 1] };
  return panel(
    'Correlations between targets',
    'As the model learned them, without the noise',
    matrix(cells, ['Target', 'Target', 'Correlation'], scale),
  );
}
