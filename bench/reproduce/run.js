// Accuracy on real data, with default options. Errors are in units of the training targets' standard
// deviation. `npm run reproduce -- pol` runs only the data sets named.
import { GaussianProcess } from 'matheron';
import { average, loadSplit, score } from '../data.js';
import { formatBytes, formatSeconds, peakBytes } from '../measure.js';

/** scikit-learn's RMSE and negative log density on folds 0-2: Matérn-5/2, a lengthscale a column. */
const REFERENCE = {
  concrete: [0.261, 0.015],
  energy: [0.042, -1.749],
  airfoil: [0.189, -0.339],
  autompg: [0.329, 0.311],
};

function atMost(label, value, limit, format = (x) => x.toFixed(3)) {
  const met = value <= limit;
  if (!met) process.exitCode = 1;
  console.log(`  ${label.padEnd(34)}${format(value).padStart(8)}   at most ${format(limit)}${met ? '' : '   MISSED'}`);
}

async function meanScores(name, options) {
  const scores = [];
  for (const fold of [0, 1, 2]) {
    const split = loadSplit(name, fold);
    const gp = await GaussianProcess.fit(split.train.X, split.train.y, options);
    scores.push(score(await gp.predict(split.test.X, { noise: true }), split));
    gp.dispose();
  }
  return Object.fromEntries(Object.keys(scores[0]).map((key) => [key, average(scores.map((one) => one[key]))]));
}

async function small(name) {
  const [rmse, nlpd] = REFERENCE[name];
  const exact = await meanScores(name);
  console.log(`${name}, mean of folds 0-2; 95% intervals cover ${(100 * exact.coverage).toFixed(1)}%`);
  atMost('RMSE', exact.rmse, 1.05 * rmse);
  atMost('negative log density', exact.nlpd, nlpd + 0.1);
  atMost("CG's MAE over Cholesky's", (await meanScores(name, { solver: 'cg' })).mae / exact.mae, 1.05);
}

async function pol() {
  const split = loadSplit('pol', 0);
  const start = performance.now();
  const gp = await GaussianProcess.fit(split.train.X, split.train.y);
  const { solver, training, residual } = gp.report;
  const time = formatSeconds((performance.now() - start) / 1000);
  console.log(`pol, fold 0: ${training.rows} rows by ${solver} in ${time}, residual ${residual.toPrecision(2)}`);
  atMost('RMSE', score(await gp.predict(split.test.X, { variance: false }), split).rmse, 0.085);
  atMost('peak memory of this process', peakBytes(), 1e9, formatBytes);
}

const studies = { ...Object.fromEntries(Object.keys(REFERENCE).map((name) => [name, small])), pol };
const chosen = process.argv.slice(2);
for (const name of chosen.length > 0 ? chosen : Object.keys(studies)) {
  if (!studies[name])
    throw new Error(`There is no study named ${name}. Choose from: ${Object.keys(studies).join(', ')}.`);
  await studies[name](name);
}
