// Symmetric Toeplitz matrices on a grid of any dimension, multiplied through a circulant embedding.

import { type Shape, sizeOf } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { arange, full, where } from '../tensor/primitives/elementwise.js';
import { type Complex, fft, MAX_FOURIER_LENGTH } from '../tensor/primitives/fourier.js';
import { concat } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import { LinearOperator } from './operator.js';
import { outerRows, unravel } from './operators-structured.js';

/** The least power of two that holds every lag between n nodes, of either sign. */
export function circulantLength(n: number): number {
  return 2 ** Math.ceil(Math.log2(2 * n - 1));
}

/** The lag at each position of a circulant axis, in float64: 0, 1, 2, …, -2, -1. */
export function circulantLags(n: number): Tensor {
  const length = circulantLength(n);
  const position = arange(length, 'float64');
  return where(position.lessEqual(length / 2), position, position.sub(length));
}

function padded(x: Tensor, length: number, axis: number): Tensor {
  return concat([x, full(x.shape.with(axis, length - x.shape[axis]), 0, x.dtype)], axis);
}

/** Entry (i, j) depends only on the lag from node j to node i, and equals entry (j, i). */
export class ToeplitzOperator extends LinearOperator {
  readonly #grid: Shape;
  readonly #entries: Tensor;

  /** `entries` has an axis for each of the grid's, which holds the lags of `circulantLags`. */
  constructor(grid: Shape, entries: Tensor) {
    super([sizeOf(grid), sizeOf(grid)], entries.dtype);
    this.#grid = grid;
    this.#entries = entries;
  }

  /** The matrix is real, so half of the columns travel as the imaginary part of the others. */
  protected multiply(x: Tensor): Tensor {
    const [grid, entries] = [this.#grid, this.#entries];
    const [t, half] = [x.shape[1], Math.ceil(x.shape[1] / 2)];
    const both = (z: Complex, f: (part: Tensor) => Tensor): Complex => [f(z[0]), f(z[1])];
    const [spectrum] = grid.reduce(
      (z: Complex, _, axis) => fft(z, axis),
      [entries, full(entries.shape, 0, this.dtype)],
    );

    let z = both([x.slice(0, half, 1), padded(x.slice(half, t, 1), half, 1)], (part) => part.reshape([...grid, half]));
    for (const axis of grid.keys())
      z = fft(
        both(z, (part) => padded(part, entries.shape[axis], axis)),
        axis,
      );
    z = both(z, (part) => part.mul(spectrum.div(entries.size).expand(-1)));
    for (const [axis, n] of grid.entries()) z = both(fft(z, axis, true), (part) => part.slice(0, n, axis));
    return concat(z, -1)
      .reshape([this.shape[0], 2 * half])
      .slice(0, t, 1);
  }

  protected override multiplyTransposed(x: Tensor): Tensor {
    return this.multiply(x);
  }

  override diagonal(): Tensor {
    return this.#entries.reshape([-1]).slice(0, 1).broadcastTo([this.shape[0]]);
  }

  override rows(indices: Tensor): Tensor {
    const lengths = this.#entries.shape;
    const offsets = unravel(indices, this.#grid).map((position, axis) => {
      const lag = position.expand(1).sub(arange(this.#grid[axis]));
      return lag.add(lag.less(0).mul(lengths[axis])).mul(sizeOf(lengths.slice(axis + 1)));
    });
    return this.#entries.reshape([-1]).take(outerRows(offsets, (a, b) => a.add(b)));
  }

  override dense(): Tensor {
    return this.rows(arange(this.shape[0]));
  }
}

export function symmetricToeplitz(column: Tensor): LinearOperator {
  const n = column.size;
  if (n < 1 || n > MAX_FOURIER_LENGTH / 2) {
    throw invalidInput(`operators.toeplitz: the column has ${n} entries. Pass from 1 to ${MAX_FOURIER_LENGTH / 2}.`);
  }
  // Lags beyond the last are never reached, so any value will do for them.
  return new ToeplitzOperator(
    [n],
    column.take(
      circulantLags(n)
        .abs()
        .minimum(n - 1)
        .cast('int32'),
    ),
  );
}
