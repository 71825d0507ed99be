import { sizeOf } from '../../data/shape.js';
import type { Units } from '../../data/statistics.js';
import { applyInverse, type Eigensystem, spectrumOf } from '../../linalg/kronecker.js';
import { outerRows } from '../../linalg/operators-structured.js';
import { grad } from '../../tensor/autodiff.js';
import { arange, full } from '../../tensor/primitives/elementwise.js';
import { modeProducts } from '../../tensor/primitives/kronecker.js';
import { eye } from '../../tensor/primitives/layout.js';
import { map } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { InputPrior } from './input-prior.js';
import { type BaseValues, matheronDeviations, type SamplerOptions, SeparablePosterior } from './matheron.js';

/** What conditioning on a complete tensor leaves: the results of `kroneckerLogDensity`, with the inputs as mode 0. */
export type KroneckerSolution<Array = Tensor> = {
  readonly system: Eigensystem<Array>;
  readonly coefficients: Array;
};

/**
 * The posterior under k(x, x′)·S₁ ⊗ S₂ ⊗ … and separable noise. The outputs are (⊗B)z for T independent
 * components z. With μ = λ₁ ⊗ λ₂ ⊗ … and P = k(x, X)V₀, component j has
 *
 *     mean μⱼ·PGⱼ        covariance μⱼ·(k(x, x) - μⱼ·P diag(1/Aⱼ) Pᵀ)
 */
export class KroneckerPosterior extends SeparablePosterior {
  readonly #input: InputPrior;
  readonly #system: Eigensystem;
  readonly #sampler: SamplerOptions;
  /** G [n, T]. */
  readonly #coefficients: Tensor;
  /** The output modes' B, their sizes, and μ [T]. */
  readonly #duals: readonly Tensor[];
  readonly #modes: readonly number[];
  readonly #values: Tensor;

  constructor(
    input: InputPrior,
    { system, coefficients }: KroneckerSolution,
    units: Units<Tensor>,
    sampler: SamplerOptions,
  ) {
    super(units);
    this.#input = input;
    this.#system = system;
    this.#sampler = sampler;
    this.#coefficients = coefficients.reshape([input.rows, -1]);
    this.#duals = system.duals.slice(1);
    this.#modes = this.#duals.map(({ shape }) => shape[0]);
    this.#values = outerRows(system.values.slice(1));
  }

