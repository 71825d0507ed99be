// A low-rank factor holds a kernel's long range, and what it leaves out is local. That rest has a sparse inverse
// root: Zhao et al., "An Adaptive Factorized Nyström Preconditioner for Regularized Kernel Matrices".

import { cholesky, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { pcg } from '../../tensor/primitives/krylov.js';
import { concat, diag } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import { random } from '../../tensor/primitives/random.js';
import { smallest } from '../../tensor/primitives/select.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { LinearOperator } from '../operator.js';
import { operators } from '../operators.js';
import { type Preconditioner, Splitting } from './common.js';
import { LowRankPreconditioner } from './low-rank.js';

/** Rows whose neighbours are found at a time. */
const BLOCK_ROWS = 16;

/**
 * G, with GᵀG ≈ (A - FᵀF)⁻¹, and its diagonal. Row i whitens the rest at i given the rows that are most correlated
 * with it, among those before it in a random order. The first rows have too few, and are padded with the identity.
 */
function sparseRoot(splitting: Splitting, features: Tensor, count: number, key: Tensor) {
  const { covariance, points } = splitting.source('neighbours');
  const [n] = points.shape;
  const { dtype } = features;
  const noise = splitting.safe(splitting.noise ?? full([n], 0, dtype));
  const order = random.uniform(key, [n]);
  const weights = splitting.variances.add(noise).sqrt();
  const last = arange(count + 1)
    .equal(count)
    .cast(dtype)
    .expand(1);

  const rowsOf = (rows: Tensor) => {
    const closeness = covariance.matrix(points.take(rows), points).abs().div(weights);
    const earlier = order.less(order.take(rows).expand(1)).cast(dtype);
    const { values, indices } = smallest(where(earlier, closeness.neg(), 1), count);
    const set = concat([indices, rows.expand(1)], 1);
    const real = concat([values.less(1), full([rows.size, 1], 1, dtype)], 1);
    const [at, f] = [points.take(set), features.take(set)];
    const rest = covariance.matrix(at, at).sub(f.matmul(f.transpose())).mul(real.expand(1)).mul(real.expand(2));
    const { factor } = cholesky(rest.add(diag(where(real, noise.take(set), 1))), { jitter: true });
    return [set, solveTriangular(factor, last, { transpose: true })];
  };
  const blocks = arange(Math.ceil(n / BLOCK_ROWS) * BLOCK_ROWS)
    .minimum(n - 1)
    .reshape([-1, BLOCK_ROWS]);
  const [set, entries] = map(rowsOf, blocks).map((part) => part.reshape([-1, count + 1]).slice(0, n));
  return { root: operators.interpolation(set, entries, n), diagonal: entries.slice(count, count + 1, 1) };
}

/** P = FᵀF + (GᵀG)⁻¹, for a partial Cholesky factor F [rank, n] of a kernel's operator, and `count` neighbours a row. */
export function withNeighbours(operator: LinearOperator, factor: Tensor, count: number, key: Tensor): Preconditioner {
  const features = factor.transpose();
  const { root, diagonal } = sparseRoot(new Splitting(operator), features, count, key);
  // GPGᵀ = (FGᵀ)ᵀFGᵀ + I.
  const whitened = LowRankPreconditioner.from(
    root.matmul(features).transpose(),
    full([operator.shape[0]], 1, factor.dtype),
  );
  return {
    solve: (x) => root.transposeMatmul(whitened.solve(root.matmul(x))),
    logDeterminant: () => whitened.logDeterminant().sub(diagonal.log().sum().mul(2)),
    // G is triangular only in its random order, and CG on it costs little beside one kernel product.
    sample: (draws, columns) =>
      pcg((x) => root.transposeMatmul(root.matmul(x)), root.transposeMatmul(whitened.sample(draws, columns))).solution,
  };
}
