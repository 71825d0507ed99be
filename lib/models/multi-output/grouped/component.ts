// One Gaussian component of the posterior over one group's inducing values, in either covariance form.
// Densities are of the whitened values V, whose prior is N(0, I); a divergence is the same in any coordinates.

import { stopGradient, withGradientOf } from '../../../tensor/primitives/aliases.js';
import { logDeterminantFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { GroupPrior } from './prior.js';

/** Σₘ wᵣₘ uₘ(x) uₘ(x′), for u [m, n] and w [r, m]: [r, pairs], over each point with itself or over all n² pairs. */
export type Gram = (u: Tensor, w: Tensor) => Tensor;

export abstract class Component {
  readonly prior: GroupPrior;
  /** Of V, [functions, m]. */
  readonly mean: Tensor;

  protected constructor(prior: GroupPrior, mean: Tensor) {
    this.prior = prior;
    this.mean = mean;
  }

  /** tr S and log det S, for the covariance S of V. */
  abstract trace(): Tensor;
  abstract logDeterminant(): Tensor;
  /** log N(mean; other's mean, S + other's S), for another component of the same form. */
  abstract overlap(other: this): Tensor;
  /** The covariance [functions², pairs] that S gives the functions, where A [m, n] is Lz⁻¹k(Z, x). */
  abstract spread(a: Tensor, gram: Gram): Tensor;
  /** Draws of V less its mean, from standard normals [count, functions, m]. */
  abstract deviation(base: Tensor): Tensor;
  /** Draws with the covariance `spread` at each point on its own, from standard normals [count, functions, n]. */
  abstract scatter(a: Tensor, base: Tensor): Tensor;

  /** E log p(V). */
  cross(): Tensor {
    return this.mean
      .square()
      .sum()
      .add(this.trace())
      .add(this.mean.size * LOG_2PI)
      .mul(-0.5);
  }

  entropy(): Tensor {
    return this.logDeterminant()
      .add(this.mean.size * (1 + LOG_2PI))
      .div(2);
  }
}

function outer(root: Tensor): Tensor {
  return root.matmul(root.transpose());
}

/** P with PᵀAP = I and PᵀBP diagonal, for A and B given by lower triangular roots. It is constant for derivatives. */
function commonBasis(a: Tensor, b: Tensor): Tensor {
  const { vectors } = eigh(stopGradient(outer(solveTriangular(a, b))));
  return solveTriangular(stopGradient(a), vectors, { transpose: true });
}

/** S = Sh ⊗ Sz, by lower triangular roots. Whitening keeps this form. */
export class KroneckerComponent extends Component {
  readonly #left: Tensor;
  readonly #right: Tensor;

  constructor(prior: GroupPrior, mean: Tensor, left: Tensor, right: Tensor) {
    super(prior, mean);
    this.#left = left;
    this.#right = right;
  }

  trace(): Tensor {
    return this.#left.square().sum().mul(this.#right.square().sum());
  }

  logDeterminant(): Tensor {
    const [functions, m] = this.mean.shape;
    return logDeterminantFactored(this.#left).mul(m).add(logDeterminantFactored(this.#right).mul(functions));
  }

  /**
   * Σ = S + S′ is no Kronecker product, but P = Ph ⊗ Pz makes it a diagonal E. With α = Σ⁻¹d and P held still,
   * log det Σ + dᵀΣ⁻¹d has the derivative of Σ log E + 2αᵀd - αᵀΣα, so none goes through an eigenvector.
   */
  overlap(other: this): Tensor {
    const [ph, pz] = [commonBasis(this.#left, other.#left), commonBasis(this.#right, other.#right)];
    const lengths = (basis: Tensor, root: Tensor) => basis.transpose().matmul(root).square().sum(1);
    const sumOf = (term: (left: Tensor, right: Tensor) => Tensor) =>
      term(this.#left, this.#right).add(term(other.#left, other.#right));
    const e = sumOf((left, right) => lengths(ph, left).expand(1).mul(lengths(pz, right)));
    const d = this.mean.sub(other.mean);
    const alpha = stopGradient(ph.matmul(ph.transpose().matmul(d).matmul(pz).div(e)).matmul(pz.transpose()));
    const pull = alpha.mul(d).sum();
    const value = e
      .log()
      .sum()
      .add(this.logDeterminant())
      .add(pull)
      .add(d.size * LOG_2PI);
    const standIn = e
      .log()
      .sum()
      .add(pull.mul(2))
      .sub(sumOf((left, right) => left.transpose().matmul(alpha).matmul(right).square().sum()));
    return withGradientOf(value, standIn, 'the overlap of two components').mul(-0.5);
  }

  spread(a: Tensor, gram: Gram): Tensor {
    const sh = outer(this.prior.factor.matmul(this.#left));
    return sh.reshape([-1, 1]).mul(gram(this.#right.transpose().matmul(a), full([1, a.shape[0]], 1)));
  }

  deviation(base: Tensor): Tensor {
    return this.#left.matmul(base).matmul(this.#right.transpose());
  }

  scatter(a: Tensor, base: Tensor): Tensor {
    const size = safeRoot(this.#right.transpose().matmul(a).square().sum(0));
    return this.prior.factor.matmul(this.#left).matmul(base).mul(size);
  }
}

/** The square root of a variance, with a finite derivative where round-off leaves none. */
export function safeRoot(variance: Tensor): Tensor {
  return variance.maximum(1e-300).sqrt();
}

/** The diagonal [functions, m] of (Kh ⊗ Kz)⁻¹. */
export function priorPrecisions({ factor, inducing }: GroupPrior): Tensor {
  const [h, z] = [factor, inducing.factor].map((l) => solveTriangular(l, eye(l.shape[0])).square().sum(0));
  return h.expand(1).mul(z);
}

/** U has independent entries, with variances s [functions, m]. Whitening does not keep this form. */
export class DiagonalComponent extends Component {
  readonly #variances: Tensor;

  constructor(prior: GroupPrior, mean: Tensor, variances: Tensor) {
    super(prior, mean);
    this.#variances = variances;
  }

  trace(): Tensor {
    return this.#variances.mul(priorPrecisions(this.prior)).sum();
  }

  logDeterminant(): Tensor {
    return this.#whitenedLogDeterminant(this.#variances);
  }

  overlap(other: this): Tensor {
    const variances = this.#variances.add(other.#variances);
    const distance = this.prior.unwhiten(this.mean.sub(other.mean)).square().div(variances).sum();
    return distance
      .add(this.#whitenedLogDeterminant(variances))
      .add(variances.size * LOG_2PI)
      .mul(-0.5);
  }

  spread(a: Tensor, gram: Gram): Tensor {
    const [functions] = this.mean.shape;
    return eye(functions)
      .expand(-1)
      .mul(gram(this.#interpolation(a), this.#variances))
      .reshape([functions ** 2, -1]);
  }

  deviation(base: Tensor): Tensor {
    const { factor, inducing } = this.prior;
    return solveTriangular(
      inducing.factor,
      solveTriangular(factor, base.mul(this.#variances.sqrt())).transpose(),
    ).transpose();
  }

  scatter(a: Tensor, base: Tensor): Tensor {
    return base.mul(safeRoot(this.#variances.matmul(this.#interpolation(a).square())));
  }

  /** Kz⁻¹k(Z, x). */
  #interpolation(a: Tensor): Tensor {
    return solveTriangular(this.prior.inducing.factor, a, { transpose: true });
  }

  #whitenedLogDeterminant(variances: Tensor): Tensor {
    const [[functions, m], { factor, inducing }] = [variances.shape, this.prior];
    return variances
      .log()
      .sum()
      .sub(logDeterminantFactored(factor).mul(m))
      .sub(logDeterminantFactored(inducing.factor).mul(functions));
  }
}
