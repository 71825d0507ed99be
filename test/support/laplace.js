// The Laplace approximation in plain float64, from closed-form derivatives and dense solves.
import * as dense from './dense.js';
import { integrate, logNormal, logNormalCdf, sigmoid, softplus } from './densities.js';

/** log π(z), its slope, and its negated curvature. */
const LINKS = {
  probit(z) {
    const log = logNormalCdf(z);
    const ratio = Math.exp(logNormal(z) - log);
    return [log, ratio, ratio * (ratio + z)];
  },
  logit: (z) => [-softplus(-z), sigmoid(-z), sigmoid(z) * sigmoid(-z)],
};

/** For `signs` of ±1. */
export function laplace({ k, X, signs, link = 'probit', mean = 0 }) {
  const K = dense.gram(k, X);
  let f = signs.map(() => 0);
  let terms;
  let regression;
  // Each Newton step is a regression on f + h/W with noise 1/W.
  for (let change = Infinity; change > 1e-11; ) {
    terms = f.map((value, i) => LINKS[link](signs[i] * (value + mean)));
    const y = terms.map(([, slope, W], i) => f[i] + (signs[i] * slope) / W);
    regression = { k, X, y: dense.add(y, mean), mean, noise: terms.map(([, , W]) => 1 / W) };
    const next = dense.matmul(K, dense.solve(dense.add(K, dense.diag(regression.noise)), dense.column(y))).flat();
    change = dense.rmse(next, f);
    f = next;
  }
  const B = K.map((row, i) => row.map((value, j) => Number(i === j) + value * Math.sqrt(terms[i][2] * terms[j][2])));
  const joint = dense.sum(terms.map(([log, slope], i) => log - (signs[i] * slope * f[i]) / 2));
  return { evidence: joint - dense.logDeterminant(B) / 2, predict: dense.gaussianProcess(regression).predict };
}

/** E π(f) for f ~ N(mean, variance). */
export function probability(link, mean, variance) {
  if (link === 'probit') return Math.exp(logNormalCdf(mean / Math.sqrt(1 + variance)));
  return integrate((z) => sigmoid(mean + z * Math.sqrt(variance)) * Math.exp(logNormal(z)), -9, 9, 20_000);
}
