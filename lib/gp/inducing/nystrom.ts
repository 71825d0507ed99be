// The Nyström approximation K_fu K_uu⁻¹ K_uf = VᵀV, and the noise that each method adds to it.
// Quiñonero-Candela and Rasmussen, "A Unifying View of Sparse Approximate Gaussian Process Regression".

import type { Covariance } from '../../linalg/kernel-operator.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { where } from '../../tensor/primitives/elementwise.js';
import { diag, eye } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { noiseOf, type System } from '../regression.js';
import { independentNoise, type Leftover } from './low-rank.js';

export interface Nystrom {
  /** L, with LLᵀ = K_uu + jitter·I. */
  readonly factor: Tensor;
  /** V = L⁻¹K_uf: [m, n]. */
  readonly features: Tensor;
  readonly jitter: Tensor;
}

export function featuresAt(covariance: Covariance, inducing: Tensor, factor: Tensor, x: Tensor): Tensor {
  return solveTriangular(factor, covariance.matrix(inducing, x));
}

/** `relativeJitter` is a fraction of the mean prior variance. More is added if that is too little. */
export function nystrom({ covariance, x }: System, inducing: Tensor, relativeJitter: number): Nystrom {
  // The floor covers inducing points with no prior variance, such as the origin under a linear kernel.
  const asked = covariance.diagonal(inducing).mean().mul(relativeJitter).maximum(1e-100);
  const prior = covariance.matrix(inducing, inducing).add(eye(inducing.shape[0]).mul(asked));
  const { factor, jitter } = cholesky(prior, { jitter: true });
  return { factor, features: featuresAt(covariance, inducing, factor, x), jitter: asked.add(jitter) };
}

/** FITC: Λ = N + diag(K_ff - VᵀV). */
export function fullyIndependentNoise(system: System, features: Tensor): Leftover {
  const missed = system.covariance.diagonal(system.x).sub(features.square().sum(0));
  return independentNoise(noiseOf(system).add(missed.maximum(0)));
}

/**
 * PITC: Λ = N + blockdiag(K_ff - VᵀV), for `int32` blocks of rows [count, size]. A gap, marked -1,
 * stands for an observation of 0 with unit variance and no features, which changes nothing.
 */
export function partiallyIndependentNoise(system: System, features: Tensor, blocks: Tensor): Leftover {
  const rows = blocks.maximum(0);
  const present = blocks.greaterEqual(0).cast('float64');
  /** [k, n] → [count, size, k]. */
  const inBlocks = (values: Tensor): Tensor => values.transpose().take(rows).mul(present.expand(-1));

  const [x, v] = [system.x.take(rows), inBlocks(features)];
  const prior = system.covariance.matrix(x, x).mul(present.expand(-1)).mul(present.expand(-2));
  const noise = diag(where(present, noiseOf(system).take(rows), 1));
  const { factor } = cholesky(prior.sub(v.matmul(v.transpose())).add(noise), { jitter: true });
  return {
    whiten: (values) => solveTriangular(factor, inBlocks(values)).reshape([blocks.size, -1]).transpose(),
    logDeterminant: logDeterminantFactored(factor).sum(),
  };
}
