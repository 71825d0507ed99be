// The belief about the kernel itself after observing SᵀK_M S: proposition 9 of Bartels and Hennig,
// "Conjugate Gradients for Kernel Machines". The prior has mean k₀, and the covariance of k(a, b) with
// k(c, d) is γ[w(a, c)w(b, d) + w(a, d)w(b, c)]/2. Everything here is in the user's units.

import { systemOf } from '../../../gp/fitted.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { cholesky, solveFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { chosen, type KrylovState } from './posterior.js';

/** A Gaussian prior over kernels. */
export interface KernelPrior {
  /** k₀; zero by default. */
  mean?: Kernel;
  /** w; by default, the model's own kernel. */
  factor?: Kernel;
  /** γ; 1 by default. */
  scale?: number;
}

/** aᵀa, symmetric to the last bit. */
function gramOf(a: Tensor): Tensor {
  return symmetricPart(a.transpose().matmul(a));
}

function symmetricPart(a: Tensor): Tensor {
  return a.add(a.transpose()).mul(0.5);
}

/** R with RRᵀ = A, for a matrix that may be singular. */
function squareRoot(a: Tensor): Tensor {
  const { values, vectors } = eigh(a);
  return vectors.mul(values.maximum(0).sqrt());
}

/** The posterior over k(x, x′) for a set of points [m, d], traced. */
export class KernelBelief {
  /** [m, m]. */
  readonly mean: Tensor;
  /** [m, m]: no entry of the mean is further than this from the kernel. */
  readonly errorBound: Tensor;
  /** W and W_P, [m, m]. */
  readonly #whole: Tensor;
  readonly #seen: Tensor;
  readonly #scale: number;

  constructor(state: KrylovState, x: Tensor, { mean, factor, scale = 1 }: KernelPrior) {
    const points = chosen(state, systemOf(state).x);
    const s = tensor(state.arrays.directions).div(state.regression.scale).transpose();
    const trace = (kernel: Kernel): Covariance =>
      kernel.covariance(traceValues(kernel.valuesFor(x.shape[1], '')), points, 'float64');
    const features = (of: Covariance): Tensor => of.product(x, points, s).transpose();
    const observed = (of: Covariance): Tensor => s.transpose().matmul(of.product(points, points, s));
    const k = trace(state.kernel);
    const w = factor ? trace(factor) : k;
    const k0 = mean && trace(mean);

    // The directions are whitened, so SᵀK_M S = I, and so is J = SᵀW_M S unless w is another kernel.
    const identity = eye(s.shape[1]);
    const root = factor && state.report.iterations > 0 ? cholesky(observed(w), { jitter: true }).factor : identity;
    const psi = features(w);
    const gain = solveFactored(root, psi);
    const surprise = identity.sub(k0 ? observed(k0) : 0);
    this.mean = symmetricPart(
      gain
        .transpose()
        .matmul(surprise.matmul(gain))
        .add(k0?.matrix(x, x) ?? 0),
    );
    this.#whole = w.matrix(x, x);
    this.#seen = gramOf(solveTriangular(root, psi));
    this.#scale = scale;

    // k - k_P is a kernel, so its diagonal bounds the rest, by Cauchy and Schwarz.
    const projected = gramOf(features(k));
    const missed = k.diagonal(x).sub(projected.diagonal()).maximum(0).sqrt();
    this.errorBound = missed.expand(1).mul(missed).add(this.mean.sub(projected).abs());
  }

  /** [m, m]. */
  variance(): Tensor {
    const pairs = (w: Tensor): Tensor => w.diagonal().expand(1).mul(w.diagonal()).add(w.square());
    return this.#remaining(pairs).maximum(0);
  }

  /** [m, m, m, m], between k(a, b) and k(c, d). */
  covariance(): Tensor {
    const [m] = this.mean.shape;
    return this.#remaining((w) => {
      const product = w.reshape([m, 1, m, 1]).mul(w.reshape([1, m, 1, m]));
      return product.add(product.transpose());
    });
  }

  /** From standard normal Ξ [count, m, m]: the mean plus √γ times the symmetric part of (W + W_P)^½ Ξ (W - W_P)^½. */
  sample(base: Tensor): Tensor {
    const [plus, minus] = [this.#whole.add(this.#seen), this.#whole.sub(this.#seen)].map(squareRoot);
    return symmetricPart(plus.matmul(base).matmul(minus.transpose())).mul(Math.sqrt(this.#scale)).add(this.mean);
  }

  #remaining(pairs: (w: Tensor) => Tensor): Tensor {
    return pairs(this.#whole)
      .sub(pairs(this.#seen))
      .mul(this.#scale / 2);
  }
}
