import { sizeOf } from '../data/shape.js';
import { scatter, sparseProduct } from '../tensor/primitives/indexing.js';
import { eye } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import { LinearOperator } from './operator.js';

/** Row-major flat `int32` indices, as a position along each axis of `shape`. */
export function unravel(indices: Tensor, shape: readonly number[]): Tensor[] {
  return shape.map((extent, axis) => {
    const quotient = indices
      .cast('float64')
      .div(sizeOf(shape.slice(axis + 1)))
      .floor();
    return quotient.sub(quotient.div(extent).floor().mul(extent)).cast('int32');
  });
}

/** The Kronecker product of each row of the parts: [..., a], [..., b], … → [..., a·b·…]. */
export function outerRows(parts: readonly Tensor[], combine = (a: Tensor, b: Tensor): Tensor => a.mul(b)): Tensor {
  return parts.reduce((a, b) => combine(a.expand(-1), b.expand(-2)).reshape([...a.shape.slice(0, -1), -1]));
}

export class KroneckerOperator extends LinearOperator {
  readonly #factors: readonly LinearOperator[];

  constructor(factors: readonly LinearOperator[]) {
    const extent = (axis: 0 | 1): number => sizeOf(factors.map(({ shape }) => shape[axis]));
    super([extent(0), extent(1)], factors[0].dtype);
    this.#factors = factors;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#apply(x, 1, (factor, part) => factor.matmul(part));
  }
  protected override multiplyTransposed(x: Tensor): Tensor {
    return this.#apply(x, 0, (factor, part) => factor.transposeMatmul(part));
  }

  override rows(indices: Tensor): Tensor {
    const positions = unravel(
      indices,
      this.#factors.map(({ shape }) => shape[0]),
    );
    return outerRows(this.#factors.map((factor, i) => factor.rows(positions[i])));
  }

  override diagonal(): Tensor {
    const square = this.#factors.every(({ shape }) => shape[0] === shape[1]);
    return square ? outerRows(this.#factors.map((factor) => factor.diagonal())) : super.diagonal();
  }

  /** Each factor acts on the leading index, which then moves to the back; in the end all are in order. */
  #apply(x: Tensor, axis: 0 | 1, act: (factor: LinearOperator, part: Tensor) => Tensor): Tensor {
    const t = x.shape[1];
    return this.#factors.reduce((columns, factor) => {
      const acted = act(factor, columns.reshape([factor.shape[axis], -1]));
      return acted.reshape([acted.shape[0], -1, t]).transpose([1, 0, 2]).reshape([-1, t]);
    }, x);
  }
}

export class InterpolationOperator extends LinearOperator {
  readonly #indices: Tensor;
  readonly #weights: Tensor;

  constructor(indices: Tensor, weights: Tensor, columns: number) {
    super([indices.shape[0], columns], weights.dtype);
    this.#indices = indices;
    this.#weights = weights;
  }

  protected multiply(x: Tensor): Tensor {
    return sparseProduct(this.#indices, this.#weights, this.shape[1], x, false);
  }
  protected override multiplyTransposed(x: Tensor): Tensor {
    return sparseProduct(this.#indices, this.#weights, this.shape[1], x, true);
  }

  override rows(indices: Tensor): Tensor {
    const chosen = new InterpolationOperator(this.#indices.take(indices), this.#weights.take(indices), this.shape[1]);
    return chosen.transposeMatmul(eye(indices.size, this.dtype)).transpose();
  }
}

export class MaskedOperator extends LinearOperator {
  readonly #whole: LinearOperator;
  readonly #rows: Tensor;
  readonly #columns: Tensor;

  constructor(whole: LinearOperator, rows: Tensor, columns: Tensor) {
    super([rows.size, columns.size], whole.dtype);
    this.#whole = whole;
    this.#rows = rows;
    this.#columns = columns;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#whole.matmul(scatter(x, this.#columns, this.#whole.shape[1])).take(this.#rows);
  }

  override rows(indices: Tensor): Tensor {
    return this.#whole.rows(this.#rows.take(indices)).take(this.#columns, 1);
  }

  override diagonal(): Tensor {
    return this.#rows === this.#columns ? this.#whole.diagonal().take(this.#rows) : super.diagonal();
  }
}

/**
 * (A ∘ RRᵀ)x = Σ_k r_k ∘ A(r_k ∘ x), as one product with A: Gardner et al., "Product Kernel
 * Interpolation for Scalable Gaussian Processes".
 */
export class ElementwiseProductOperator extends LinearOperator {
  readonly #operator: LinearOperator;
  readonly #root: Tensor;

  constructor(operator: LinearOperator, root: Tensor) {
    super(operator.shape, operator.dtype);
    this.#operator = operator;
    this.#root = root;
  }

  protected multiply(x: Tensor): Tensor {
    const acted = this.#operator.matmul(outerRows([this.#root, x]));
    return acted
      .reshape([...this.#root.shape, x.shape[1]])
      .mul(this.#root.expand(-1))
      .sum(1);
  }

  override rows(indices: Tensor): Tensor {
    return this.#operator.rows(indices).mul(this.#root.take(indices).matmul(this.#root.transpose()));
  }

  override diagonal(): Tensor {
    return this.#operator.diagonal().mul(this.#root.square().sum(1));
  }
}
