import { arange, full } from '../../tensor/primitives/elementwise.js';
import { sparseProduct } from '../../tensor/primitives/indexing.js';
import { scan } from '../../tensor/primitives/loops.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Neighbors } from './neighbors.js';

/**
 * `directed` is W, with a one for each of a row's neighbours. `symmetric` is (W + Wᵀ)/2, and
 * `semidefinite` adds to that a multiple of I which leaves no eigenvalue negative.
 */
export type GraphForm = 'directed' | 'symmetric' | 'semidefinite';

const POWER_STEPS = 16;

/** The traced affinity matrix of a nearest-neighbour graph. */
export class Graph {
  readonly #neighbors: Neighbors;
  readonly #form: GraphForm;

  constructor(neighbors: Neighbors, form: GraphForm) {
    this.#neighbors = neighbors;
    this.#form = form;
  }

  /** σ², the mean squared length of an edge. */
  get width(): Tensor {
    return this.#neighbors.values.mean();
  }

  /** The matrix times S [N, K]. */
  times(s: Tensor): Tensor {
    if (this.#form === 'directed') return this.#edges(s, false);
    return this.#form === 'symmetric' ? this.#symmetric(s) : this.#symmetric(s).add(s.mul(this.#radius()));
  }

  /** Σ W_pq |s_p - s_q|² for one-hot rows with these labels, which is the same in every form. */
  cut(labels: Tensor): Tensor {
    const { indices } = this.#neighbors;
    return labels.take(indices).equal(labels.expand(1)).cast('float64').sum().sub(indices.size).mul(-2);
  }

  #edges(s: Tensor, transposed: boolean): Tensor {
    const { indices } = this.#neighbors;
    return sparseProduct(indices, full(indices.shape, 1, s.dtype), s.shape[0], s, transposed);
  }

  #symmetric(s: Tensor): Tensor {
    return this.#edges(s, false).add(this.#edges(s, true)).div(2);
  }

  /**
   * A sure bound on the spectral radius: max (Wv)_p / v_p for any positive v, by Collatz and Wielandt.
   * At v = 1 it is the greatest degree, and power steps on W + I tighten it.
   */
  #radius(): Tensor {
    const { values } = this.#neighbors;
    const step = (v: Tensor) => ({ state: v.add(this.#symmetric(v)) });
    const { state: v } = scan(step, full([values.shape[0], 1], 1), arange(POWER_STEPS));
    return this.#symmetric(v).div(v).max().cast(values.dtype);
  }
}
