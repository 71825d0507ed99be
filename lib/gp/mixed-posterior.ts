import { eye, stack } from '../tensor/primitives/layout.js';
import { random } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { JointPosterior } from './joint-posterior.js';
import type { Posterior } from './posterior.js';

/** Outputs μ + Wf(x), for independent functions f with weights W [outputs, functions]. By default, f itself. */
export class MixedPosterior extends JointPosterior {
  readonly #functions: readonly Posterior[];
  /** Wᵀ. */
  readonly #loadings: Tensor;
  readonly #offset: Tensor | number;

  constructor(functions: readonly Posterior[], weights = eye(functions.length), offset: Tensor | number = 0) {
    super();
    this.#functions = functions;
    this.#loadings = weights.transpose();
    this.#offset = offset;
  }

  mean(x: Tensor): Tensor {
    return this.#each((f) => f.mean(x))
      .matmul(this.#loadings)
      .add(this.#offset);
  }

  variance(x: Tensor): Tensor {
    return this.#each((f) => f.variance(x)).matmul(this.#loadings.square());
  }

  covariance(x: Tensor): Tensor {
    const [functions, outputs] = this.#loadings.shape;
    const [batch, m] = [x.shape.slice(0, -2), x.shape[x.rank - 2]];
    const products = this.#loadings.expand(-1).mul(this.#loadings.expand(-2)).reshape([functions, -1]);
    return this.#each((f) => f.covariance(x))
      .matmul(products)
      .reshape([-1, m, m, outputs, outputs])
      .transpose([0, 1, 3, 2, 4])
      .reshape([...batch, m * outputs, m * outputs]);
  }

  draw(x: Tensor, key: Tensor, count: number): Tensor {
    return this.#each((f, j) => f.draw(x, random.fold(key, j), count))
      .matmul(this.#loadings)
      .add(this.#offset);
  }

  /** Every function's answer along a new last axis, with any iterative solves that they took. */
  #each(ask: (f: Posterior, j: number) => Tensor): Tensor {
    const answers = stack(this.#functions.map(ask), -1);
    this.solves.push(...this.#functions.flatMap(({ solves }) => solves.splice(0)));
    return answers;
  }
}
