// Forecasts atmospheric CO₂ at Mauna Loa with the defaults. The monthly series is the Scripps CO₂ Program's, from
// vega-datasets.
//
//   node examples/mauna-loa.js [plot.svg]
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Forecaster } from 'matheron';
import { readTable } from 'matheron/data';
import { forecastChart } from './forecast-chart.js';

const FIRST_HELD_OUT = '2010-01-01';
const [plotPath = 'out/mauna-loa.svg'] = process.argv.slice(2);

const months = await readTable(new URL('../data/co2-concentration.csv', import.meta.resolve('vega-datasets')));
const seen = months.filter((month) => new Date(month.Date) < new Date(FIRST_HELD_OUT));
const heldOut = months.slice(seen.length);

const start = performance.now();
const model = await Forecaster.fit(seen, { time: 'Date', target: 'CO2' });
const seconds = (performance.now() - start) / 1000;
const forecast = await model.forecast({ future: heldOut });

const errors = heldOut.map(({ CO2 }, i) => CO2 - forecast[i].median);
const rmse = Math.sqrt(errors.reduce((sum, error) => sum + error ** 2, 0) / errors.length);
const covered = heldOut.filter(({ CO2 }, i) => forecast[i].lower <= CO2 && CO2 <= forecast[i].upper).length;

const points = months.map((month, i) => ({
  x: Number(new Date(month.Date)),
  y: month.CO2,
  ...forecast[i - seen.length],
}));
await mkdir(dirname(plotPath), { recursive: true });
await writeFile(plotPath, await forecastChart(points, { title: 'CO₂ at Mauna Loa', x: 'Year', y: 'CO₂ (ppm)' }));

const [{ step, seasons }] = model.summary;
console.log(
  `Fitted ${seen.length} rows in ${seconds.toFixed(2)} s: a step of ${step}, and a season of a ${seasons[0].name}.`,
);
console.log(`Held out ${heldOut.length} months, from ${FIRST_HELD_OUT}:`);
console.log(`  RMSE                   ${rmse.toFixed(2)} ppm`);
console.log(`  95% interval coverage  ${((100 * covered) / heldOut.length).toFixed(0)}%`);
console.log(`Wrote the plot to ${plotPath}`);
