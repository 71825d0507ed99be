import { type Shape, sizeOf } from '../../../data/shape.js';
import { JointPosterior, rowJacobian } from '../../../gp/joint-posterior.js';
import { type BaseValues, matheronDeviations } from '../../../gp/kronecker/matheron.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { outerRows } from '../../../linalg/operators-structured.js';
import { modeProducts } from '../../../tensor/primitives/kronecker.js';
import { concat, diag, eye } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { rootOf } from './factors.js';
import { designOf, type FixedEffect } from './fixed-effect.js';
import { ResidualPrior } from './residual-prior.js';

/** All that prediction needs, for n rows, T outputs and a signal of J independent components. */
export type Solution = FixedEffect & {
  /** The inputs [n, d], and the eigenvectors V [n, r] and eigenvalues λ of their covariance among r contrasts. */
  readonly inputs: Tensor;
  readonly vectors: Tensor;
  readonly values: Tensor;
  /** μ [J]: how precisely the data show each component. */
  readonly precisions: Tensor;
  /** G [r, J]. */
  readonly coefficients: Tensor;
  /** For each output [T]: its scale, whether it varies, and the variance of any noise that it shares with no other. */
  readonly scale: Tensor;
  readonly varying: Tensor;
  readonly independent: Tensor;
  /** Lᵢ, with LᵢLᵢᵀ the signal's covariance in mode i, and a like root of the noise's. */
  readonly [root: `${'loading' | 'noiseRoot'}.${number}`]: Tensor;
};

/** Independent base values of several shapes, from one request. */
function baseBlocks(base: BaseValues, shapes: readonly Shape[]): Tensor[] {
  const all = base([shapes.reduce((total, shape) => total + sizeOf(shape), 0)]);
  let end = 0;
  return shapes.map((shape) => {
    end += sizeOf(shape);
    return all.slice(end - sizeOf(shape), end).reshape(shape);
  });
}

/**
 * The random effect is (⊗L)z, where each zⱼ is a GP that was seen with noise of variance 1/μⱼ. With P = k(x, X)V,
 * it has mean PGⱼ and covariance k(x, x) - P diag(wⱼ) Pᵀ, for wⱼ = μⱼ / (λμⱼ + 1). The noise that got into the
 * fixed effect adds to that, and is independent of the contrasts.
 */
export class TensorPosterior extends JointPosterior {
  /** The noise variance [T]. */
  readonly aleatoric: Tensor;
  readonly #solution: Solution;
  readonly #input: ResidualPrior;
  readonly #noiseRoots: readonly Tensor[];
  readonly #loadings: readonly Tensor[];
  /** w [r, J]. */
  readonly #weights: Tensor;

