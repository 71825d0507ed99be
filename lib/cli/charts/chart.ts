// Charts are Vega-Lite specifications. A user's text is only ever a title or a datum, never a field or an expression.

export type Spec = Readonly<Record<string, unknown>>;

export const CHART_NAMES = [
  'fit',
  'map',
  'predicted',
  'calibration',
  'relevance',
  'correlations',
  'field',
  'progress',
  'importance',
  'slices',
  'curves',
  'pareto',
] as const;

export type ChartName = (typeof CHART_NAMES)[number];

export const BLUE = '#2b6cb0';
export const INK = '#333333';
export const GREY = '#8a8a8a';

/** The most marks of one kind in a chart. */
export const MOST_POINTS = 2000;

export function panel(text: string, subtitle: string | readonly string[], spec: Spec): Spec {
  return { title: { text, subtitle }, width: 400, height: 280, ...spec };
}

export function quantity(field: string, title: string | null, more: Spec = {}): Spec {
  return { field, type: 'quantitative', title, scale: { zero: false }, ...more };
}

/** For an axis of these values: if they could be years, 1880 is not written 1,880. */
export function ungroupedYears(values: Iterable<number>): Spec {
  const [low, high] = extent(values);
  return low >= 1000 && high < 3000 ? { axis: { format: '~r' } } : {};
}

/** Labels, in the order of the data. */
export function label(field: string, title: string | null, more: Spec = {}): Spec {
  return { field, type: 'nominal', title, sort: null, ...more };
}

export function fraction(field: string, title: string): Spec {
  return quantity(field, title, { scale: { domain: [0, 1] }, axis: { format: '%' } });
}

/** Dots that are fainter and smaller the more there are. */
export function dots(count: number): Spec {
  return { type: 'circle', color: INK, size: count > 300 ? 12 : 28, opacity: count > 300 ? 0.4 : 0.7 };
}

/** The line y = x. */
export function diagonal(low: number, high: number): Spec {
  return {
    data: { values: [low, high].map((value) => ({ x: value, y: value })) },
    mark: { type: 'line', color: GREY, strokeDash: [5, 4], strokeWidth: 1.5 },
  };
}

/** At most `most` of 0, …, n − 1, spread by the golden ratio so as not to keep step with any pattern in the rows. */
export function spread(n: number, most = MOST_POINTS): number[] {
  if (n <= most) return Array.from({ length: n }, (_, i) => i);
  return Array.from({ length: most }, (_, i) => Math.floor(((i + ((i * 0.6180339887) % 1)) * n) / most));
}

export function extent(values: Iterable<number>): [low: number, high: number] {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

export interface MatrixCell {
  readonly x: string;
  readonly y: string;
  readonly value: number;
  readonly text: string;
}

/** A square of coloured cells, with their text while that is legible. */
export function matrix(cells: readonly MatrixCell[], [x, y, legend]: readonly (string | null)[], scale: Spec): Spec {
  const size = Math.sqrt(cells.length);
  const text = {
    mark: { type: 'text', fontSize: size > 8 ? 9 : 12 },
    encoding: {
      text: { field: 'text' },
      color: { condition: { test: 'abs(datum.value) > 0.6', value: 'white' }, value: INK },
    },
  };
  return {
    width: 300,
    height: 300,
    data: { values: cells },
    encoding: {
      x: label('x', x, { axis: { labelAngle: -40, labelOverlap: size > 24 } }),
      y: label('y', y, { axis: { labelOverlap: size > 24 } }),
    },
    layer: [{ mark: 'rect', encoding: { color: quantity('value', legend, { scale }) } }, ...(size <= 12 ? [text] : [])],
  };
}
