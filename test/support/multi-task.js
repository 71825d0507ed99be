// A small multi-task problem, and its posterior by dense algebra.
import { kernels } from 'matheron';
import { flat } from './assert.js';
import { add, diag, gram, identity } from './dense.js';
import * as formulas from './formulas.js';
import { conditioned, kronecker } from './kronecker.js';
import { generator } from './random.js';

const random = generator(21);
export const X = random.uniforms([9, 2]);
export const Xs = random.uniforms([4, 2]);
export const Y = X.map(([a, b]) => [Math.sin(4 * a) + b, 3 * Math.cos(3 * b) + 5, a - b + 0.3 * random.normal()]);
export const withGaps = Y.map((row, i) => row.map((value, j) => ((i + j) % 4 === 0 ? null : value)));

const term = (type, lengthscale, tasks) => ({
  kernel: kernels[type]({ lengthscale }),
  k: formulas[type]({ lengthscale, variance: 1 }),
  tasks,
});
export const TERMS = [
  term(
    'matern52',
    [0.5, 0.8],
    [
      [1, 0.9, -0.2],
      [0.9, 4, 0.3],
      [-0.2, 0.3, 0.5],
    ],
  ),
  term(
    'rbf',
    [0.2, 0.3],
    [
      [0.25, -0.5, 0.1],
      [-0.5, 1, -0.2],
      [0.1, -0.2, 0.04],
    ],
  ),
];
export const NOISE = [0.05, 0.2, 0.01];
export const MEAN = [0.5, 5, 0];

/** Options that fix the model at these values. */
export function fixedAt(terms, noise = NOISE, mean = MEAN) {
  const [kernel, taskCovariance] = [terms.map((t) => t.kernel), terms.map((t) => t.tasks)];
  return { kernel, taskCovariance, noise, mean, optimize: false };
}

export function densePosterior({ terms, x = X, y, points = Xs, noise = NOISE, mean = MEAN }) {
  const prior = (a, b) => terms.map(({ k, tasks }) => kronecker(gram(k, a, b), tasks)).reduce(add);
  return conditioned({
    train: add(prior(x, x), kronecker(identity(x.length), diag(noise))),
    cross: prior(points, x),
    test: prior(points, points),
    y: flat(y.map((row) => row.map((value) => value ?? Number.NaN))),
    mean,
  });
}
