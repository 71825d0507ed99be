// Summarises thousands of noisy heights by a few inducing points, and maps the terrain under them.
//
//   node examples/many-rows.js
import { metrics, SparseGP } from 'matheron';

const terrain = ([east, north]) => 300 + 40 * Math.sin(east / 200) * Math.cos(north / 300);
const sites = (count) => Array.from({ length: count }, (_, i) => [(618.034 * i) % 1000, (1000 * i) / count]);
const X = sites(3000);
const y = X.map((site, i) => terrain(site) + 5 * Math.sin(i * i));

// The time for a step of SGPR is linear in the rows.
const gp = await SparseGP.fit(X, y, { method: 'sgpr', inducing: 30, optimize: { iterations: 30 } });

const elsewhere = sites(211);
const error = metrics.rmse(elsewhere.map(terrain), await gp.predict(elsewhere));
console.log(`Noise in a measurement: ${Math.sqrt(gp.hyperparameters.noise).toFixed(2)} m`);
console.log(`Error of the map: ${error.toFixed(2)} m`);
