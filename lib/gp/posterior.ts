import type { Outcome } from '../linalg/solver.js';
import { grad } from '../tensor/autodiff.js';
import { cholesky, solveTriangular } from '../tensor/primitives/cholesky.js';
import { eye } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';

/**
 * A Gaussian process's belief about its latent function, traced. Points are float64 [..., m, d] with
 * any batch axes, results are float64 in the user's units, and all are differentiable in the points.
 */
export abstract class Posterior {
  /** The iterative solves traced so far, for the caller to report on. */
  readonly solves: Outcome[];

  protected constructor(solves: Outcome[] = []) {
    this.solves = solves;
  }

  /** [..., m]. */
  abstract mean(x: Tensor): Tensor;
  /** [..., m]; round-off can leave it slightly negative. */
  abstract variance(x: Tensor): Tensor;
  /** [..., m, m′] between two sets of points, or of one set with itself. */
  abstract covariance(a: Tensor, b?: Tensor): Tensor;
  /** [..., m]: the size of the round-off in a covariance at these points. */
  abstract roundOff(x: Tensor): Tensor;

  /** Joint samples [..., count, m] from standard normal `base` values [count, m]. */
  sample(x: Tensor, base: Tensor): Tensor {
    return base.matmul(this.factor(x).transpose()).add(this.mean(x).expand(-2));
  }

  /** Joint samples [..., count, m] from the base values of a random key. */
  draw(x: Tensor, key: Tensor, count: number): Tensor {
    return this.sample(x, random.normal(key, [count, x.shape[x.rank - 2]]));
  }

  /** Of the mean, [..., m, d]. Each depends on its own point alone, so the gradient of their sum has them all. */
  gradient(x: Tensor): Tensor {
    return grad((at: Tensor) => this.mean(at).sum())(x);
  }

  /** The belief after seeing y [..., q] at x [..., q, d] with noise of this variance. Batch axes broadcast. */
  condition(x: Tensor, y: Tensor, noise: Tensor): Posterior {
    return new Conditioned(this, x, y, noise);
  }

  /** The Cholesky factor of the covariance plus noise, which holds even for repeated points. */
  factor(x: Tensor, noise: Tensor | number = 0): Tensor {
    const diagonal = this.roundOff(x)
      .add(noise)
      .expand(-1)
      .mul(eye(x.shape[x.rank - 2]));
    return cholesky(this.covariance(x).add(diagonal), { jitter: true }).factor;
  }
}

/** A belief that has lost the covariance V(x)ᵀV(x′) from its parent's. */
export abstract class Updated extends Posterior {
  protected readonly parent: Posterior;

  protected constructor(parent: Posterior) {
    super(parent.solves);
    this.parent = parent;
  }

  /** V(x): [..., q, m]. */
  protected abstract whiten(x: Tensor): Tensor;

  variance(x: Tensor): Tensor {
    return this.parent.variance(x).sub(this.whiten(x).square().sum(-2));
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    const left = this.whiten(a).transpose();
    return this.parent.covariance(a, b).sub(left.matmul(this.whiten(b ?? a)));
  }

  roundOff(x: Tensor): Tensor {
    return this.parent.roundOff(x);
  }
}

/**
 * With μ and c the parent's mean and covariance, LLᵀ = c(X, X) + N and V(x) = L⁻¹c(X, x),
 * the mean is μ(x) + V(x)ᵀL⁻¹(y - μ(X)).
 */
class Conditioned extends Updated {
  readonly #x: Tensor;
  readonly #factor: Tensor;
  readonly #surprise: Tensor;

  constructor(parent: Posterior, x: Tensor, y: Tensor, noise: Tensor) {
    super(parent);
    this.#x = x;
    this.#factor = parent.factor(x, noise);
    this.#surprise = solveTriangular(this.#factor, y.sub(parent.mean(x)).expand(-1));
  }

  mean(x: Tensor): Tensor {
    return this.parent.mean(x).add(this.whiten(x).mul(this.#surprise).sum(-2));
  }

  protected whiten(x: Tensor): Tensor {
    return solveTriangular(this.#factor, this.parent.covariance(this.#x, x));
  }
}
