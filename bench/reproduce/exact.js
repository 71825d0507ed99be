// The exact GP with default options. Errors are in units of the training targets' standard deviation.
import { GaussianProcess } from 'matheron';
import { average, loadSplit, score } from '../data.js';
import { cpuSeconds, formatBytes, formatSeconds, peakBytes } from '../measure.js';
import { atMost } from './report.js';

/** scikit-learn's RMSE and negative log density on folds 0-2: Matérn-5/2, a lengthscale a column. */
const REFERENCE = {
  concrete: [0.261, 0.015],
  energy: [0.042, -1.749],
  airfoil: [0.189, -0.339],
  autompg: [0.329, 0.311],
};

/** The most RMSE, and memory, on fold 0 with all the training rows. */
const LARGE = { pol: [0.085, 1e9], elevators: [0.38, 2e9], kin40k: [0.09, 2e9], protein: [0.55, 2e9] };
const VARIANCE_ROWS = 300;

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

async function large(name) {
  const [rmse, bytes] = LARGE[name];
  const { train, test } = loadSplit(name, 0);
  const start = performance.now();
  const gp = await GaussianProcess.fit(train.X, train.y);
  const { solver, training, iterations, residual } = gp.report;
  const time = formatSeconds((performance.now() - start) / 1000);
  console.log(`${name}, fold 0: ${train.y.length} rows by ${solver} in ${time}, trained on ${training.rows}`);
  console.log(`  residual ${residual.toPrecision(2)} after ${iterations} iterations`);
  atMost('RMSE', score(await gp.predict(test.X, { variance: false }), { train, test }).rmse, rmse);
  atMost('peak memory of this process', peakBytes(), bytes, formatBytes);

  const few = { X: test.X.slice(0, VARIANCE_ROWS), y: test.y.slice(0, VARIANCE_ROWS) };
  const cached = await gp.predict(few.X, { noise: true, variance: 'cached' });
  const { nlpd, coverage } = score(cached, { train, test: few });
  console.log(
    `  cached variances on ${VARIANCE_ROWS} rows: negative log density ${nlpd.toFixed(3)}, coverage ${(100 * coverage).toFixed(1)}%`,
  );
}

/** The exact GP's RMSE on fold 0, and the neighbours that Vecchia's is given. */
const BY_NEIGHBOURS = { kin40k: [0.057, { neighbors: 120, predictionNeighbors: 1024 }], protein: [0.542, {}] };

async function byNeighbours(name) {
  const [[exact, settings], split, start] = [BY_NEIGHBOURS[name], loadSplit(name, 0), cpuSeconds()];
  const gp = await GaussianProcess.fit(split.train.X, split.train.y, { solver: { method: 'vecchia', ...settings } });
  const fitted = cpuSeconds();
  const { rmse, nlpd, coverage } = score(await gp.predict(split.test.X, { noise: true }), split);
  console.log(`${name}, fold 0: fitted in ${(fitted - start).toFixed(0)} CPU-seconds`);
  console.log(`  ${split.test.y.length} predictions with variances in ${(cpuSeconds() - fitted).toFixed(0)}`);
  console.log(`  negative log density ${nlpd.toFixed(3)}, coverage ${(100 * coverage).toFixed(1)}%`);
  atMost('RMSE', rmse, 1.1 * exact);
}

const named = (table, study, prefix = '') => Object.keys(table).map((name) => [prefix + name, () => study(name)]);
export const studies = Object.fromEntries([
  ...named(REFERENCE, small),
  ...named(LARGE, large),
  ...named(BY_NEIGHBOURS, byNeighbours, 'vecchia-'),
]);
