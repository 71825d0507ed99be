// Stands in for a simulator: from a plume's drift to its whole concentration field.
//
//   node examples/fields.js
import { HighOrderGP } from 'matheron';

const range = (length) => Array.from({ length }, (_, i) => i / (length - 1));
const simulate = (drift) =>
  range(16).map((y) => range(20).map((x) => Math.exp(-8 * ((x - drift) ** 2 + (y - 0.5) ** 2))));

const drifts = range(12);
const gp = await HighOrderGP.fit(drifts, drifts.map(simulate), { optimize: { iterations: 20 } });

const { mean, shape } = await gp.predict([0.42]);
const errors = simulate(0.42)
  .flat()
  .map((value, i) => Math.abs(value - mean[i]));
console.log(`Predicted a field of ${shape.slice(1).join(' × ')}, whose peak is 1.`);
console.log(`Largest error: ${Math.max(...errors).toFixed(4)}`);
