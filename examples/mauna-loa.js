// Forecasts atmospheric CO₂ at Mauna Loa, after Rasmussen and Williams, "Gaussian Processes for
// Machine Learning", §5.4.3. The monthly series is the Scripps CO₂ Program's, from vega-datasets.
//
//   node examples/mauna-loa.js [plot.svg]
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parse } from 'csv-parse/sync';
import { GaussianProcess, kernels } from 'matheron';
import { runtime } from 'matheron/tensor';
import { forecastChart } from './forecast-chart.js';

const FIRST_HELD_OUT_YEAR = 2010;
const [plotPath = 'out/mauna-loa.svg'] = process.argv.slice(2);

const csv = await readFile(new URL('../data/co2-concentration.csv', import.meta.resolve('vega-datasets')));
const months = parse(csv, { columns: true }).map((row) => {
  const [year, month] = row.Date.split('-').map(Number);
  return { x: year + (month - 0.5) / 12, y: Number(row.CO2) };
});
const seen = months.filter(({ x }) => x < FIRST_HELD_OUT_YEAR);
const heldOut = months.slice(seen.length);

// Values are starting points in the data's own units, years and ppm; the rest come from the data.
const trend = kernels.rbf({ lengthscale: 50 });
const season = kernels
  .periodic({ period: { value: 1, fixed: true }, variance: 5 })
  .times(kernels.rbf({ lengthscale: 100 }));
const irregularities = kernels.rationalQuadratic({ lengthscale: 1, variance: 0.5 });
const kernel = trend.plus(season).plus(irregularities);

const start = performance.now();
const gp = await GaussianProcess.fit(
  seen.map(({ x }) => x),
  seen.map(({ y }) => y),
  { kernel },
);
const seconds = (performance.now() - start) / 1000;

const { mean, variance } = await gp.predict(
  months.map(({ x }) => x),
  { noise: true },
);
const points = months.map((month, i) => {
  const margin = 1.96 * Math.sqrt(variance[i]);
  return { ...month, mean: mean[i], low: mean[i] - margin, high: mean[i] + margin, heldOut: i >= seen.length };
});
const forecast = points.slice(seen.length);
const rmse = Math.sqrt(forecast.reduce((sum, point) => sum + (point.y - point.mean) ** 2, 0) / forecast.length);
const covered = forecast.filter(({ y, low, high }) => low <= y && y <= high).length;

await mkdir(dirname(plotPath), { recursive: true });
await writeFile(plotPath, await forecastChart(points, { title: 'CO₂ at Mauna Loa', x: 'Year', y: 'CO₂ (ppm)' }));

const { threads, simd } = runtime();
console.log(`Fitted ${kernel} to ${seen.length} months in ${seconds.toFixed(2)} s (${threads} threads, ${simd}).`);
console.log(`Held out ${heldOut.length} months, ${FIRST_HELD_OUT_YEAR} to ${Math.floor(heldOut.at(-1).x)}:`);
console.log(`  RMSE                   ${rmse.toFixed(2)} ppm`);
console.log(`  95% interval coverage  ${((100 * covered) / heldOut.length).toFixed(0)}%`);
console.log(`Wrote the plot to ${plotPath}`);
