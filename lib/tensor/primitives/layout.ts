// Rearrangements. Most are a strided view, which fuses into elementwise work, or its adjoint.

import { type DType, dtypeCode } from '../../data/dtype.js';
import {
  broadcastShapes,
  broadcastStrides,
  checkShape,
  formatShape,
  resolveAxis,
  type Shape,
  sameShape,
  sizeOf,
  stridesOf,
} from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, checkTensor, nodeOf, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { arange, commonType, where } from './elementwise.js';
import { sumTo } from './reduce.js';

/** Element (i, j, …) is at offset + i·strides[0] + j·strides[1] + … of a contiguous array. */
export interface Window {
  readonly offset: number;
  readonly strides: readonly number[];
}

export interface View extends Window {
  /** Set if the view only permutes the axes. */
  readonly order?: readonly number[];
  /** Set if the view repeats elements. */
  readonly broadcast?: boolean;
}

const reshaped: Primitive<undefined> = {
  name: 'reshape',
  kind: 'alias',
  vjp: ({ inputs: [x] }, [g]) => [g?.reshape(x.shape)],
};

const view: Primitive<View> = {
  name: 'view',
  kind: 'view',
  vjp({ inputs: [x], attributes }, cotangents) {
    const g = cotangents[0] as Tensor;
    const { order, broadcast } = attributes;
    if (broadcast) return [sumTo(g, x.shape)];
    if (order) return [g.transpose(order.map((_, axis) => order.indexOf(axis)))];
    return [assemble([g], [attributes], x.shape)];
  },
};

/** Pieces written through windows that do not overlap, into zeros. */
const assembled: Primitive<readonly Window[]> = {
  name: 'assemble',
  kind: 'native',
  encode: ({ inputs, outputs: [y], attributes: windows }) => [
    dtypeCode(y.dtype),
    y.size,
    ...inputs.flatMap(({ shape, rank }, i) => [rank + 1, 1, ...shape, windows[i].offset, 0, ...windows[i].strides]),
  ],
  vjp: ({ inputs, attributes: windows }, [g], wanted) =>
    inputs.map((piece, i) => (wanted[i] ? viewOf(g as Tensor, piece.shape, windows[i]) : undefined)),
};

function viewOf(x: Tensor, shape: Shape, attributes: View): Tensor {
  return apply(view, [x], attributes, [{ dtype: x.dtype, shape }])[0];
}

function assemble(pieces: readonly Tensor[], windows: readonly Window[], shape: Shape): Tensor {
  return apply(assembled, pieces, windows, [{ dtype: pieces[0].dtype, shape }])[0];
}

export function reshape(x: Tensor, wanted: Shape): Tensor {
  const shape = checkShape(
    wanted.map((extent) => (extent === -1 ? x.size / -sizeOf(wanted) : extent)),
    'reshape',
  );
  if (sizeOf(shape) !== x.size) {
    throw invalidInput(`reshape: ${formatShape(x.shape)} and ${formatShape(wanted)} differ in size.`);
  }
  return sameShape(shape, x.shape) ? x : apply(reshaped, [x], undefined, [{ dtype: x.dtype, shape }])[0];
}

export function broadcastTo(x: Tensor, wanted: Shape): Tensor {
  const shape = checkShape(wanted, 'broadcastTo');
  if (!sameShape(broadcastShapes('broadcastTo', x.shape, shape), shape)) {
    throw invalidInput(`broadcastTo: ${formatShape(x.shape)} does not stretch to ${formatShape(shape)}.`);
  }
  if (sizeOf(shape) === x.size) return reshape(x, shape);
  return viewOf(x, shape, {
    offset: 0,
    strides: broadcastStrides(x.shape, stridesOf(x.shape), shape),
    broadcast: true,
  });
}

function lastTwoSwapped(rank: number): number[] {
  return Array.from({ length: rank }, (_, axis) => (axis < rank - 2 ? axis : 2 * rank - 3 - axis));
}

export function transpose(x: Tensor, axes: readonly number[] = lastTwoSwapped(x.rank)): Tensor {
  if (x.rank < 2) return x;
  const order = axes.map((axis) => resolveAxis(axis, x.rank, 'transpose'));
  if (order.length !== x.rank || new Set(order).size !== x.rank) {
    throw invalidInput(`transpose: ${formatShape(axes)} must name each of the ${x.rank} axes once.`);
  }
  const shape = order.map((axis) => x.shape[axis]);
  // Moving axes of length 1 moves no data.
  const moved = order.filter((axis) => x.shape[axis] !== 1);
  if (moved.every((axis, i) => i === 0 || moved[i - 1] < axis)) return reshape(x, shape);
  const strides = stridesOf(x.shape);
  return viewOf(x, shape, { offset: 0, strides: order.map((axis) => strides[axis]), order });
}

