// Keys that need no training.

import { invalidOption } from '../../errors.js';
import { checkTensor } from '../../tensor/graph.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { WIDTH } from './aggregators.js';

function filledUp(vector: Tensor): Tensor {
  return concat([vector, full([(WIDTH - (vector.size % WIDTH)) % WIDTH], 0, vector.dtype)]);
}

/** Sums of a gradient's elements under fixed random signs, which keep distances: a count sketch. */
export function sketchOf(gradient: Tensor): Tensor {
  const signs = random.normal(random.key(0), [gradient.size]).sign().cast(gradient.dtype);
  return filledUp(gradient.mul(signs)).reshape([-1, WIDTH]).sum(0);
}

/** What a user's function gave, as a key of the rows' type. */
export function paddedKey(key: Tensor, rows: Tensor): Tensor {
  const { size } = checkTensor(key, 'emo.key');
  if (size === 0 || size > WIDTH)
    throw invalidOption(`emo.key gave ${size} numbers, but a key has from 1 to ${WIDTH}.`);
  return filledUp(key.reshape([-1]).cast(rows.dtype));
}
