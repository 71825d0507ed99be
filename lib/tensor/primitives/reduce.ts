import { dtypeCode } from '../../data/dtype.js';
import { around, resolveAxis, type Shape, sameShape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, type Primitive } from '../graph.js';
import type { Axes, Tensor } from '../tensor.js';

/** In the order of `Reduce::Kind` in native/core/primitives.h. */
const KINDS = ['sum', 'max', 'argmax'] as const;
type Kind = (typeof KINDS)[number];

/** Over the adjacent axes `first` to `last`, which stay with length 1. */
const reduction: Primitive<{ kind: Kind; first: number; last: number }> = {
  name: 'reduce',
  kind: 'native',
  encode: ({ inputs: [x], attributes: { kind, first, last } }) => [
    dtypeCode(x.dtype),
    KINDS.indexOf(kind),
    ...around(x.shape, first, last),
  ],
  vjp({ inputs: [x], outputs: [y], attributes: { kind } }, cotangents) {
    const g = cotangents[0] as Tensor;
    if (kind === 'sum') return [g.broadcastTo(x.shape)];
    // Equal maxima share the cotangent.
    const winners = x.equal(y);
    return [winners.mul(g.div(sumTo(winners, y.shape)))];
  },
};

function reduce(kind: Kind, x: Tensor, axes: Axes = x.shape.map((_, axis) => axis)): Tensor {
  const chosen = new Set([axes].flat().map((axis) => resolveAxis(axis, x.rank, kind)));
  if (kind !== 'sum' && [...chosen].some((axis) => x.shape[axis] === 0)) {
    throw invalidInput(`${kind}: an empty axis has no maximum.`);
  }
  const dtype = kind === 'argmax' ? 'int32' : x.dtype;
  let result = x.dtype === 'int32' ? x.cast('float64') : x;
  for (let last = x.rank - 1; last >= 0; last--) {
    if (!chosen.has(last)) continue;
    let first = last;
    while (chosen.has(first - 1)) first--;
    const shape = result.shape.map((extent, axis) => (axis >= first && axis <= last ? 1 : extent));
    if (kind === 'argmax' || !sameShape(shape, result.shape)) {
      const type = { dtype: kind === 'argmax' ? dtype : result.dtype, shape };
      [result] = apply(reduction, [result], { kind, first, last }, [type]);
    }
    last = first;
  }
  return result.reshape(x.shape.filter((_, axis) => !chosen.has(axis))).cast(dtype);
}

export function sum(x: Tensor, axes?: Axes): Tensor {
  return reduce('sum', x, axes);
}

export function max(x: Tensor, axes?: Axes): Tensor {
  return reduce('max', x, axes);
}

export function argmax(x: Tensor, axis: number): Tensor {
  return reduce('argmax', x, axis);
}

/** The adjoint of broadcasting from `shape`. */
export function sumTo(x: Tensor, shape: Shape): Tensor {
  if (sameShape(x.shape, shape)) return x;
  const added = x.rank - shape.length;
  const axes = x.shape.map((_, axis) => axis).filter((axis) => axis < added || shape[axis - added] === 1);
  return sum(x, axes).reshape(shape);
}
