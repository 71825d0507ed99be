// Calibrates a new machine from four measurements, with the records of two older ones.
//
//   node examples/transfer.js
import { GaussianProcess, metrics, TransferGP } from 'matheron';

const settings = Array.from({ length: 30 }, (_, i) => i / 29);
const older = [(x) => Math.sin(12 * x), (x) => Math.cos(5 * x)];
const sources = older.map((response) => ({ X: settings, y: settings.map(response) }));

const newer = (x) => 1.5 * Math.sin(12 * x) + 0.1 * x;
const X = [0.1, 0.35, 0.6, 0.9];
const models = {
  alone: await GaussianProcess.fit(X, X.map(newer)),
  'with transfer': await TransferGP.fit(X, X.map(newer), { sources }),
};

for (const [name, gp] of Object.entries(models)) {
  console.log(`Error ${name}: ${metrics.rmse(settings.map(newer), await gp.predict(settings)).toFixed(3)}`);
}
