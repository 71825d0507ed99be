// A low-rank factor holds a kernel's long range, and what it leaves out is local. That rest has a sparse inverse
// root: Zhao et al., "An Adaptive Factorized Nyström Preconditioner for Regularized Kernel Matrices".

import type { Precision } from '../../data/dtype.js';
import { arange, full } from '../../tensor/primitives/elementwise.js';
import { pcg } from '../../tensor/primitives/krylov.js';
import { diag } from '../../tensor/primitives/layout.js';
import { neighboursByRow } from '../../tensor/primitives/neighbours.js';
import type { Tensor } from '../../tensor/tensor.js';
import { gaussianLogDensity } from '../gaussian.js';
import { metricOf } from '../kernel-operator.js';
import type { LinearOperator } from '../operator.js';
import { operators } from '../operators.js';
import type { SolverOptions } from '../solver.js';
import { inGroups, membersOf, whiteningRows } from '../vecchia.js';
import { Splitting } from './common.js';
import { LowRankPreconditioner } from './low-rank.js';

/** Vecchia's G, with GᵀG ≈ (A - FᵀF)⁻¹, and its diagonal. */
function sparseRoot(splitting: Splitting, features: Tensor, count: number) {
  const { covariance, points } = splitting.source('neighbours');
  const [n] = points.shape;
  const noise = splitting.safe(splitting.noise ?? full([n], 0, features.dtype));
  const members = membersOf({
    rows: arange(n),
    neighbours: neighboursByRow(metricOf(covariance, points)(points), count),
  });
  const [entries] = inGroups([members], (count + 1) * (count + features.shape[1]), ([own]) => {
    const [at, f, variances] = [points, features, noise].map((all) => all.take(own.maximum(0)));
    return [whiteningRows(covariance.matrix(at, at).sub(f.matmul(f.transpose())).add(diag(variances)), own)];
  });
  return {
    root: operators.interpolation(members.maximum(0), entries, n),
    diagonal: entries.slice(count, count + 1, 1),
  };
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
  const { root, diagonal } = sparseRoot(splitting, features, neighbours);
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
