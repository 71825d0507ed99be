import { dtypeCode } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { formatShape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, checkTensor, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { arange } from './elementwise.js';

const select: Primitive<{ length: number; count: number }> = {
  name: 'select',
  kind: 'native',
  constant: true,
  encode: ({ inputs: [x], attributes: { length, count } }) => [dtypeCode(x.dtype), x.size / length, length, count],
};

/** Some values of each row, and their `int32` positions in it. */
export interface Selection {
  readonly values: Tensor;
  readonly indices: Tensor;
}

/** Each row's own choice: x [..., n] at `int32` positions [..., k] → [..., k]. */
export function takeAlong(x: Tensor, indices: Tensor): Tensor {
  const length = x.shape[x.rank - 1];
  const starts = arange(x.size / length).mul(length);
  return x.reshape([-1]).take(indices.add(starts.reshape(x.shape.with(-1, 1))));
}

/**
 * The `count` smallest values along the last axis, in ascending order: [..., n] → [..., count]. The
 * first of equals goes first, and NaN last. Negate x for the largest; a count of n sorts.
 */
export function smallest(x: Tensor, count: number): Selection {
  const length = checkTensor(x, 'smallest').shape.at(-1);
  if (!length || x.size >= 2 ** 31) {
    throw invalidInput(
      `smallest needs a last axis and fewer than 2³¹ values, but the shape is ${formatShape(x.shape)}.`,
    );
  }
  const type = { dtype: 'int32', shape: x.shape.with(-1, check.integer(1, length)(count, 'count')) } as const;
  const [indices] = apply(select, [x.dtype === 'int32' ? x.cast('float64') : x], { length, count }, [type]);
  return { values: takeAlong(x, indices), indices };
}

/** The `int32` positions that put a list in ascending order. Those of a permutation are its inverse. */
export function argsort(x: Tensor): Tensor {
  return smallest(x, x.size).indices;
}
