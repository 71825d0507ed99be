import { invalidInput } from '../../errors.js';
import { dtypeCode } from '../dtype.js';
import { apply, checkTensor, type Primitive } from '../graph.js';
import { around, resolveAxis, type Shape } from '../shape.js';
import type { Tensor } from '../tensor.js';

/** `whole` is the shape indexed into. The adjoint sums the picked items back into zeros. */
const gather: Primitive<{ whole: Shape; axis: number; adjoint: boolean }> = {
  name: 'gather',
  kind: 'native',
  encode: ({ inputs: [x, indices], attributes: { whole, axis, adjoint } }) => [
    dtypeCode(x.dtype),
    Number(adjoint),
    ...around(whole, axis),
    indices.size,
  ],
  vjp: ({ inputs: [x, indices], attributes }, [g]) =>
    apply(gather, [g as Tensor, indices], { ...attributes, adjoint: !attributes.adjoint }, [x]),
};

export function take(x: Tensor, indices: Tensor, along: number): Tensor {
  if (checkTensor(indices, 'take').dtype !== 'int32') {
    throw invalidInput(`take: the indices are ${indices.dtype}. Use cast('int32').`);
  }
  const axis = resolveAxis(along, x.rank, 'take');
  const type = { dtype: x.dtype, shape: x.shape.toSpliced(axis, 1, ...indices.shape) };
  return apply(gather, [x, indices], { whole: x.shape, axis, adjoint: false }, [type])[0];
}
