// The kernels as Rasmussen and Williams print them. A hyperparameter is a number or one a column.
import { dot, sum } from './dense.js';

const at = (value, j) => value[j] ?? value;
const distance = (a, b, lengthscale) => Math.sqrt(sum(a.map((x, j) => ((x - b[j]) / at(lengthscale, j)) ** 2)));
const stationary =
  (profile) =>
  ({ lengthscale = 1, variance = 1, alpha = 1 } = {}) =>
  (a, b) =>
    variance * profile(distance(a, b, lengthscale), alpha);

export const rbf = stationary((r) => Math.exp(-(r * r) / 2));
export const matern12 = stationary((r) => Math.exp(-r));
export const matern32 = stationary((r) => (1 + Math.sqrt(3) * r) * Math.exp(-Math.sqrt(3) * r));
export const matern52 = stationary((r) => (1 + Math.sqrt(5) * r + (5 * r * r) / 3) * Math.exp(-Math.sqrt(5) * r));
export const rationalQuadratic = stationary((r, alpha) => (1 + (r * r) / (2 * alpha)) ** -alpha);

export const periodic =
  ({ period, lengthscale, variance }) =>
  (a, b) =>
    variance *
    Math.exp(-2 * sum(a.map((x, j) => (Math.sin((Math.PI * (x - b[j])) / at(period, j)) / at(lengthscale, j)) ** 2)));

export const linear =
  ({ variance }) =>
  (a, b) =>
    sum(a.map((x, j) => at(variance, j) * x * b[j]));

export const polynomial =
  ({ variance, offset, degree }) =>
  (a, b) =>
    variance * (dot(a, b) + offset) ** degree;

export const constant =
  ({ variance }) =>
  () =>
    variance;

/** Between a row and itself, which is the same array. */
export const white =
  ({ variance }) =>
  (a, b) =>
    a === b ? variance : 0;

export const spectralMixture =
  ({ variance, frequency, lengthscale }) =>
  (a, b) => {
    const phase = (q) => 2 * Math.PI * sum(a.map((x, j) => (x - b[j]) * at(frequency[q], j)));
    return sum(variance.map((weight, q) => weight * rbf({ lengthscale: lengthscale[q] })(a, b) * Math.cos(phase(q))));
  };
