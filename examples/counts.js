// Learns an arrival rate from counts, then takes in the afternoon's without seeing the morning's again.
//
//   node examples/counts.js
import { likelihoods, VariationalGP } from 'matheron';

const rate = (hour) => 12 + 8 * Math.sin(hour / 2);
const hoursFrom = (start) => Array.from({ length: 60 }, (_, i) => start + i / 10);
const countsAt = (hours) =>
  hours.map((hour, i) => Math.round(rate(hour) + Math.sqrt(2 * rate(hour)) * Math.sin(i * i)));

const [morning, afternoon] = [hoursFrom(6), hoursFrom(12)];
const atNoon = await VariationalGP.fit(morning, countsAt(morning), { likelihood: likelihoods.poisson(), inducing: 12 });
const atSix = await atNoon.condition(afternoon, countsAt(afternoon), { into: 'sparse' });

console.log(`True rate at 15:00: ${rate(15).toFixed(1)}`);
for (const [when, gp] of Object.entries({ noon: atNoon, six: atSix })) {
  const { mean, variance } = await gp.predictResponse([15]);
  console.log(`Expected as of ${when}: ${mean[0].toFixed(1)} ± ${Math.sqrt(variance[0]).toFixed(1)}`);
}
