import { dtypeCode } from '../../data/dtype.js';
import { around, resolveAxis, type Shape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, checkTensor, type Primitive } from '../graph.js';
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

/** The adjoint of `take` along the first axis: sums the rows of x into `length` rows of zeros. */
export function scatter(x: Tensor, indices: Tensor, length: number): Tensor {
  const whole = x.shape.with(0, length);
  return apply(gather, [x, indices], { whole, axis: 0, adjoint: true }, [{ dtype: x.dtype, shape: whole }])[0];
}

/**
 * Σ Y∘(WX) is linear in each of W's values, X and Y, in that order. A node takes two of them and gives
 * the derivative by the third, so its rule is the same primitive with another one left out.
 */
const sparse: Primitive<{ result: number; columns: number }> = {
  name: 'sparseProduct',
  kind: 'native',
  encode: ({ inputs: [positions, , dense], attributes: { result, columns } }) => [
    dtypeCode(dense.dtype),
    result,
    positions.shape[0],
    columns,
    positions.shape[1],
    dense.shape[1],
  ],
  vjp({ inputs: [positions, ...given], attributes: { result, columns } }, [g]) {
    const all = given.toSpliced(result, 0, g as Tensor);
    const without = (i: number): Tensor =>
      apply(sparse, [positions, ...all.toSpliced(i, 1)], { result: i, columns }, [all[i]])[0];
    return [undefined, ...[0, 1, 2].filter((i) => i !== result).map(without)];
  },
};

/** WX, or WᵀX, for W [rows, columns] with `values` at `positions`, both [rows, entries]. */
export function sparseProduct(
  positions: Tensor,
  values: Tensor,
  columns: number,
  x: Tensor,
  transposed: boolean,
): Tensor {
  const type = { dtype: x.dtype, shape: [transposed ? columns : positions.shape[0], x.shape[1]] };
  return apply(sparse, [positions, values, x], { result: transposed ? 1 : 2, columns }, [type])[0];
}