  /** The mean is linear in k(x, X), so with many outputs it takes one reverse pass for each row of X. */
  override gradient(x: Tensor): Tensor {
    const n = this.#input.rows;
    if (this.#values.size <= n) return super.gradient(x);
    const slope = (row: Tensor): Tensor =>
      grad((at: Tensor) => this.#input.cross(at).mul(arange(n).equal(row).cast('float64')).sum())(x);
    const projected = map(slope, arange(n)).transpose([1, 2, 0]).matmul(this.#system.bases[0]);
    return this.#mix(projected.matmul(this.#coefficients).mul(this.#values)).mul(this.units.scale);
  }

  protected standardMean(x: Tensor): Tensor {
    return this.#mix(this.#componentMeans(x));
  }

  protected standardVariance(x: Tensor): Tensor {
    const explained = this.#projected(x).square().matmul(this.#precisions());
    const components = this.#input.variance(x).expand(-1).sub(explained.mul(this.#values)).mul(this.#values);
    return this.#mix(
      components,
      this.#duals.map((dual) => dual.square()),
    );
  }

  protected standardCovariance(x: Tensor): Tensor {
    const batch = x.shape.slice(0, -2);
    const components = this.#input.covariance(x).expand(-3).sub(this.#explained(x));
    // [..., T, m, m] → [..., m, 1, m, T], against the rows of ⊗B as [T, 1, T].
    const pairs = components.transpose([...batch.keys(), -2, -1, -3]).expand(-3);
    const rows = this.#mix(eye(this.#values.size)).transpose().expand(1);
    return this.#mix(pairs.mul(this.#values).mul(rows));
  }

  protected standardSamples(x: Tensor, count: number, base: BaseValues): Tensor {
    const { method = 'auto', rank } = this.#sampler;
    const m = x.shape[x.rank - 2];
    // For each output, one sampler holds an m × m factor and the other 2n + m base values a sample.
    const compact = rank === undefined && m * m <= count * (2 * this.#input.rows + m);
    const inEigenbasis = method === 'eigenbasis' || (method === 'auto' && compact);
    return inEigenbasis ? this.#eigenbasisSamples(x, count, base) : this.#matheronSamples(x, count, base);
  }

  /** Samples each component from its own m × m covariance. */
  #eigenbasisSamples(x: Tensor, count: number, base: BaseValues): Tensor {
    const [batch, m, outputs] = [x.shape.slice(0, -2), x.shape[x.rank - 2], this.#values.size];
    const factors = this.#input.remainder(x, this.#explained(x), true).mul(this.#values.sqrt().reshape([-1, 1, 1]));
    const normals = base([outputs, m, count]);
    const deviations = m === 1 ? factors.mul(normals) : factors.matmul(normals);
    const components = deviations.add(this.#componentMeans(x).transpose().expand(-1));
    const mixed = modeProducts(components.reshape([...batch, ...this.#modes, m * count]), [...this.#duals, undefined]);
    return mixed.reshape([...batch, outputs, m, count]).transpose([...batch.keys(), -1, -2, -3]);
  }

  #matheronSamples(x: Tensor, count: number, base: BaseValues): Tensor {
    const { duals, shift } = this.#system;
    const transposes = this.#duals.map((dual) => dual.transpose());
    const asTensors = (values: Tensor): Tensor => values.reshape([count, this.#input.rows, ...this.#modes]);
    const term = {
      input: this.#input,
      root: (values: Tensor) => this.#mix(values.mul(this.#values.sqrt())),
      covariance: (values: Tensor) => this.#mix(this.#mix(values, transposes).mul(this.#values)),
    };
    const observed = {
      terms: [term],
      noise: (values: Tensor) => modeProducts(asTensors(values), duals).reshape(values.shape).mul(shift.sqrt()),
      solve: (values: Tensor) => applyInverse(this.#system, asTensors(values)).reshape(values.shape),
    };
    const deviations = matheronDeviations(observed, x, [count, this.#values.size], base, this.#sampler.rank);
    return deviations.add(this.standardMean(x).expand(-3));
  }

  /** P [..., m, n]. */
  #projected(x: Tensor): Tensor {
    return this.#input.cross(x).matmul(this.#system.bases[0]);
  }

  /** 1/A [n, T]. */
  #precisions(): Tensor {
    return full([], 1).div(spectrumOf(this.#system));
  }

  /** [..., m, T], multiplying by V₀ on whichever side is shorter. */
  #componentMeans(x: Tensor): Tensor {
    const unscaled =
      sizeOf(x.shape.slice(0, -1)) > this.#values.size
        ? this.#input.crossTimes(x, this.#system.bases[0].matmul(this.#coefficients))
        : this.#projected(x).matmul(this.#coefficients);
    return unscaled.mul(this.#values);
  }

  /** μⱼ·P diag(1/Aⱼ) Pᵀ for every component: [..., T, m, m]. */
  #explained(x: Tensor): Tensor {
    const p = this.#projected(x);
    const weights = this.#precisions().mul(this.#values).transpose();
    const [m, outputs] = [x.shape[x.rank - 2], this.#values.size];
    if (m > outputs) return p.expand(-3).mul(weights.expand(1)).matmul(p.expand(-3).transpose());
    const columns = p.transpose();
    return weights.matmul(outerRows([columns, columns])).reshape([...x.shape.slice(0, -2), outputs, m, m]);
  }

  /** Applies ⊗B, or another Kronecker product, to a last axis of length T. */
  #mix(components: Tensor, matrices = this.#duals): Tensor {
    return modeProducts(components.reshape([-1, ...this.#modes]), matrices).reshape(components.shape);
  }
}
