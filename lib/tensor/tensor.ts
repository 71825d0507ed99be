import type { DType } from '../data/dtype.js';
import { resolveAxis, type Shape, sizeOf } from '../data/shape.js';
import type { Node } from './graph.js';
import { cast, elementwise } from './primitives/elementwise.js';
import { take } from './primitives/indexing.js';
import { broadcastTo, diagonalOf, reshape, slice, transpose } from './primitives/layout.js';
import { matmul } from './primitives/matmul.js';
import { argmax, max, sum } from './primitives/reduce.js';

/** A number takes the type of the tensor beside it. */
export type Operand = Tensor | number;
/** One axis or several; negative ones count from the back. Left out, it means all. */
export type Axes = number | readonly number[];

/**
 * A symbolic array: a type, a shape and a recipe. It has no values until a function that returns it
 * is compiled and run. Arithmetic broadcasts as NumPy's does, between tensors of one type.
 */
export class Tensor {
  readonly dtype: DType;
  readonly shape: Shape;
  /** @internal */
  readonly node: Node;

  /** @internal */
  constructor(dtype: DType, shape: Shape, node: Node) {
    this.dtype = dtype;
    this.shape = shape;
    this.node = node;
  }

  get rank(): number {
    return this.shape.length;
  }
  get size(): number {
    return sizeOf(this.shape);
  }

  add(other: Operand): Tensor {
    return elementwise('add', this, other);
  }
  sub(other: Operand): Tensor {
    return elementwise('sub', this, other);
  }
  mul(other: Operand): Tensor {
    return elementwise('mul', this, other);
  }
  div(other: Operand): Tensor {
    return elementwise('div', this, other);
  }
  pow(exponent: Operand): Tensor {
    return elementwise('pow', this, exponent);
  }
  maximum(other: Operand): Tensor {
    return elementwise('maximum', this, other);
  }
  minimum(other: Operand): Tensor {
    return elementwise('minimum', this, other);
  }

  /** 1 where the comparison holds and 0 elsewhere, in this tensor's type. */
  less(other: Operand): Tensor {
    return elementwise('less', this, other);
  }
  lessEqual(other: Operand): Tensor {
    return elementwise('lessEqual', this, other);
  }
  greater(other: Operand): Tensor {
    return elementwise('less', other, this);
  }
  greaterEqual(other: Operand): Tensor {
    return elementwise('lessEqual', other, this);
  }
  equal(other: Operand): Tensor {
    return elementwise('equal', this, other);
  }

  neg(): Tensor {
    return elementwise('neg', this);
  }
  abs(): Tensor {
    return elementwise('abs', this);
  }
  sign(): Tensor {
    return elementwise('sign', this);
  }
  floor(): Tensor {
    return elementwise('floor', this);
  }
  square(): Tensor {
    return this.mul(this);
  }
  reciprocal(): Tensor {
    return elementwise('div', 1, this);
  }
  sqrt(): Tensor {
    return elementwise('sqrt', this);
  }
  exp(): Tensor {
    return elementwise('exp', this);
  }
  expm1(): Tensor {
    return elementwise('expm1', this);
  }
  log(): Tensor {
    return elementwise('log', this);
  }
  log1p(): Tensor {
    return elementwise('log1p', this);
  }
  sin(): Tensor {
    return elementwise('sin', this);
  }
  cos(): Tensor {
    return elementwise('cos', this);
  }
  tanh(): Tensor {
    return elementwise('tanh', this);
  }
  erfc(): Tensor {
    return elementwise('erfc', this);
  }

  /** Conversion to `int32` truncates towards zero. */
  cast(dtype: DType): Tensor {
    return cast(this, dtype);
  }

  /** Sums are accumulated in float64. */
  sum(axes?: Axes): Tensor {
    return sum(this, axes);
  }
  mean(axes?: Axes): Tensor {
    const total = this.sum(axes);
    return total.div(this.size / total.size);
  }
  max(axes?: Axes): Tensor {
    return max(this, axes);
  }
  min(axes?: Axes): Tensor {
    return this.neg().max(axes).neg();
  }
  /** The `int32` position of the first maximum along an axis. */
  argmax(axis = -1): Tensor {
    return argmax(this, axis);
  }

  /** One extent may be -1, to take up what is left. */
  reshape(shape: Shape): Tensor {
    return reshape(this, shape);
  }
  /** Inserts an axis of length 1, which becomes axis `axis` of the result. */
  expand(axis: number): Tensor {
    return this.reshape(this.shape.toSpliced(resolveAxis(axis, this.rank + 1, 'expand'), 0, 1));
  }
  broadcastTo(shape: Shape): Tensor {
    return broadcastTo(this, shape);
  }
  /** Puts the axes in the given order; by default, swaps the last two. */
  transpose(order?: readonly number[]): Tensor {
    return transpose(this, order);
  }
  /** Positions [begin, end) along an axis. Negative ones count from the end. */
  slice(begin: number, end?: number, axis = 0): Tensor {
    return slice(this, begin, end, axis);
  }
  /** The items at `int32` positions along an axis, which the shape of `indices` replaces. */
  take(indices: Tensor, axis = 0): Tensor {
    return take(this, indices, axis);
  }
  /** [..., n, n] → [..., n]. */
  diagonal(): Tensor {
    return diagonalOf(this);
  }

  /** The matrix product over the last two axes; those before them broadcast. */
  matmul(other: Tensor): Tensor {
    return matmul(this, other);
  }
}
