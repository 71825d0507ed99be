// Charts of a few numbers: relevance, correlations and a search's progress.

import { count, rounded } from '../../data/words.js';
import type { Outcome } from '../data/trials.js';
import type { Relevance } from '../models/relevance.js';
import { BLUE, dots, label, matrix, panel, quantity, type Spec } from './chart.js';

const MOST_BARS = 20;

export function relevanceChart(relevance: readonly Relevance[]): Spec {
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

export function progressChart(outcomes: readonly Outcome[], target: string, maximize = false): Spec {
  let best = maximize ? -Infinity : Infinity;
  const values = outcomes.flatMap((y, i) => {
    if (typeof y !== 'number') return [];
    best = maximize ? Math.max(best, y) : Math.min(best, y);
    return { x: i + 1, y, best };
  });
  const without = outcomes.length - values.length;
  const subtitle = [
    `Each trial, and the ${maximize ? 'highest' : 'lowest'} so far: ${rounded(best, 4)} at trial ${values.find(({ y }) => y === best)?.x}`,
    ...(without > 0 ? [`${count(without, 'trial')} with no result`] : []),
  ];
  // A logarithm shows the late, small gains of a loss that spans decades.
  const type = values.every(({ y }) => y > 0) && !maximize && values.some(({ y }) => y > 100 * best) ? 'log' : 'linear';
  const y = (field: string) => quantity(field, target, { scale: { type, ...(type === 'linear' && { zero: false }) } });
  return panel('Progress of the search', subtitle, {
    width: 560,
    data: { values },
    encoding: { x: quantity('x', 'Trial', { axis: { tickMinStep: 1 } }) },
    layer: [
      { mark: { type: 'line', interpolate: 'step-after', color: BLUE, strokeWidth: 2.5 }, encoding: { y: y('best') } },
      { mark: dots(values.length), encoding: { y: y('y') } },
    ],
  });
}
