// Bonilla, Chai and Williams, "Multi-task Gaussian Process Prediction", and Zhe, Xing and Kirby,
// "Scalable High-Order Gaussian Process Regression".

import { GaussianProcess, HighOrderGP, kernels, MultiTaskGP } from 'matheron';
import { rmse } from '../../test/support/dense.js';
import { average, readTable, shuffled } from '../data.js';
import { noisyHeatFields } from '../heat-fields.js';
import { fitPcaGp } from '../pca-gp.js';
import { atMost, fixed, overSeeds } from './report.js';

const [CADMIUM, NICKEL, ZINC] = [4, 8, 10];

/** The first split is the data's own, and the others are random. */
async function jura() {
  const sites = ['train.csv', 'test.csv'].flatMap((file) => readTable('jura', file));
  const task = (rows, column) => ({ X: rows.map((row) => row.slice(0, 2)), y: rows.map((row) => row[column]) });
  console.log('Jura: mean absolute error of cadmium at 100 sites, given nickel and zinc there, with no options');
  const found = await overSeeds(3, fixed(3), async (seed) => {
    const rows = seed === 0 ? sites : shuffled(sites, seed);
    const [seen, wanted] = [rows.slice(0, -100), rows.slice(-100)].map((part) => task(part, CADMIUM));
    const error = async (gp, tasks) => {
      const { mean } = await gp.predict(wanted.X);
      return average(wanted.y.map((value, i) => Math.abs(value - mean[i * tasks])));
    };
    return {
      MultiTaskGP: await error(await MultiTaskGP.fit([seen, task(rows, NICKEL), task(rows, ZINC)]), 3),
      independent: await error(await GaussianProcess.fit(seen.X, seen.y), 1),
    };
  });
  atMost("MultiTaskGP's", found.MultiTaskGP, Math.min(found.independent, 0.48));
}

async function heatFields() {
  const white = { kernel: kernels.white({ variance: 1 }), fixed: true };
  console.log('heat-fields, 64 noisy fields of 24 × 24: RMSE on the 512 clean test fields');
  const found = await overSeeds(3, fixed(4), async (seed) => {
    const { X, Y, points, truth } = noisyHeatFields(seed);
    const error = async (fitting) => rmse((await (await fitting).predict(points, { variance: false })).mean, truth);
    const errors = {
      independent: await error(HighOrderGP.fit(X, Y, { modes: [white, white] })),
      HighOrderGP: await error(HighOrderGP.fit(X, Y)),
    };
    for (const latent of ['random', 'smooth'])
      errors[`${latent} features`] = await error(HighOrderGP.fit(X, Y, { latent }));
    for (const rank of [2, 5, 10]) errors[`PCA-GP, rank ${rank}`] = await error(fitPcaGp(X, Y, rank));
    return errors;
  });
  atMost('HighOrderGP', found.HighOrderGP, Math.min(found.independent, 0.018), fixed(4));
}

export const studies = { 'multi-task-jura': jura, 'high-order-heat': heatFields };
