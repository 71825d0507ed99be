// The traced posterior of a sparse GP, and of one that has also seen some rows exactly.

import { epsilonOf } from '../../data/dtype.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import { priorVariance } from '../../linalg/kernel-operator.js';
import { cholesky, logDeterminantFactored, solveFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { diag, eye } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { Posterior, Updated } from '../posterior.js';
import {
  type InducingPoints,
  marginals,
  type Natural,
  type Places,
  timesVector,
  varianceOfDifference,
  type Whitened,
} from './block.js';

/** With A(x) = L⁻¹k(Z, x) and q(v) = N(m, S): mean μ + A(x)ᵀm, covariance k(x, x′) - A(x)ᵀ(I - S)A(x′). */
export class SparsePosterior extends Posterior {
  readonly #inducing: InducingPoints;
  readonly #q: Whitened;
  readonly #mean: number;

  constructor(inducing: InducingPoints, q: Whitened, mean: number) {
    super();
    this.#inducing = inducing;
    this.#q = q;
    this.#mean = mean;
  }

  mean(x: Tensor): Tensor {
    const { covariance, z, factor } = this.#inducing;
    const weights = solveTriangular(factor, this.#q.mean.expand(-1), { transpose: true });
    return covariance.product(x, z, weights).reshape(x.shape.slice(0, -1)).add(this.#mean);
  }

  variance(x: Tensor): Tensor {
    return marginals(this.#q, this.#inducing.project({ x })).variance;
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    const { covariance } = this.#inducing;
    const known = [a, b ?? a].map((x) => this.#inducing.whiten(x));
    const unsure = known.map((weights) => this.#q.root.transpose().matmul(weights));
    const inner = ([left, right]: Tensor[]) => left.transpose().matmul(right);
    const smooth = covariance
      .matrix(a, b ?? a)
      .sub(inner(known))
      .add(inner(unsure));
    if (b) return smooth;
    const white = covariance.white(a);
    return smooth
      .add(smooth.transpose())
      .mul(0.5)
      .add(white ? diag(white) : 0);
  }

  roundOff(x: Tensor): Tensor {
    return priorVariance(this.#inducing.covariance, x)
      .mul(16 * epsilonOf('float64'))
      .maximum(1e-300);
  }
}

/** Gaussian factors exp(hg - wg²/2) on the values g [..., b] at some places, less the prior mean. All w ≥ 0. */
export type Sites<T = Tensor> = Places<T> & Natural<T>;

/** A linear function of f at the places. */
function across({ x, against }: Places, of: (points: Tensor) => Tensor): Tensor {
  return against ? of(x).sub(of(against)) : of(x);
}

/** The mean and variance of the value at each place. */
export function marginalsAt(belief: Posterior, places: Places): Moments {
  const { x, against } = places;
  const variance = against
    ? varianceOfDifference(
        (a, b) => belief.covariance(a, b),
        (at) => belief.variance(at),
        x,
        against,
      )
    : belief.variance(x);
  return { mean: across(places, (at) => belief.mean(at)), variance: variance.maximum(0) };
}

/** A mean [..., b] and a covariance [..., b, b]. */
export interface Joint {
  readonly mean: Tensor;
  readonly covariance: Tensor;
}

/** The values at the places, less the prior mean. */
export function jointAt(belief: Posterior, places: Places, priorMean: number): Joint {
  const { x, against } = places;
  const mean = across(places, (at) => belief.mean(at).sub(priorMean));
  if (!against) return { mean, covariance: belief.covariance(x) };
  const cross = belief.covariance(x, against);
  return { mean, covariance: belief.covariance(x).add(belief.covariance(against)).sub(cross).sub(cross.transpose()) };
}

/** N(μ, c) times some factors, which has the mean μ + cα. */
export type Update<T = Tensor> = {
  /** Of B = I + W½cW½, which is well conditioned even where W is 0. */
  readonly factor: T;
  /** α = (I + Wc)⁻¹(h - Wμ). */
  readonly weights: T;
};

export function updateOf(
  { mean, covariance }: Joint,
  { precision, shift }: Natural,
): Update & { logNormaliser: Tensor } {
  const root = precision.sqrt();
  const scaled = covariance.mul(root.expand(-1)).mul(root.expand(-2));
  const { factor } = cholesky(scaled.add(eye(mean.shape[mean.rank - 1])), { jitter: true });
  const pull = shift.sub(precision.mul(mean));
  const weights = pull.sub(root.mul(solveFactored(factor, root.mul(timesVector(covariance, pull)).expand(-1)).sum(-1)));
  const exponent = shift
    .add(pull)
    .mul(mean)
    .add(pull.mul(timesVector(covariance, weights)))
    .sum(-1);
  return { factor, weights, logNormaliser: exponent.sub(logDeterminantFactored(factor)).div(2) };
}

/**
 * Any posterior times some sites. With c its covariance, LLᵀ = B and V(x) = L⁻¹W½c(X, x): the mean is
 * μ(x) + c(x, X)α and the covariance is c(x, x′) - V(x)ᵀV(x′). Batch axes broadcast.
 */
export class SitePosterior extends Updated {
  readonly #sites: Sites;
  readonly #update: Update;

  constructor(parent: Posterior, sites: Sites, update: Update) {
    super(parent);
    this.#sites = sites;
    this.#update = update;
  }

  mean(x: Tensor): Tensor {
    return this.parent.mean(x).add(this.#cross(x).mul(this.#update.weights.expand(-1)).sum(-2));
  }

  #cross(x: Tensor): Tensor {
    return across(this.#sites, (at) => this.parent.covariance(at, x));
  }

  protected whiten(x: Tensor): Tensor {
    return solveTriangular(this.#update.factor, this.#cross(x).mul(this.#sites.precision.sqrt().expand(-1)));
  }
}
