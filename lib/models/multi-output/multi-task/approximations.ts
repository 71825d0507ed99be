// Low-rank stand-ins for the inputs' kernel matrix, from Bonilla, Chai and Williams, "Multi-task Gaussian
// Process Prediction". A new point keeps its own prior variance, and so the posterior stays a valid one.

import { featuresAt } from '../../../gp/inducing/nystrom.js';
import { InputPrior, type JointRoot } from '../../../gp/kronecker/input-prior.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { stopGradient, withGradientOf } from '../../../tensor/primitives/aliases.js';
import { cholesky } from '../../../tensor/primitives/cholesky.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';
import { diag, eye } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';

const NYSTROM_JITTER = 1e-10;

/** k(X, X) ≈ FFᵀ, where F = k(X, Z)L⁻ᵀ and LLᵀ = k(Z, Z) for a subset Z of the inputs. */
export class NystromPrior extends InputPrior {
  /** F [n, r]. */
  readonly features: Tensor;
  readonly #featuresAt: (x: Tensor) => Tensor;

  constructor(kernel: Covariance, seen: Tensor, subset: Tensor) {
    super(kernel, seen);
    const z = seen.take(subset);
    const jitter = kernel.diagonal(z).mean().mul(NYSTROM_JITTER).maximum(1e-100);
    const { factor } = cholesky(kernel.matrix(z, z).add(eye(subset.size).mul(jitter)), { jitter: true });
    this.#featuresAt = (x) => featuresAt(kernel, z, factor, x).transpose();
    this.features = this.#featuresAt(seen);
  }

  override matrix(): Tensor {
    return this.features.matmul(this.features.transpose());
  }
  override operator(): LinearOperator {
    return operators.lowRank(this.features);
  }
  override cross(x: Tensor): Tensor {
    return this.#featuresAt(x).matmul(this.features.transpose());
  }
  override crossTimes(x: Tensor, weights: Tensor): Tensor {
    return this.#featuresAt(x).matmul(this.features.transpose().matmul(weights));
  }
  override root(x: Tensor): JointRoot {
    return { train: this.features, test: this.#featuresAt(x) };
  }
}

/** k(X, X) = U diag λ Uᵀ ≈ U diag λ̃ Uᵀ, in which all but the `rank` largest values become their mean. */
export class PpcaPrior extends InputPrior {
  readonly #matrix: Tensor;
  /** U diag min(1, √(λ̃/λ)) Uᵀ: what k(x, X) is multiplied by, so that X explains no more than before. */
  readonly #damping: Tensor;

  constructor(kernel: Covariance, seen: Tensor, rank: number) {
    super(kernel, seen);
    const exact = this.covariance(seen);
    const { values, vectors } = eigh(stopGradient(exact));
    const fromEigenbasis = (matrix: Tensor): Tensor => vectors.matmul(matrix).matmul(vectors.transpose());
    const levelled = this.rows - rank;
    const tail = arange(this.rows, 'float64').less(levelled);
    const level = (spectrum: Tensor): Tensor => spectrum.mul(tail).sum().div(levelled);
    const kept = where(tail, level(values), values).maximum(0);

    // The derivative of a function of a matrix's spectrum: in the eigenbasis, entry (i, j) is scaled by
    // (λ̃ᵢ - λ̃ⱼ)/(λᵢ - λⱼ). That is 1 within the head and 0 within the tail, so only one gap matters.
    const gaps = (spectrum: Tensor): Tensor => spectrum.expand(1).sub(spectrum).abs();
    const inTail = tail.expand(1).add(tail);
    const across = gaps(kept).div(gaps(values).maximum(values.max().mul(1e-12)));
    const ratios = where(inTail.equal(1), across, inTail.equal(0));
    const rotated = vectors.transpose().matmul(exact).matmul(vectors);
    const standIn = fromEigenbasis(rotated.mul(ratios).add(diag(tail.mul(level(rotated.diagonal())))));

    this.#matrix = withGradientOf(vectors.mul(kept).matmul(vectors.transpose()), standIn, 'PPCA');
    this.#damping = vectors.mul(where(kept.less(values), kept.div(values).sqrt(), 1)).matmul(vectors.transpose());
  }

  override matrix(): Tensor {
    return this.#matrix;
  }
  override operator(): LinearOperator {
    return operators.dense(this.#matrix);
  }
  override cross(x: Tensor): Tensor {
    return super.cross(x).matmul(this.#damping);
  }
  override crossTimes(x: Tensor, weights: Tensor): Tensor {
    return super.crossTimes(x, this.#damping.matmul(weights));
  }
}
