// Bayesian linear regression on m features with standard normal weights, which is what inducing
// points and Krylov directions both reduce a Gaussian process to.

import { epsilonOf } from '../../data/dtype.js';
import type { Units } from '../../data/statistics.js';
import { type Covariance, priorVariance } from '../../linalg/kernel-operator.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { diag, eye } from '../../tensor/primitives/layout.js';
import { LOG_2PI } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { Posterior } from '../posterior.js';
import { DEFAULT_MEMORY } from '../solvers/solver.js';

const DEFAULT_RANK = 256;

/** A fit holds about six float64 matrices [m, n] at once, and as many [m, m]. */
const BYTES_PER_ENTRY = 48;

export function bytesFor(rows: number, rank: number): number {
  return BYTES_PER_ENTRY * rank * (rows + rank);
}

/** The default number of features. */
export function affordableRank(rows: number, memory = DEFAULT_MEMORY): number {
  return Math.max(1, Math.min(DEFAULT_RANK, Math.floor(memory / (BYTES_PER_ENTRY * rows))));
}

/** The covariance Λ of what the features leave out of n observations. */
export interface Leftover {
  /** Rows [k, n] times a square root of Λ⁻¹. Columns of zeros may be added. */
  whiten(rows: Tensor): Tensor;
  readonly logDeterminant: Tensor;
}

export function independentNoise(variances: Tensor): Leftover {
  const weights = variances.sqrt().reciprocal();
  return { whiten: (rows) => rows.mul(weights), logDeterminant: variances.log().sum() };
}

/** Q = VᵀV + Λ for features V [m, n], by the Woodbury identity and the matrix determinant lemma. */
export class LowRankGaussian {
  /** A = VΛ^-½. */
  readonly whitened: Tensor;
  /** AAᵀ. */
  readonly gram: Tensor;
  /** The Cholesky factor of B = I + AAᵀ, the weights' posterior precision. */
  readonly core: Tensor;
  readonly logDeterminant: Tensor;
  readonly #noise: Leftover;

  constructor(features: Tensor, noise: Leftover) {
    this.#noise = noise;
    this.whitened = noise.whiten(features);
    this.gram = this.whitened.matmul(this.whitened.transpose());
    this.core = cholesky(this.gram.add(eye(features.shape[0])), { jitter: true }).factor;
    this.logDeterminant = logDeterminantFactored(this.core).add(noise.logDeterminant);
  }

  /** For observations r [n, 1]: rᵀQ⁻¹r, and the weights' posterior mean B⁻¹AΛ^-½r. */
  observe(r: Tensor): { quadratic: Tensor; weights: Tensor } {
    const white = this.#noise.whiten(r.transpose()).transpose();
    const explained = solveTriangular(this.core, this.whitened.matmul(white));
    return {
      quadratic: white.square().sum().sub(explained.square().sum()),
      weights: solveTriangular(this.core, explained, { transpose: true }),
    };
  }
}

/** The Gaussian log-density of n values, from yᵀK⁻¹y and log det K. */
export function logDensityFrom(quadratic: Tensor, logDeterminant: Tensor, n: number): Tensor {
  return quadratic
    .add(logDeterminant)
    .add(n * LOG_2PI)
    .mul(-0.5);
}

/** All in the units of the regression's system. */
export interface LowRankBelief {
  readonly covariance: Covariance;
  /** a(x): points [..., p, d] → [..., m, p]. */
  features(x: Tensor): Tensor;
  /** The mean is the sum of k(x, points)·weights over these. */
  readonly expansions: readonly { readonly points: Tensor; readonly weights: Tensor }[];
  /** The Cholesky factor of B. */
  readonly core: Tensor;
  /** Leaves out k - aᵀa, the prior covariance that the features miss, as subset of regressors does. */
  readonly degenerate?: boolean;
}

/** The covariance is k(x, x′) - a(x)ᵀa(x′) + a(x)ᵀB⁻¹a(x′). */
export class LowRankPosterior extends Posterior {
  readonly #belief: LowRankBelief;
  readonly #mean: number;
  readonly #scale: number;

  constructor(belief: LowRankBelief, units: Units) {
    super();
    this.#belief = belief;
    this.#mean = units.mean;
    this.#scale = units.scale;
  }

  mean(x: Tensor): Tensor {
    const { covariance, expansions } = this.#belief;
    const terms = expansions.map(({ points, weights }) => covariance.product(x, points, weights));
    const latent = terms.reduce((sum, term) => sum.add(term)).reshape(x.shape.slice(0, -1));
    return latent.mul(this.#scale).add(this.#mean);
  }

  variance(x: Tensor): Tensor {
    const { covariance, features, core, degenerate } = this.#belief;
    const a = features(x);
    const missed = degenerate ? 0 : covariance.diagonal(x).sub(a.square().sum(-2));
    const uncertain = solveTriangular(core, a).square().sum(-2);
    return this.#inUserUnits(uncertain.add(missed).add(covariance.white(x) ?? 0));
  }

  covariance(x: Tensor, other?: Tensor): Tensor {
    const { covariance, features, core, degenerate } = this.#belief;
    const a = features(x);
    const b = other ? features(other) : a;
    const missed = degenerate ? 0 : covariance.matrix(x, other ?? x).sub(a.transpose().matmul(b));
    const smooth = solveTriangular(core, a).transpose().matmul(solveTriangular(core, b)).add(missed);
    if (other) return this.#inUserUnits(smooth);
    const white = covariance.white(x);
    const symmetric = smooth.add(smooth.transpose()).mul(0.5);
    return this.#inUserUnits(white ? symmetric.add(diag(white)) : symmetric);
  }

  roundOff(x: Tensor): Tensor {
    const prior = priorVariance(this.#belief.covariance, x).maximum(1e-20);
    return this.#inUserUnits(prior.mul(16 * epsilonOf('float64')));
  }

  #inUserUnits(variances: Tensor): Tensor {
    return variances.mul(this.#scale ** 2);
  }
}
