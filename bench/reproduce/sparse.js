// Artemev, Burt and van der Wilk, "Tighter Bounds on the Log Marginal Likelihood of Gaussian Process
// Regression using Conjugate Gradients".
import { GaussianProcess, kernels, SparseGP } from 'matheron';
import { average, loadRows, loadSplit, score } from '../data.js';
import { atLeast, compared, overSeeds, significant } from './report.js';

function verdict(met) {
  if (!met) process.exitCode = 1;
  return met ? '' : '   MISSED';
}

/** Each column less its mean, over its population standard deviation. */
function standardised(rows) {
  const means = rows[0].map((_, j) => average(rows.map((row) => row[j])));
  const deviations = means.map((mean, j) => Math.sqrt(average(rows.map((row) => (row[j] - mean) ** 2))));
  return rows.map((row) => row.map((value, j) => (value - means[j]) / deviations[j]));
}

async function concreteBounds() {
  const rows = standardised(loadRows('concrete'));
  const [X, y] = [rows.map((row) => row.slice(0, -1)), rows.map((row) => row.at(-1))];
  const fixed = { kernel: kernels.matern32({ lengthscale: 3, variance: 1 }), noise: 0.1, mean: 0, optimize: false };
  const sparse = (options) =>
    SparseGP.fit(X, y, { ...fixed, inducing: X.filter((_, i) => i % 16 === 0), jitter: 1e-6, ...options });
  console.log('concrete, 65 inducing rows: log marginal likelihoods against an independent calculation');
  for (const [label, expected, fit] of [
    ['exact', -494.576, () => GaussianProcess.fit(X, y, fixed)],
    ['CGLB, logRelativeTrace', -661.571, () => sparse({ cglb: { logDeterminant: 'logRelativeTrace' } })],
    ['CGLB', -780.235, () => sparse()],
    ['CGLB at v = 0', -1296.459, () => sparse({ cglb: { auxiliary: 'zero' } })],
    ['SGPR', -1582.99, () => sparse({ method: 'sgpr' })],
  ]) {
    const found = (await fit()).logMarginalLikelihood;
    const outcome = verdict(Math.abs(found - expected) <= 0.01);
    console.log(`  ${label.padEnd(32)}${found.toFixed(3).padStart(10)}   within 0.01 of ${expected}${outcome}`);
  }
}

/** Each method's bound or estimate, the exact likelihood at its hyperparameters, and its test scores, on three folds. */
async function airfoil() {
  const inducing = 64;
  console.log(`airfoil, Matérn-3/2, ${inducing} inducing points`);
  const kernel = kernels.matern32();
  const methods = {
    CGLB: [SparseGP, { inducing }],
    SGPR: [SparseGP, { inducing, method: 'sgpr' }],
    iterative: [GaussianProcess, { solver: { method: 'cg', probes: 10 } }],
  };
  const found = await overSeeds(3, significant(4), (fold) => {
    const split = loadSplit('airfoil', fold);
    const { X, y } = split.train;
    return compared(methods, async ([Model, options]) => {
      const gp = await Model.fit(X, y, { kernel, ...options });
      const exact = await GaussianProcess.fit(X, y, { ...gp.hyperparameters, solver: 'cholesky', optimize: false });
      const { rmse, nlpd } = score(await gp.predict(split.test.X, { noise: true }), split);
      return { 'its own': gp.logMarginalLikelihood, exact: exact.logMarginalLikelihood, RMSE: rmse, NLPD: nlpd };
    });
  });
  atLeast("exact likelihood, against SGPR's", found['CGLB, exact'], found['SGPR, exact'], significant(4));
}

export const studies = { 'cglb-concrete': concreteBounds, 'cglb-airfoil': airfoil };
