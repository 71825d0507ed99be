// A low-rank factor holds a kernel's long range, and what it leaves out is local. That rest has a sparse inverse
// root: Zhao et al., "An Adaptive Factorized Nyström Preconditioner for Regularized Kernel Matrices".

import type { Precision } from '../../data/dtype.js';
import { cholesky, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { pcg } from '../../tensor/primitives/krylov.js';
import { concat, diag } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import { random } from '../../tensor/primitives/random.js';
import { smallest } from '../../tensor/primitives/select.js';
import type { Tensor } from '../../tensor/tensor.js';
import { gaussianLogDensity } from '../gaussian.js';
import type { LinearOperator } from '../operator.js';
import { operators } from '../operators.js';
import type { SolverOptions } from '../solver.js';
import { Splitting } from './common.js';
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

export interface NeighbourOptions extends Pick<SolverOptions, 'tolerance' | 'maxIterations' | 'probes'> {
  /** The partial Cholesky factor F [rank, n]. */
  readonly factor: Tensor;
  /** How many each row has. */
  readonly neighbours: number;
  readonly key: Tensor;
}

/**
 * As `gaussianLogDensity` of one column, but with no derivative, for a kernel's operator and P = FᵀF + (GᵀG)⁻¹. Probes
 * of covariance P would take G⁻¹, so the estimate is of Gy under GAGᵀ. The weights are then polished on A itself.
 */
export function densityByNeighbours(operator: LinearOperator, y: Tensor, options: NeighbourOptions) {
  const { factor, neighbours, key, probes, ...stopping } = options;
  const { shape, dtype } = operator;
  const splitting = new Splitting(operator);
  const features = factor.transpose();
  const { root, diagonal } = sparseRoot(splitting, features, neighbours, random.fold(key, 2));
  // GPGᵀ = (FGᵀ)ᵀFGᵀ + I.
  const preconditioner = LowRankPreconditioner.from(root.matmul(features).transpose(), full([shape[0]], 1, dtype));
  const whitened = operators.custom({
    shape,
    dtype: dtype as Precision,
    matmul: (x) => root.matmul(operator.matmul(root.transposeMatmul(x))),
  });
  const density = gaussianLogDensity(whitened, root.matmul(y), {
    ...stopping,
    method: 'cg',
    preconditioner,
    probes,
    key,
  });
  const polished = pcg((x) => operator.matmul(x), y, {
    ...stopping,
    start: root.transposeMatmul(density.weights),
    precondition: (x) => root.transposeMatmul(preconditioner.solve(root.matmul(x))),
  });
  return {
    value: density.value.add(diagonal.log().sum()),
    standardError: density.standardError,
    weights: polished.solution,
    residual: polished.residuals.max().maximum(density.residual),
    iterations: polished.iterations.cast('float64').max().add(density.iterations),
  };
}
