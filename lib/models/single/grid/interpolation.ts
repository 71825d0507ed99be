// Structured kernel interpolation: Wilson and Nickisch, "Kernel Interpolation for Scalable
// Structured Gaussian Processes (KISS-GP)".
//
// The training values are f(X) = W f(U) for a regular grid U, so their covariance is W K_uu Wᵀ. Any
// other point keeps its exact covariance with the grid, so predictions are valid outside it too.

import type { Precision } from '../../../data/dtype.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { operators } from '../../../linalg/operators.js';
import { outerRows, unravel } from '../../../linalg/operators-structured.js';
import { circulantLags, circulantLength, ToeplitzOperator } from '../../../linalg/operators-toeplitz.js';
import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { overColumns } from '../../../tensor/primitives/matmul.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** The nodes along each axis that a point is interpolated from. */
const STENCIL = 4;

/** Keys, "Cubic Convolution Interpolation for Digital Image Processing", at distances in [0, 2]. */
function cubicWeight(h: Tensor): Tensor {
  const near = h.mul(1.5).sub(2.5).mul(h.square()).add(1);
  const far = h.mul(-0.5).add(2.5).mul(h).sub(4).mul(h).add(2);
  return where(h.lessEqual(1), near, far);
}

/** Every combination of one coordinate from each axis, as points [Π lengths, axes]. */
function lattice(axes: readonly Tensor[]): Tensor {
  const shape = axes.map(({ size }) => size);
  return stack(
    unravel(arange(sizeOf(shape)), shape).map((positions, j) => axes[j].take(positions)),
    1,
  );
}

export class InterpolatedCovariance implements Covariance {
  readonly dtype: Precision;
  readonly #exact: Covariance;
  readonly #map: (x: Tensor) => Tensor;
  readonly #points: Tensor;
  readonly #nodes: Tensor;
  readonly #w: LinearOperator;
  readonly #operator: LinearOperator;

  /** `exact` is stationary over map(x). The grid spans map(points), and moves with them. */
  constructor(exact: Covariance, map: (x: Tensor) => Tensor, points: Tensor, grid: Shape) {
    const z = map(points);
    const dtype = exact.dtype as Precision;
    const range = z.max(0).sub(z.min(0));
    // A margin of one and a half cells at each end keeps every stencil inside.
    const spacing = where(range.greater(0), range, 1).div(stack(grid.map((count) => full([], count - STENCIL))));
    const corner = z.min(0).sub(spacing.mul(1.5));
    const positions = z.sub(corner).div(spacing);

    const stencils = grid.map((count, j) => {
      const position = positions.slice(j, j + 1, 1);
      // The clamp matters only if the features are not finite.
      const first = position
        .floor()
        .sub(1)
        .cast('int32')
        .maximum(0)
        .minimum(count - STENCIL);
      const nodes = first.add(arange(STENCIL));
      return {
        indices: nodes.mul(sizeOf(grid.slice(j + 1))),
        weights: cubicWeight(position.sub(nodes.cast('float64')).abs()),
      };
    });
    const weights = outerRows(stencils.map((stencil) => stencil.weights)).cast(dtype);
    const indices = outerRows(
      stencils.map((stencil) => stencil.indices),
      (a, b) => a.add(b),
    );
    const w = operators.interpolation(indices, weights, sizeOf(grid));

    const at = (steps: (count: number) => Tensor): Tensor => lattice(grid.map(steps)).mul(spacing).add(corner);
    const entries = exact.matrix(corner.expand(0), at(circulantLags)).reshape(grid.map(circulantLength));
    const onGrid = new ToeplitzOperator(grid, entries);
    const stencil = at(() => arange(STENCIL, 'float64'));

    this.dtype = dtype;
    this.#exact = exact;
    this.#map = map;
    this.#points = points;
    this.#nodes = at((count) => arange(count, 'float64'));
    this.#w = w;
    this.#operator = operators.custom({
      shape: [z.shape[0], z.shape[0]],
      dtype,
      matmul: (x) => w.matmul(onGrid.matmul(w.transposeMatmul(x))),
      rows: (chosen) => w.matmul(onGrid.matmul(w.rows(chosen).transpose())).transpose(),
      // Every stencil has the same covariance.
      diagonal: () => weights.matmul(exact.matrix(stencil, stencil)).mul(weights).sum(1),
    });
  }

  structured(a: Tensor): LinearOperator | undefined {
    return a === this.#points ? this.#operator : undefined;
  }

  matrix(a: Tensor, b: Tensor): Tensor {
    if (a !== this.#points)
      return b === this.#points ? this.matrix(b, a).transpose() : this.#exact.matrix(this.#map(a), this.#map(b));
    if (b === a) return this.#operator.dense();
    return overColumns(this.#exact.matrix(this.#nodes, this.#map(b)), (columns) => this.#w.matmul(columns));
  }

  triangle(a: Tensor): Tensor {
    return this.matrix(a, a);
  }

  product(a: Tensor, b: Tensor, x: Tensor): Tensor {
    if (a === this.#points || b !== this.#points) return this.matrix(a, b).matmul(x);
    return this.#exact.product(this.#map(a), this.#nodes, this.#w.transposeMatmul(x));
  }

  diagonal(a: Tensor): Tensor {
    return this.structured(a)?.diagonal() ?? this.#exact.diagonal(this.#map(a));
  }

  white(a: Tensor): Tensor | undefined {
    return this.#exact.white(this.#map(a));
  }
}