/** The matrices that `x` is the transpose of, if it was made so. */
export function transposeSource(x: Tensor): Tensor | undefined {
  const node = nodeOf(x, view);
  const order = node?.attributes.order;
  return order && sameShape(order, lastTwoSwapped(x.rank)) ? node.inputs[0] : undefined;
}

export function slice(x: Tensor, begin: number, end: number | undefined, along: number): Tensor {
  const axis = resolveAxis(along, x.rank, 'slice');
  const length = x.shape[axis];
  const [from, to] = [begin, end ?? length].map((position) => (position < 0 ? position + length : position));
  if (!(Number.isInteger(from) && Number.isInteger(to) && from >= 0 && from <= to && to <= length)) {
    throw invalidInput(`slice: [${begin}, ${end ?? length}) is not within an axis of length ${length}.`);
  }
  if (to - from === length) return x;
  const strides = stridesOf(x.shape);
  return viewOf(x, x.shape.with(axis, to - from), { offset: from * strides[axis], strides });
}

/** Joins tensors along an existing axis. */
export function concat(pieces: readonly Tensor[], along = 0): Tensor {
  commonType('concat', pieces);
  const axis = resolveAxis(along, pieces[0].rank, 'concat');
  const misfit = pieces.find(({ shape }) => !sameShape(shape.toSpliced(axis, 1), pieces[0].shape.toSpliced(axis, 1)));
  if (misfit || pieces.some(({ rank }) => rank !== pieces[0].rank)) {
    throw invalidInput(
      `concat: ${pieces.map(({ shape }) => formatShape(shape)).join(', ')} may differ only on axis ${axis}.`,
    );
  }
  if (pieces.length === 1) return pieces[0];
  let length = 0;
  const starts = pieces.map(({ shape }) => {
    length += shape[axis];
    return length - shape[axis];
  });
  const shape = pieces[0].shape.with(axis, length);
  const strides = stridesOf(shape);
  return assemble(
    pieces,
    starts.map((start) => ({ offset: start * strides[axis], strides })),
    shape,
  );
}

/** Joins tensors of one shape along a new axis. */
export function stack(pieces: readonly Tensor[], axis = 0): Tensor {
  return concat(
    pieces.map((piece) => checkTensor(piece, 'stack').expand(axis)),
    axis,
  );
}

/** The order n of matrices [..., n, n]. */
export function orderOf(x: Tensor, operation: string): number {
  if (checkTensor(x, operation).rank < 2 || x.shape.at(-1) !== x.shape.at(-2)) {
    throw invalidInput(`${operation} needs square matrices, but the shape is ${formatShape(x.shape)}.`);
  }
  return x.shape[x.rank - 1];
}

function diagonalWindow(shape: Shape): Window {
  return { offset: 0, strides: [...stridesOf(shape).slice(0, -2), shape[shape.length - 1] + 1] };
}

export function diagonalOf(x: Tensor): Tensor {
  orderOf(x, 'diagonal');
  return viewOf(x, x.shape.slice(0, -1), diagonalWindow(x.shape));
}

/** Diagonal matrices: [..., n] → [..., n, n]. */
export function diag(x: Tensor): Tensor {
  const shape = [...checkTensor(x, 'diag').shape, x.shape[resolveAxis(-1, x.rank, 'diag')]];
  return assemble([x], [diagonalWindow(shape)], shape);
}

/** The identity matrix. */
export function eye(n: number, dtype: DType = 'float64'): Tensor {
  return arange(n, dtype).expand(1).equal(arange(n, dtype));
}

/** Square matrices with zeros above the diagonal. */
export function tril(x: Tensor): Tensor {
  const positions = arange(orderOf(x, 'tril'), x.dtype);
  return where(positions.lessEqual(positions.expand(1)), x, 0);
}

/** A flat tensor, cut into consecutive parts of these shapes. */
export function unpack(flat: Tensor, shapes: readonly Shape[]): Tensor[] {
  let end = 0;
  return shapes.map((shape) => {
    const begin = end;
    end += sizeOf(shape);
    return flat.slice(begin, end).reshape(shape);
  });
}