  /** The kernel is in units of `pooled` squared. */
  constructor(solution: Solution, kernel: Kernel, pooled: number, modes: number) {
    super();
    const { inputs, values, precisions, independent, scale } = solution;
    this.#solution = solution;
    this.#input = new ResidualPrior(kernel, inputs, solution, pooled ** 2);
    this.#noiseRoots = Array.from({ length: modes }, (_, i) => solution[`noiseRoot.${i}`]);
    this.#loadings = Array.from({ length: modes }, (_, i) => solution[`loading.${i}`]);
    this.#weights = precisions.div(values.expand(1).mul(precisions).add(1));
    const shared = outerRows(this.#noiseRoots.map((root) => root.square().sum(1)));
    this.aleatoric = shared.add(independent).mul(scale.square());
  }

  mean(x: Tensor): Tensor {
    return this.#combine(designOf(this.#solution, x), this.#projected(x));
  }

  /** The epistemic variance. */
  variance(x: Tensor): Tensor {
    const explained = this.#projected(x).square().matmul(this.#weights);
    const components = this.#input.variance(x).expand(-1).sub(explained);
    const squares = this.#loadings.map((loading) => loading.square());
    const leverage = this.#input.weights(x).square().sum(-1).expand(-1);
    return this.#mix(components.maximum(0), squares).mul(this.#solution.scale).add(leverage.mul(this.aleatoric));
  }

  /** The variance of a new observation. */
  totalVariance(x: Tensor): Tensor {
    return this.variance(x).add(this.aleatoric);
  }

  /** (y - mean) / √(epistemic + aleatoric) for y [m, T], and 0 at outputs that never varied. */
  deviations(x: Tensor, y: Tensor): Tensor {
    return y.sub(this.mean(x)).div(this.totalVariance(x).sqrt()).mul(this.#solution.varying);
  }

  covariance(x: Tensor): Tensor {
    const p = this.#projected(x);
    const columns = p.transpose();
    const [batch, m] = [x.shape.slice(0, -2), x.shape[x.rank - 2]];
    const explained = outerRows([columns, columns]).transpose().matmul(this.#weights);
    const prior = this.#input.covariance(x).reshape([...batch, m * m, 1]);
    const rows = this.#mix(eye(this.#weights.shape[1])).transpose();
    // [..., m, 1, m, J] against [T, 1, J].
    const pairs = prior.sub(explained).reshape([...batch, m, 1, m, -1]);
    const size = m * rows.shape[0];
    const { independent, scale } = this.#solution;
    const shared = this.#mix(eye(sizeOf(this.#noiseRoots.map(({ shape }) => shape[1]))), this.#noiseRoots);
    const noise = shared
      .transpose()
      .matmul(shared)
      .add(diag(independent.mul(scale.square())));
    const a = this.#input.weights(x);
    const leverage = a.matmul(a.transpose()).reshape([...batch, m, 1, m, 1]);
    return this.#mix(pairs.mul(rows.expand(1)))
      .add(leverage.mul(noise.expand(1)))
      .reshape([...batch, size, size]);
  }

  /** Joint samples [..., count, m, T] by Matheron's rule on the components, affine in the base values. */
  sample(x: Tensor, count: number, base: BaseValues): Tensor {
    const { vectors, precisions, estimator, independent, scale } = this.#solution;
    const same = (values: Tensor): Tensor => values;
    const observed = {
      terms: [{ input: this.#input, root: same, covariance: same }],
      noise: (values: Tensor) => values.div(precisions.maximum(1e-200).sqrt()),
      solve: (values: Tensor) => vectors.matmul(vectors.transpose().matmul(values).mul(this.#weights)),
    };
    const [terms, n] = estimator.shape;
    const widths = [sizeOf(this.#noiseRoots.map(({ shape }) => shape[1])), scale.size];
    const [ofSignal, shared, own] = baseBlocks(base, [
      [2 * n + x.shape[x.rank - 2], count * precisions.size],
      ...widths.map((width) => [count, terms, width]),
    ]);
    const components = matheronDeviations(observed, x, [count, precisions.size], () => ofSignal);
    const noise = this.#mix(shared, this.#noiseRoots).add(own.mul(independent.sqrt().mul(scale)));
    const spread = designOf(this.#solution, x).matmul(rootOf(estimator.matmul(estimator.transpose())));
    return this.#mix(components).add(spread.expand(-3).matmul(noise)).add(this.mean(x).expand(-3));
  }

  draw(x: Tensor, key: Tensor, count: number): Tensor {
    return this.sample(x, count, (shape) => random.normal(key, shape));
  }

  /** The mean is linear in the design and in P, which are far fewer than the outputs. */
  override gradient(x: Tensor): Tensor {
    const slopes = rowJacobian((at) => concat([designOf(this.#solution, at), this.#projected(at)], 1), x);
    const terms = 1 + x.shape[1];
    return this.#combine(slopes.slice(0, terms, 2), slopes.slice(terms, undefined, 2));
  }

  /** P [..., m, r]. */
  #projected(x: Tensor): Tensor {
    return this.#input.cross(x).matmul(this.#solution.vectors);
  }

  #combine(design: Tensor, projected: Tensor): Tensor {
    const { effect, coefficients } = this.#solution;
    return design.matmul(effect).add(this.#mix(projected.matmul(coefficients)));
  }

  /** [..., J] → [..., T], by ⊗L or another Kronecker product, and then the outputs' scales. */
  #mix(components: Tensor, matrices = this.#loadings): Tensor {
    const mixed = modeProducts(components.reshape([-1, ...matrices.map(({ shape }) => shape[1])]), matrices);
    return mixed.reshape(components.shape.with(-1, -1)).mul(this.#solution.scale);
  }
}
