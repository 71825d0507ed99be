// Carries a sparse GP's evidence to new inducing points and a new kernel, with new sites. Maddox, Stanton
// and Wilson, "Conditioning Sparse Variational Gaussian Processes for Online Decision-making", after Bui,
// Nguyen and Turner, "Streaming Sparse Gaussian Process Approximations".

import {
  evidenceFrom,
  fromNatural,
  type InducingPoints,
  type Natural,
  precisionFactor,
  timesVector,
  transport,
} from '../../../gp/inducing/block.js';
import type { Sites } from '../../../gp/inducing/posterior.js';
import {
  cholesky,
  logDeterminantFactored,
  solveFactored,
  solveTriangular,
} from '../../../tensor/primitives/cholesky.js';
import { where } from '../../../tensor/primitives/elementwise.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** Negative eigenvalues above this fraction of the largest are round-off. */
const ROUND_OFF = 1e-12;

/** log ∫ N(v; 0, I) exp(ηᵀv - vᵀΛv/2) dv = ηᵀSη/2 - log det(I + Λ)/2. */
function logNormaliser(q: Natural): Tensor {
  const factor = precisionFactor(q);
  return solveTriangular(factor, q.shift.expand(-1)).square().sum().sub(logDeterminantFactored(factor)).div(2);
}

/** The nearest q, of the same mean, that is nowhere wider than the prior. Only such a q is evidence. */
export function clipped(q: Natural): Natural {
  const { values, vectors } = eigh(q.precision);
  const deficit = where(values.less(values.abs().max().mul(-ROUND_OFF)), values.neg(), 0);
  const added = vectors.mul(deficit).matmul(vectors.transpose());
  return { precision: q.precision.add(added), shift: q.shift.add(timesVector(added, fromNatural(q).mean)) };
}

/** T = L₂⁻¹k₂(Z₂, Z)L⁻ᵀ. */
export function transportBetween(from: InducingPoints, to: InducingPoints): Tensor {
  return solveTriangular(from.factor, to.whiten(from.z).transpose()).transpose();
}

/**
 * With V = L₂⁻¹k₂(Z₂, X): Λ₂ = TΛTᵀ + VWVᵀ and η₂ = Tη + Vh. If nothing moves, T = I
 * and the update has the sites' rank. `bound` is a lower bound on the log of the sites' expectation
 * under the old posterior, carried to the new kernel.
 */
export function stream(from: InducingPoints, q: Natural, sites: Sites, to = from): { q: Natural; bound: Tensor } {
  const { weights, residual } = to.project(sites);
  // The variance that the new points miss, where the sites and the old evidence would have used it.
  let missed = sites.precision.mul(residual).sum();
  let kept = q;
  if (to !== from) {
    const t = transportBetween(from, to);
    const half = solveTriangular(from.factor, to.covariance.matrix(from.z, from.z));
    const lost = solveTriangular(from.factor, half.transpose()).sub(t.transpose().matmul(t));
    missed = missed.add(q.precision.mul(lost).sum());
    kept = transport(q, t);
  }
  const added = evidenceFrom(weights, sites);
  const next = { precision: kept.precision.add(added.precision), shift: kept.shift.add(added.shift) };
  return { q: next, bound: logNormaliser(next).sub(logNormaliser(q)).sub(missed.div(2)) };
}

/**
 * The targets LΛ⁻¹η, less the prior mean, and the dense noise LΛ⁻¹Lᵀ that an exact GP would need at Z
 * to have this posterior. They are NaN unless Λ is positive definite.
 */
export function pseudoData({ factor }: InducingPoints, { precision, shift }: Natural): { y: Tensor; noise: Tensor } {
  const root = cholesky(precision).factor;
  const half = solveTriangular(root, factor.transpose());
  return { y: factor.matmul(solveFactored(root, shift.expand(-1))).sum(-1), noise: half.transpose().matmul(half) };
}
