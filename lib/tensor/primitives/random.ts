// Counter-based random numbers: a draw is a pure function of its key, whatever the threads do.

import { type DType, dtypeCode, type Precision } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { checkShape, type Shape, sameShape } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, checkTensor, type Primitive } from '../graph.js';
import type { Operand, Tensor } from '../tensor.js';
import { tensor } from './constants.js';

/** In the order of `Random::Kind` in native/core/primitives.h. */
const KINDS = ['bits', 'uniform', 'normal'] as const;
type Kind = (typeof KINDS)[number];

const philox: Primitive<Kind> = {
  name: 'random',
  kind: 'native',
  encode: ({ outputs: [y], attributes: kind }) => [dtypeCode(y.dtype), KINDS.indexOf(kind), y.size],
};

export function checkKey(key: Tensor): Tensor {
  if (checkTensor(key, 'random').dtype === 'int32' && sameShape(key.shape, [2])) return key;
  throw invalidInput('random: a key is an int32 tensor of shape [2]. Make one with random.key(seed).');
}

function draw(kind: Kind, key: Tensor, stream: Operand, shape: Shape, dtype: DType): Tensor {
  const number = (typeof stream === 'number' ? tensor(stream, 'int32') : stream.cast('int32')).reshape([]);
  return apply(philox, [checkKey(key), number], kind, [{ dtype, shape: checkShape(shape, 'random') }])[0];
}

export const checkPrecision = check.oneOf('float32', 'float64');

/** The words of a seed's key, to pass as an argument so that a new seed needs no new program. */
export function keyData(seed: number): Int32Array {
  return Int32Array.of(check.seed(seed, 'seed'), Math.floor(seed / 2 ** 32));
}

/** Random tensors. The same key always gives the same values, so derive a new one for each draw. */
export const random = {
  /** The key for an integer seed. */
  key: (seed: number): Tensor => tensor(keyData(seed)),
  /** An independent key for each integer `index`, such as a loop's counter. */
  fold: (key: Tensor, index: Operand): Tensor => draw('bits', key, index, [2], 'int32'),
  /** Uniform strictly between 0 and 1. */
  uniform: (key: Tensor, shape: Shape, dtype: Precision = 'float64'): Tensor =>
    draw('uniform', key, 0, shape, checkPrecision(dtype, 'dtype')),
  /** Standard normal. */
  normal: (key: Tensor, shape: Shape, dtype: Precision = 'float64'): Tensor =>
    draw('normal', key, 0, shape, checkPrecision(dtype, 'dtype')),
};
