import { parse, View } from 'vega';
import { compile } from 'vega-lite';

const COLOURS = { Fitted: '#333333', 'Held out': '#d1495b', 'Median and 95% interval': '#3b7dbf' };

/** An SVG of a whole series and, beside it, its forecast. Points are { x, y }, with { median, lower, upper } if held out. */
export function forecastChart(points, labels) {
  const [fitted, heldOut, model] = Object.keys(COLOURS);
  const scale = { domain: Object.keys(COLOURS), range: Object.values(COLOURS) };
  const legend = { title: null, orient: 'bottom', symbolType: 'circle', symbolOpacity: 1 };
  const y = (field) => ({ field, type: 'quantitative', title: labels.y, scale: { zero: false } });
  const panel = (title, shown, size) => ({
    title,
    width: 420,
    height: 300,
    data: { values: shown.map((point) => ({ ...point, model, role: point.median ? heldOut : fitted })) },
    encoding: {
      x: {
        field: 'x',
        type: 'temporal',
        title: labels.x,
        scale: { type: 'utc' },
        axis: { tickCount: 6 },
      },
    },
    layer: [
      {
        mark: { type: 'area', opacity: 0.25 },
        encoding: { y: y('lower'), y2: { field: 'upper' }, color: { field: 'model', scale, legend } },
      },
      { mark: { type: 'line', strokeWidth: 1 }, encoding: { y: y('median'), color: { field: 'model' } } },
      { mark: { type: 'circle', size, opacity: 1 }, encoding: { y: y('y'), color: { field: 'role' } } },
    ],
  });
  const recent = points.slice(-Math.round(1.4 * points.filter((point) => point.median).length));
  const { spec } = compile({
    hconcat: [panel(labels.title, points, 4), panel('The forecast', recent, 12)],
    config: {
      aria: false,
      axis: { gridColor: '#eeeeee', labelFontSize: 11, titleFontSize: 12 },
      legend: { labelFontSize: 12, labelLimit: 0 },
    },
  });
  return new View(parse(spec), { renderer: 'none' }).toSVG();
}
