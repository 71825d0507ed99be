// Artemev, Burt and van der Wilk, "Tighter Bounds on the Log Marginal Likelihood of Gaussian Process
// Regression using Conjugate Gradients".
import { GaussianProcess, kernels, SparseGP } from 'matheron';
import { average, loadRows, loadSplit, score } from '../data.js';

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

async function polBounds() {
  const { train, test } = loadSplit('pol', 0);
  const [X, y] = [train.X.slice(0, 2000), train.y.slice(0, 2000)];
  console.log('pol, 2,000 rows, 128 inducing points: the bound, and the exact likelihood at its hyperparameters');
  const exact = {};
  const kernel = kernels.matern32();
  for (const method of ['cglb', 'sgpr', 'iterative']) {
    const gp = await (method === 'iterative'
      ? GaussianProcess.fit(X, y, { kernel, solver: { method: 'cg', probes: 10 } })
      : SparseGP.fit(X, y, { method, kernel, inducing: 128 }));
    exact[method] = (await GaussianProcess.fit(X, y, { ...gp.hyperparameters, optimize: false })).logMarginalLikelihood;
    const { rmse, nlpd } = score(await gp.predict(test.X, { noise: true }), { train: { y }, test });
    const { solves, solverIterations } = gp.report.training;
    console.log(
      `  ${method}: ${gp.report.likelihood} ${gp.logMarginalLikelihood.toFixed(1)}, exact ${exact[method].toFixed(1)}, ` +
        `RMSE ${rmse.toFixed(3)}, negative log density ${nlpd.toFixed(3)}` +
        (solves ? `, ${(solverIterations / solves).toFixed(1)} CG steps an evaluation` : ''),
    );
  }
  console.log(`  CGLB's are ${(exact.cglb - exact.sgpr).toFixed(1)} nats ahead${verdict(exact.cglb > exact.sgpr)}`);
}

export const studies = { 'cglb-concrete': concreteBounds, 'cglb-pol': polBounds };
