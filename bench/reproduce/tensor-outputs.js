// Li, Xing, Kirby and Zhe, "Scalable Gaussian Process Regression Networks", and both it and TensorGP on heat-fields.

import { GaussianProcess, HighOrderGP, RegressionNetwork, TensorGP } from 'matheron';
import { range, rmse, transpose } from '../../test/support/dense.js';
import { average, readTable, shuffled } from '../data.js';
import { noisyHeatFields } from '../heat-fields.js';
import { formatSeconds } from '../measure.js';
import { fitPcaGp } from '../pca-gp.js';
import { atMost } from './report.js';

const SPLITS = 5;
const [CADMIUM, NICKEL, ZINC] = [4, 8, 10];

const show = (label, text, note = '') => console.log(`  ${label.padEnd(34)}${text.padStart(8)}   ${note}`.trimEnd());

async function timed(fit) {
  const start = performance.now();
  return { model: await fit(), seconds: (performance.now() - start) / 1000 };
}

function randomSplit(rows, [training, testing], seed) {
  const order = shuffled(rows, seed);
  const part = (begin, end) => {
    const chosen = order.slice(begin, end);
    return { X: chosen.map(({ x }) => x), Y: chosen.map(({ y }) => y) };
  };
  return { train: part(0, training), test: part(training, training + testing) };
}

async function independentGps(X, Y) {
  const models = await Promise.all(transpose(Y).map((y) => GaussianProcess.fit(X, y)));
  return {
    async predict(points) {
      const means = await Promise.all(models.map(async (gp) => [...(await gp.predict(points)).mean]));
      return { mean: transpose(means).flat() };
    },
  };
}

/** The mean absolute error over random splits, in each output's `unit`, and the mean time of a fit. */
async function overSplits(rows, sizes, fit, unit = () => 1) {
  const results = [];
  for (const seed of range(SPLITS)) {
    const { train, test } = randomSplit(rows, sizes, seed);
    const { model, seconds } = await timed(() => fit(train.X, train.Y));
    const { mean } = await model.predict(test.X);
    const units = transpose(train.Y).map(unit);
    const errors = test.Y.flat().map((value, i) => Math.abs(value - mean[i]) / units[i % units.length]);
    results.push({ error: average(errors), seconds });
  }
  const [error, seconds] = ['error', 'seconds'].map((name) => average(results.map((result) => result[name])));
  return { error, note: `${formatSeconds(seconds)} a fit` };
}

const network = (X, Y) => RegressionNetwork.fit(X, Y, { latents: 2 });

async function jura() {
  const sites = ['train.csv', 'test.csv'].flatMap((file) => readTable('jura', file));
  const rows = sites.map((site) => ({ x: site.slice(0, 2), y: [CADMIUM, NICKEL, ZINC].map((j) => site[j]) }));
  const deviation = (values) => rmse(values, new Array(values.length).fill(average(values)));
  console.log('Jura, five splits of 249 and 100 sites: standardised mean absolute error of cadmium, nickel and zinc');
  const errorOf = async (fit) => (await overSplits(rows, [249, 100], fit, deviation)).error;
  const independent = await errorOf(independentGps);
  show('independent GPs', independent.toFixed(3));
  // Two latent functions cannot span three metals, and what they miss is taken for noise.
  show("the paper's 2 latent functions", (await errorOf(network)).toFixed(3));
  atMost('no options, so 3', await errorOf((X, Y) => RegressionNetwork.fit(X, Y)), 1.02 * independent);
  show('published, on an unstated scale', '0.513');
}

async function equity() {
  const rows = readTable('equity', 'data.csv').map((row) => ({ x: row.slice(1, 6), y: row.slice(6) }));
  const constant = async (_, Y) => ({ predict: (X) => ({ mean: X.flatMap(() => transpose(Y).map(average)) }) });
  console.log('Equity, five splits of 200 and 200 rows: mean absolute error of 25 covariances');
  const fits = {
    '2 latent functions': network,
    'no options': (X, Y) => RegressionNetwork.fit(X, Y),
    'PCA-GP, rank 2': (X, Y) => fitPcaGp(X, Y, 2),
    'the mean': constant,
  };
  for (const [label, fit] of Object.entries(fits)) {
    const { error, note } = await overSplits(rows, [200, 200], fit);
    show(label, error.toExponential(2), note);
  }
  show('published', '2.58e-5');
}

async function heatFields() {
  const { X, Y, points, truth } = noisyHeatFields();
  const fits = {
    RegressionNetwork: () => RegressionNetwork.fit(X, Y),
    TensorGP: () => TensorGP.fit(X, Y),
    'TensorGP, ranks (10, 5)': () => TensorGP.fit(X, Y, { ranks: { signal: 10, noise: 5 } }),
    HighOrderGP: () => HighOrderGP.fit(X, Y),
    'PCA-GP, rank 5': () => fitPcaGp(X, Y, 5),
  };
  const size = rmse(new Float64Array(truth.length), truth);
  console.log('heat-fields, 64 noisy fields of 24 × 24: RMSE on the 512 clean test fields');
  for (const [label, fit] of Object.entries(fits)) {
    const { model, seconds } = await timed(fit);
    const { mean } = await model.predict(points);
    const [error, absolute] = [rmse(mean, truth), average(truth.map((value, i) => Math.abs(value - mean[i])))];
    show(
      label,
      error.toFixed(4),
      `MAE ${absolute.toFixed(4)}, NRMSE ${(error / size).toFixed(4)}, ${formatSeconds(seconds)}`,
    );
  }
}

export const studies = { 'network-jura': jura, 'network-equity': equity, 'tensor-heat': heatFields };
