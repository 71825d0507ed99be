// A sensor fails for six hours, and a related one fills its gap.
//
//   node examples/multi-output.js
import { GaussianProcess, MultiTaskGP, metrics } from 'matheron';

const weather = (hour) => Math.sin(hour / 2) + 0.6 * Math.sin(1.3 * hour);
const temperature = (hour) => 15 + 4 * weather(hour);
const humidity = (hour) => 70 - 12 * weather(hour);

const hours = Array.from({ length: 48 }, (_, i) => i / 2);
const failed = (hour) => hour >= 9 && hour < 15;
const Y = hours.map((hour, i) => [
  temperature(hour) + 0.2 * Math.sin(i * i),
  failed(hour) ? null : humidity(hour) + 0.6 * Math.cos(i * i),
]);

const together = await MultiTaskGP.fit(hours, Y);
const alone = await GaussianProcess.fit(
  hours.filter((hour) => !failed(hour)),
  Y.flatMap(([, reading]) => reading ?? []),
);

const gap = hours.filter(failed);
const truth = gap.map((hour) => [temperature(hour), humidity(hour)]);
console.log(`Correlation: ${together.correlations.data[1].toFixed(2)}`);
console.log(`Error alone: ${metrics.rmse(gap.map(humidity), await alone.predict(gap)).toFixed(2)}`);
console.log(`Error together: ${metrics.rmse(truth, await together.predict(gap), { output: 1 }).toFixed(2)}`);
