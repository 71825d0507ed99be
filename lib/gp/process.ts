// Gaussian processes whose data are padded to a round number of rows, so that one program serves many sizes.

import type { Shaped } from '../data/arrays.js';
import { epsilonOf } from '../data/dtype.js';
import { type Covariance, priorVariance } from '../linalg/kernel-operator.js';
import { cholesky, denseLogDensity, solveTriangular } from '../tensor/primitives/cholesky.js';
import { where } from '../tensor/primitives/elementwise.js';
import { diag } from '../tensor/primitives/layout.js';
import { LOG_2PI } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import { Posterior } from './posterior.js';

/** Targets y [n] at x [n, d]. Rows where `mask` is 0 are padding, and have no effect. */
export type Padded<Matrix = Tensor, Vector = Tensor> = { x: Matrix; y: Vector; mask: Vector };

/** A mean [n] and a covariance [n, n]. */
export interface Normal {
  readonly mean: Tensor;
  readonly covariance: Tensor;
}

/** Sizes go up by 16 rows, or by an eighth to a quarter once that is more. */
export function paddedLength(rows: number): number {
  const step = Math.max(16, 2 ** Math.floor(Math.log2(rows) - 2));
  return Math.max(1, Math.ceil(rows / step)) * step;
}

function padTo(values: ArrayLike<number>, length: number): Float64Array {
  const padded = new Float64Array(length);
  padded.set(values);
  return padded;
}

/** The padding repeats the first point, where any kernel is known to be finite. */
export function pad({ data, shape: [n, d] }: Shaped, y: Float64Array): Padded<Shaped, Float64Array> {
  const length = paddedLength(n);
  const x = padTo(data, length * d);
  for (let i = n; i < length; i++) x.copyWithin(i * d, 0, d);
  return { x: { data: x, shape: [length, d] }, y: padTo(y, length), mask: new Float64Array(length).fill(1, 0, n) };
}

/** Known variances, padded and in units of `spread`, with -1 for those that are learned. */
export function knownNoise(noise: Float64Array | undefined, length: number, spread = 1): Float64Array {
  return padTo(noise ?? [], length).map((variance, i) => (noise && noise[i] >= 0 ? variance / spread / spread : -1));
}

/** Padding becomes independent standard normal values that are seen to be 0. */
function masked({ mean, covariance }: Normal, noise: Tensor, { y, mask }: Padded) {
  return {
    matrix: covariance.mul(mask.expand(-2).mul(mask.expand(-1))),
    diagonal: where(mask, noise, 1),
    residuals: y.sub(mean).mul(mask).expand(-1),
  };
}

/** log N(y; mean, covariance + noise), with any leading axes. Only the covariance's upper triangle is read. */
export function paddedLogDensity(prior: Normal, noise: Tensor, data: Padded): Tensor {
  const { matrix, diagonal, residuals } = masked(prior, noise, data);
  const padding = data.mask.equal(0).sum(-1);
  return denseLogDensity(matrix, diagonal, residuals).value.add(padding.mul(LOG_2PI / 2));
}

/** (covariance + noise)⁻¹(y - mean), a column, with 0 for the padding. Only the upper triangle is read. */
export function paddedWeights(prior: Normal, noise: Tensor, data: Padded): Tensor {
  const { matrix, diagonal, residuals } = masked(prior, noise, data);
  return denseLogDensity(matrix, diagonal, residuals).weights;
}

/** A kernel and a constant mean. */
export class PriorProcess extends Posterior {
  readonly #kernel: Covariance;
  readonly #mean: Tensor;

  constructor(kernel: Covariance, mean: Tensor) {
    super();
    this.#kernel = kernel;
    this.#mean = mean;
  }

  mean(x: Tensor): Tensor {
    return this.#mean.broadcastTo(x.shape.slice(0, -1));
  }

