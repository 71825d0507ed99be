// Textbook float64 linear algebra on nested arrays, which shares nothing with the code under test.

export function range(n) {
  const numbers = [];
  for (let i = 0; i + 1 <= n; i++) numbers.push(i);
  return numbers;
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const dot = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);
export const transpose = (A) => A[0].map((_, j) => A.map((row) => row[j]));
export const diagonal = (A) => A.map((row, i) => row[i]);
export const diag = (d) => d.map((value, i) => d.map((_, j) => (i === j ? value : 0)));
export const identity = (n) => diag(new Array(n).fill(1));
export const column = (values) => values.map((value) => [value]);
export const rmse = (a, b) => Math.sqrt(sum(b.map((value, i) => (value - a[i]) ** 2)) / b.length);

export function shapeOf(array) {
  return Array.isArray(array) ? [array.length, ...shapeOf(array[0])] : [];
}

/** Applies `f` elementwise, with NumPy's broadcasting. */
export function each(f, ...arrays) {
  const ranks = arrays.map((array) => shapeOf(array).length);
  const rank = Math.max(...ranks);
  if (rank === 0) return f(...arrays);
  const length = Math.max(...arrays.map((array, k) => (ranks[k] === rank ? array.length : 0)));
  const at = (k, i) => (ranks[k] < rank ? arrays[k] : arrays[k][i % arrays[k].length]);
  // Most of the suite's numbers pass through here.
  if (rank === 1 && arrays.length === 1) return arrays[0].map((value) => f(value));
  if (rank === 1 && arrays.length === 2) return range(length).map((i) => f(at(0, i), at(1, i)));
  return range(length).map((i) => each(f, ...arrays.map((_, k) => at(k, i))));
}

export const add = (A, B) => each((a, b) => a + b, A, B);
export const subtract = (A, B) => each((a, b) => a - b, A, B);
export const times = (A, B) => each((a, b) => a * b, A, B);
export const symmetric = (A) => times(add(A, transpose(A)), 0.5);

/** The rows of a flat row-major array. */
export function toRows(data, width) {
  return range(data.length / width).map((i) => [...data.slice(i * width, (i + 1) * width)]);
}

export function matmul(A, B) {
  const columns = transpose(B);
  return A.map((row) => columns.map((values) => dot(row, values)));
}

export function cholesky(A) {
  const L = A.map((row) => row.map(() => 0));
  for (let i = 0; i < A.length; i++) {
    for (let j = 0; j <= i; j++) {
      let rest = A[i][j];
      for (let k = 0; k < j; k++) rest -= L[i][k] * L[j][k];
      L[i][j] = i === j ? Math.sqrt(rest) : rest / L[j][j];
    }
  }
  return L;
}

/** L⁻¹B or L⁻ᵀB, reading only the lower triangle. */
export function substitute(L, B, transposed = false) {
  const X = B.map((row) => [...row]);
  const order = transposed ? range(L.length).reverse() : range(L.length);
  for (const [done, i] of order.entries()) {
    for (const k of order.slice(0, done)) {
      const entry = transposed ? L[k][i] : L[i][k];
      for (let c = 0; c < X[i].length; c++) X[i][c] -= entry * X[k][c];
    }
    X[i] = X[i].map((value) => value / L[i][i]);
  }
  return X;
}

export function solve(A, B) {
  const L = cholesky(A);
  return substitute(L, substitute(L, B), true);
}

export function logDeterminant(A) {
  return 2 * sum(diagonal(cholesky(A)).map(Math.log));
}

/** Of the columns of Y under N(0, A). */
export function logDensity(A, Y) {
  const L = cholesky(A);
  const normaliser = 2 * sum(diagonal(L).map(Math.log)) + A.length * Math.log(2 * Math.PI);
  return -(sum(substitute(L, Y).map((row) => dot(row, row))) + Y[0].length * normaliser) / 2;
}

export const gram = (k, A, B = A) => A.map((a) => B.map((b) => k(a, b)));

/** The exact GP, for a kernel k(a, b) and a noise variance or one for each row. */
export function gaussianProcess({ k, X, y, noise, mean = 0 }) {
  const A = add(gram(k, X), diag(X.map((_, i) => noise[i] ?? noise)));
  const residuals = column(y.map((value) => value - mean));
  const L = cholesky(A);
  const whitened = substitute(L, residuals);
  return {
    logMarginalLikelihood: logDensity(A, residuals),
    predict(Xs) {
      const V = substitute(L, gram(k, X, Xs));
      const covariance = subtract(gram(k, Xs), matmul(transpose(V), V));
      return {
        mean: matmul(transpose(V), whitened).map(([value]) => value + mean),
        covariance,
        variance: diagonal(covariance),
      };
    },
  };
}

/** The eigenvalues of a symmetric matrix in rising order, by Jacobi rotations. */
export function eigenvalues(matrix) {
  const A = matrix.map((row) => [...row]);
  for (let sweep = 0; sweep < 12; sweep++) {
    for (let p = 0; p < A.length; p++) {
      for (let q = p + 1; q < A.length; q++) {
        const angle = A[p][q] === 0 ? 0 : Math.atan((2 * A[p][q]) / (A[q][q] - A[p][p])) / 2;
        const rotate = (x, y) => [Math.cos(angle) * x - Math.sin(angle) * y, Math.sin(angle) * x + Math.cos(angle) * y];
        for (const row of A) [row[p], row[q]] = rotate(row[p], row[q]);
        for (let j = 0; j < A.length; j++) [A[p][j], A[q][j]] = rotate(A[p][j], A[q][j]);
      }
    }
  }
  return diagonal(A).sort((a, b) => a - b);
}
