// Dense references for the models that replace a kernel matrix by one of low rank.
import * as dense from './dense.js';

const { add, column, diag, dot, gram, matmul, solve, subtract, transpose } = dense;

/** The kernel k(a, Z) S (Sᵀ (k(Z, Z) + jitter·I) S)⁻¹ Sᵀ k(Z, b), as a function of two sets of points. */
export function projected(k, Z, { S = dense.identity(Z.length), jitter = 0 } = {}) {
  const G = matmul(transpose(S), matmul(add(gram(k, Z), diag(Z.map(() => jitter))), S));
  const features = (A) => matmul(transpose(S), gram(k, Z, A));
  return (A, B = A) => matmul(transpose(features(A)), solve(G, features(B)));
}

/** The GP whose targets have covariance `C`, and covary with the test points as `cross` [n, m] says. */
export function conditional({ C, cross, prior, y, mean = 0 }) {
  const residuals = column(y.map((value) => value - mean));
  return {
    logMarginalLikelihood: dense.logDensity(C, residuals),
    mean: matmul(transpose(cross), solve(C, residuals)).map(([value]) => value + mean),
    covariance: subtract(prior, matmul(transpose(cross), solve(C, cross))),
  };
}

export const quadratic = (A, y) => dot(y, solve(A, column(y)).flat());