  variance(x: Tensor): Tensor {
    return priorVariance(this.#kernel, x);
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    const white = b ? undefined : this.#kernel.white(a);
    const smooth = this.#kernel.matrix(a, b ?? a);
    return white ? smooth.add(diag(white)) : smooth;
  }

  roundOff(x: Tensor): Tensor {
    return this.variance(x)
      .mul(16 * epsilonOf('float64'))
      .maximum(1e-300);
  }
}

/** With μ and c a prior's mean and covariance at some rows, and LLᵀ = c + N. */
export type Solved<T = Tensor> = {
  /** L⁻ᵀ, without the padding. For a few points, a product with it is quicker than a solve. */
  readonly whitener: T;
  /** L⁻¹(y - μ), a column. */
  readonly surprise: T;
};

/** `jitter` is what had to be added to the noise. */
export function solveRows(prior: Normal, noise: Tensor, data: Padded): Solved & { jitter: Tensor } {
  const { matrix, diagonal, residuals } = masked(prior, noise, data);
  const { factor, jitter } = cholesky(matrix.add(diag(diagonal)), { jitter: true });
  const whitener = solveTriangular(factor, diag(data.mask)).transpose();
  return { whitener, surprise: solveTriangular(factor, residuals), jitter };
}

export function normalAt(f: Posterior, x: Tensor): Normal {
  return { mean: f.mean(x), covariance: f.covariance(x) };
}

/** The posterior after some rows, each with its own noise variance. */
export function observe(prior: Posterior, noise: Tensor, data: Padded): Posterior {
  return new ObservedProcess(prior, data.x, solveRows(normalAt(prior, data.x), noise, data));
}

/**
 * Any process after the rows X. With V(x) = c(x, X)L⁻ᵀ, the mean is μ(x) + V(x)L⁻¹(y - μ(X)) and the
 * covariance is c(x, x′) - V(x)V(x′)ᵀ.
 */
export class ObservedProcess extends Posterior {
  readonly #prior: Posterior;
  readonly #x: Tensor;
  readonly #whitener: Tensor;
  readonly #surprise: Tensor;
  readonly #whitened = new Map<Tensor, Tensor>();

  constructor(prior: Posterior, x: Tensor, { whitener, surprise }: Solved) {
    super(prior.solves);
    this.#prior = prior;
    this.#x = x;
    this.#whitener = whitener;
    this.#surprise = surprise;
  }

  mean(x: Tensor): Tensor {
    return this.#prior.mean(x).add(this.#whiten(x).matmul(this.#surprise).sum(-1));
  }

  variance(x: Tensor): Tensor {
    return this.#prior.variance(x).sub(this.#whiten(x).square().sum(-1));
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    return this.#prior.covariance(a, b).sub(this.#whiten(a).matmul(this.#whiten(b ?? a).transpose()));
  }

  roundOff(x: Tensor): Tensor {
    return this.#prior.roundOff(x);
  }

  #whiten(x: Tensor): Tensor {
    if (!this.#whitened.has(x)) this.#whitened.set(x, this.#prior.covariance(x, this.#x).matmul(this.#whitener));
    return this.#whitened.get(x) as Tensor;
  }
}

/** offset + factor·f, for any process f. */
export class AffineProcess extends Posterior {
  readonly #f: Posterior;
  readonly #offset: Tensor;
  readonly #factor: Tensor;

  constructor(f: Posterior, offset: Tensor, factor: Tensor) {
    super(f.solves);
    this.#f = f;
    this.#offset = offset;
    this.#factor = factor;
  }

  mean(x: Tensor): Tensor {
    return this.#f.mean(x).mul(this.#factor).add(this.#offset);
  }

  variance(x: Tensor): Tensor {
    return this.#f.variance(x).mul(this.#factor.square());
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    return this.#f.covariance(a, b).mul(this.#factor.square());
  }

  roundOff(x: Tensor): Tensor {
    return this.#f.roundOff(x).mul(this.#factor.square());
  }
}

/** A process plus a known function, and plus white noise of a known variance. */
export class Shifted extends Posterior {
  readonly #f: Posterior;
  readonly #shift?: (x: Tensor) => Tensor;
  readonly #noise?: (x: Tensor) => Tensor;

  constructor(f: Posterior, shift?: (x: Tensor) => Tensor, noise?: (x: Tensor) => Tensor) {
    super(f.solves);
    this.#f = f;
    this.#shift = shift;
    this.#noise = noise;
  }

  mean(x: Tensor): Tensor {
    return this.#f.mean(x).add(this.#shift?.(x) ?? 0);
  }

  variance(x: Tensor): Tensor {
    return this.#f
      .variance(x)
      .maximum(0)
      .add(this.#noise?.(x) ?? 0);
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    return this.#f.covariance(a, b).add(this.#noise && !b ? diag(this.#noise(a)) : 0);
  }

  roundOff(x: Tensor): Tensor {
    return this.#f.roundOff(x);
  }

  override draw(x: Tensor, key: Tensor, count: number): Tensor {
    return this.#noise ? super.draw(x, key, count) : this.#f.draw(x, key, count).add(this.#shift?.(x).expand(-2) ?? 0);
  }
}
