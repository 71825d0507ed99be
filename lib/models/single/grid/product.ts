// A product kernel over more columns than a grid can span. One factor is interpolated and the rest has a
// low-rank root, as in Gardner et al., "Product Kernel Interpolation for Scalable Gaussian Processes".
// The root is Nyström's, where theirs is Lanczos's, so that it is smooth in the kernel and extends to new points.

import type { Shape } from '../../../data/shape.js';
import { InducingPoints } from '../../../gp/inducing/block.js';
import { matern52 } from '../../../kernels/stationary.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { stopGradient } from '../../../tensor/primitives/aliases.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';
import { pivotedCholesky } from '../../../tensor/primitives/pivoted-cholesky.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { InterpolatedCovariance } from './interpolation.js';

/** A kernel's factors, and which columns each reads. */
export interface Factored {
  readonly whole: Covariance;
  readonly first: Covariance;
  readonly rest: Covariance;
  readonly firstColumns: readonly number[];
  readonly restColumns: readonly number[];
}

function pick(x: Tensor, columns: readonly number[]): Tensor {
  return x.take(tensor(columns, 'int32'), -1);
}

/** Rows that are spread out over the columns, whatever the hyperparameters. */
function spreadRows(z: Tensor, count: number): Tensor {
  const centred = stopGradient(z.sub(z.mean(0)));
  const spread = centred.square().mean(0).sqrt();
  const standard = centred.div(where(spread.greater(0), spread, 1));
  const matrix = matern52({ lengthscale: Math.sqrt(z.shape[1]) }).operator(standard, { other: standard });
  return pivotedCholesky(matrix.diagonal(), (rows) => matrix.rows(rows), count).pivots.maximum(0);
}

/** A covariance that reads only `columns` of d, as one over those columns alone. */
function narrowed(covariance: Covariance, columns: readonly number[], d: number): Covariance {
  const widen = (z: Tensor): Tensor => z.matmul(tensor(columns).expand(1).equal(arange(d, 'float64')));
  return {
    dtype: covariance.dtype,
    matrix: (a, b) => covariance.matrix(widen(a), widen(b)),
    triangle: (a) => covariance.triangle(widen(a)),
    product: (a, b, x) => covariance.product(widen(a), widen(b), x),
    diagonal: (a) => covariance.diagonal(widen(a)),
    white: () => undefined,
  };
}

/** The training values are Σ_k φ_k(x) g_k(x), for the rest's features φ and interpolated draws g of the first factor. */
export class ProductCovariance implements Covariance {
  readonly dtype: Covariance['dtype'];
  readonly #whole: Covariance;
  readonly #first: InterpolatedCovariance;
  readonly #inducing: InducingPoints;
  readonly #points: Tensor;
  readonly #operator: LinearOperator;

  constructor({ whole, first, rest, firstColumns, restColumns }: Factored, points: Tensor, grid: Shape, rank: number) {
    const [n, d] = points.shape;
    this.dtype = whole.dtype;
    this.#whole = whole;
    this.#first = new InterpolatedCovariance(
      narrowed(first, firstColumns, d),
      (x) => pick(x, firstColumns),
      points,
      grid,
    );
    this.#inducing = new InducingPoints(rest, points.take(spreadRows(pick(points, restColumns), Math.min(rank, n))));
    this.#points = points;
    this.#operator = operators.elementwiseProduct(
      this.#first.structured(points) as LinearOperator,
      this.#features(points),
    );
  }

  structured(a: Tensor): LinearOperator | undefined {
    return a === this.#points ? this.#operator : undefined;
  }

  matrix(a: Tensor, b: Tensor): Tensor {
    if (a !== this.#points && b !== this.#points) return this.#whole.matrix(a, b);
    return this.#first.matrix(a, b).mul(this.#features(a).matmul(this.#features(b).transpose()));
  }

  triangle(a: Tensor): Tensor {
    return this.matrix(a, a);
  }

  product(a: Tensor, b: Tensor, x: Tensor): Tensor {
    if (a === this.#points || b !== this.#points) return this.matrix(a, b).matmul(x);
    const [left, right] = [this.#features(a), this.#features(b)];
    const acted = this.#first.product(a, b, right.expand(-1).mul(x.expand(1)).reshape([x.shape[0], -1]));
    return acted
      .reshape([...left.shape, x.shape[1]])
      .mul(left.expand(-1))
      .sum(-2);
  }

  diagonal(a: Tensor): Tensor {
    return this.structured(a)?.diagonal() ?? this.#whole.diagonal(a);
  }

  white(a: Tensor): Tensor | undefined {
    return this.#whole.white(a);
  }

  /** φ: [..., n, rank]. */
  #features(x: Tensor): Tensor {
    return this.#inducing.whiten(x).transpose().cast(this.dtype);
  }
}
