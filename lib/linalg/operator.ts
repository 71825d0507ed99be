import type { DType } from '../data/dtype.js';
import { formatShape } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { vjp } from '../tensor/autodiff.js';
import { checkTensor } from '../tensor/graph.js';
import { arange, full } from '../tensor/primitives/elementwise.js';
import { eye } from '../tensor/primitives/layout.js';
import { map } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';

/** An operator as a sum of a diagonal matrix and the rest; either may be missing. */
export interface DiagonalSplit {
  readonly rest?: LinearOperator;
  readonly diagonal?: Tensor;
}

/**
 * A matrix known by its traced product. Everything else has a default that follows from the product,
 * and that a subclass overrides when it has a cheaper way.
 */
export abstract class LinearOperator {
  readonly shape: readonly [rows: number, columns: number];
  readonly dtype: DType;

  protected constructor(shape: readonly [number, number], dtype: DType) {
    this.shape = shape;
    this.dtype = dtype;
  }

  /** AX, for an X that has been checked. */
  protected abstract multiply(x: Tensor): Tensor;

  /** AᵀX, for an X that has been checked. The product is linear, so its pullback is its transpose. */
  protected multiplyTransposed(x: Tensor): Tensor {
    return vjp((at: Tensor) => this.multiply(at), full([this.shape[1], x.shape[1]], 0, this.dtype)).pullback(x);
  }

  /** AX, for X [columns, t]. */
  matmul(x: Tensor): Tensor {
    return this.multiply(checkColumns(this, x, 1, 'matmul'));
  }

  /** AᵀX, for X [rows, t]. */
  transposeMatmul(x: Tensor): Tensor {
    return this.multiplyTransposed(checkColumns(this, x, 0, 'transposeMatmul'));
  }

  /** The rows at `int32` indices [b]: [b, columns]. */
  rows(indices: Tensor): Tensor {
    return this.transposeMatmul(arange(this.shape[0]).expand(1).equal(indices).cast(this.dtype)).transpose();
  }

  /** The diagonal of a square operator. By default this takes a product for each row. */
  diagonal(): Tensor {
    return map((i: Tensor) => this.rows(i.expand(0)).take(i, 1).reshape([]), arange(this.shape[0]));
  }

  dense(): Tensor {
    return this.matmul(eye(this.shape[1], this.dtype));
  }

  /** @internal For a symmetric operator: a matrix with its upper triangle, and anything below. */
  upperTriangle(): Tensor {
    const dense = this.dense();
    return dense.add(dense.transpose()).mul(0.5);
  }

  /** @internal */
  split(): DiagonalSplit {
    return { rest: this };
  }
}

/** Checks that `x` is a block of columns as long as axis `axis` of the operator. */
export function checkColumns(operator: LinearOperator, x: Tensor, axis: 0 | 1, operation: string): Tensor {
  const length = operator.shape[axis];
  if (checkTensor(x, operation).rank === 2 && x.shape[0] === length && x.dtype === operator.dtype) return x;
  throw invalidInput(
    `${operation}: expected ${operator.dtype} columns [${length}, t], but got ${x.dtype} ${formatShape(x.shape)}.`,
  );
}

export function checkOperator(value: unknown, operation: string): LinearOperator {
  if (value instanceof LinearOperator) return value;
  throw invalidInput(`${operation}: expected a LinearOperator. Wrap a matrix in operators.dense().`);
}
