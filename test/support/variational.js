// Sparse GPs in plain float64, unwhitened, as their papers print them.
import { kernels } from 'matheron';
import {
  add,
  column,
  diag,
  diagonal,
  gram,
  identity,
  logDensity,
  logDeterminant,
  matmul,
  solve,
  subtract,
  sum,
  times,
  transpose,
} from './dense.js';
import * as formulas from './formulas.js';

const values = { lengthscale: 0.5, variance: 1.5 };
export const k = formulas.matern32(values);
export const mean = 0.3;
/** The options that give a model this kernel and mean. */
export const fixed = { kernel: kernels.matern32(values), mean, optimize: false };

/** The prior that the inducing values explain. */
export function nystrom(Z, A, B = A, kernel = k) {
  return matmul(gram(kernel, A, Z), solve(gram(kernel, Z), gram(kernel, Z, B)));
}

/** Titsias, "Variational Learning of Inducing Variables in Sparse Gaussian Processes". */
export function sgpr({ X, y, Z, noise, kernel = k }) {
  const variances = X.map((_, i) => noise[i] ?? noise);
  const Q = nystrom(Z, X, X, kernel);
  const A = add(Q, diag(variances));
  const residuals = column(y.map((value) => value - mean));
  return {
    bound: logDensity(A, residuals) - sum(X.map((x, i) => (kernel(x, x) - Q[i][i]) / variances[i])) / 2,
    predict(Xs) {
      const cross = nystrom(Z, Xs, X, kernel);
      return {
        mean: add(matmul(cross, solve(A, residuals)).flat(), mean),
        covariance: subtract(gram(kernel, Xs), matmul(cross, solve(A, transpose(cross)))),
      };
    },
  };
}

/** KL(N(m, S) ‖ N(0, K)). */
export function divergence(m, S, K) {
  const trace = sum(diagonal(solve(K, add(S, matmul(column(m), [m])))));
  return (trace - m.length + logDeterminant(K) - logDeterminant(S)) / 2;
}

/** The marginals at X of the GP whose values at Z, less the mean, are N(m, S). */
export function marginals({ Z, m, S }, X) {
  const A = transpose(solve(gram(k, Z), gram(k, Z, X)));
  const change = matmul(matmul(A, subtract(S, gram(k, Z))), transpose(A));
  return { mean: add(matmul(A, column(m)).flat(), mean), variance: X.map((x, i) => k(x, x) + change[i][i]) };
}

/** Newton's method on log p(f) + log N(f; centre, C), from `derivatives(f)`: the slope and the dense W. */
export function laplace(centre, C, derivatives) {
  const inverse = solve(C, identity(C.length));
  let mode = centre;
  for (let step = 0; step < 80; step++) {
    const { slope, W } = derivatives(mode);
    const gradient = subtract(column(slope), matmul(inverse, column(subtract(mode, centre))));
    mode = add(mode, times(solve(add(inverse, W), gradient).flat(), 0.5));
  }
  const { W } = derivatives(mode);
  return { mode, W, covariance: solve(add(inverse, W), identity(C.length)) };
}
