// Dense references for models whose covariance is made of Kronecker products.
import { flat } from './assert.js';
import { column, diagonal, logDensity, matmul, range, solve, subtract, toRows, transpose } from './dense.js';

export function kronecker(...factors) {
  return factors.reduce((A, B) => A.flatMap((a) => B.map((b) => a.flatMap((x) => b.map((y) => x * y)))));
}

/** Row-major values as nested arrays. */
export function folded(values, shape) {
  return shape.slice(1).reduceRight((items, width) => toRows(items, width), values);
}

/**
 * Conditions a Gaussian with these blocks of covariance on the entries of `y` that are numbers.
 * `train` includes the noise, and `mean` lists the prior mean of each output.
 */
export function conditioned({ train, cross, test, y, mean }) {
  const seen = range(y.length).filter((i) => Number.isFinite(y[i]));
  const pick = (row) => seen.map((i) => row[i]);
  const [A, C] = [pick(train).map(pick), cross.map(pick)];
  const residuals = column(seen.map((i) => y[i] - mean[i % mean.length]));
  const covariance = subtract(test, matmul(C, solve(A, transpose(C))));
  return {
    logDensity: logDensity(A, residuals),
    mean: flat(matmul(C, solve(A, residuals))).map((value, i) => value + mean[i % mean.length]),
    covariance,
    variance: diagonal(covariance),
  };
}
