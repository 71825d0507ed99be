// Layers as functions of tensors. Images are [batch, height, width, channels].

import { formatShape } from '../data/shape.js';
import { invalidInput } from '../errors.js';
import { checkTensor } from '../tensor/graph.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { where } from '../tensor/primitives/elementwise.js';
import { checkImages, checkWindow } from '../tensor/primitives/windows.js';
import { logSumExp, normalCdf, sigmoid, softplus } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';

/** The usual activations. `leakyRelu` has slope 0.1 below zero, and `gelu` is the exact one. */
export const activations = Object.freeze({
  relu: (x: Tensor): Tensor => x.maximum(0),
  leakyRelu: (x: Tensor): Tensor => where(x.less(0), x.mul(0.1), x),
  elu: (x: Tensor): Tensor => where(x.less(0), x.minimum(0).expm1(), x),
  gelu: (x: Tensor): Tensor => x.mul(normalCdf(x)),
  silu: (x: Tensor): Tensor => x.mul(sigmoid(x)),
  softplus,
  sigmoid,
  tanh: (x: Tensor): Tensor => x.tanh(),
});

/** The name of an activation. */
export type Activation = keyof typeof activations;

/** Log-probabilities along the last axis. */
export function logSoftmax(logits: Tensor): Tensor {
  return logits.sub(logSumExp(checkTensor(logits, 'logSoftmax')).expand(-1));
}

/** Probabilities along the last axis. Where `mask` is zero they are exactly zero, as are their derivatives. */
export function softmax(logits: Tensor, mask?: Tensor): Tensor {
  return logSoftmax(mask ? where(mask, logits, -Infinity) : logits).exp();
}

/** The mean and the biased variance of each channel. */
export interface Moments {
  readonly mean: Tensor;
  readonly variance: Tensor;
}

/** Moments over all axes but the last. `rows` weighs each item of the first, so that 0 marks padding. */
export function channelMoments(x: Tensor, rows?: Tensor): Moments {
  const items = checkTensor(x, 'channelMoments').reshape([x.shape[0], -1, x.shape[x.rank - 1]]);
  const shares = rows?.div(rows.sum()).expand(1);
  const average = (y: Tensor): Tensor => (shares ? y.mean(1).mul(shares).sum(0) : y.mean([0, 1]));
  const mean = average(items);
  // E(x - c)² - (Ex - c)² is the variance for any c. A constant c spares each derivative a pass over x.
  const centre = stopGradient(mean);
  return { mean, variance: average(items.sub(centre).square()).sub(mean.sub(centre).square()) };
}

const EPSILON = 1e-5;

/** Normalises each channel by `moments`, which by default are those of the batch itself. */
export function batchNorm(x: Tensor, gain: Tensor, bias: Tensor, moments: Moments = channelMoments(x)): Tensor {
  const scale = gain.div(moments.variance.add(EPSILON).sqrt());
  return x.sub(moments.mean).mul(scale).add(bias);
}

/** Normalises along the last axis. */
export function layerNorm(x: Tensor, gain: Tensor, bias: Tensor): Tensor {
  const centred = x.sub(checkTensor(x, 'layerNorm').mean(-1).expand(-1));
  const deviation = centred.square().mean(-1).add(EPSILON).sqrt().expand(-1);
  return centred.div(deviation).mul(gain).add(bias);
}

/** The mean of each channel in windows side by side. Pixels beyond the last whole window are dropped. */
export function averagePool(x: Tensor, size = 2): Tensor {
  const [batch, height, width, channels] = checkImages(x, 'averagePool').shape;
  const [down, across] = [height, width].map((extent) => Math.floor(extent / checkWindow(size, 'size')));
  if (down * across === 0) {
    throw invalidInput(`averagePool: a window of ${size} does not fit in images ${formatShape(x.shape)}.`);
  }
  const whole = x.slice(0, down * size, 1).slice(0, across * size, 2);
  return whole.reshape([batch, down, size, across, size, channels]).mean([2, 4]);
}

/** The options of `attention`. */
export interface AttentionOptions {
  /** How many heads share out the last axis; 1 by default. */
  heads?: number;
  /** [..., queries, keys], or anything that stretches to it: zero where a key is hidden from a query. */
  mask?: Tensor;
}

/** softmax(QKᵀ/√d)·V for each head, on [..., tokens, width]. */
export function attention(queries: Tensor, keys: Tensor, values: Tensor, options?: AttentionOptions): Tensor {
  const { heads = 1, mask } = options ?? {};
  const swapped = (x: Tensor): Tensor => x.transpose([...x.shape.slice(3).keys(), -2, -3, -1]);
  const [q, k, v] = [queries, keys, values].map((x) => {
    if (checkTensor(x, 'attention').rank < 2 || !(x.shape[x.rank - 1] % heads === 0)) {
      throw invalidInput(`attention: ${formatShape(x.shape)} is not [..., tokens, a multiple of ${heads} heads].`);
    }
    return swapped(x.reshape([...x.shape.slice(0, -1), heads, -1]));
  });
  const scores = q.matmul(k.transpose()).div(Math.sqrt(q.shape[q.rank - 1]));
  const mixed = swapped(softmax(scores, mask && mask.rank > 2 ? mask.expand(-3) : mask).matmul(v));
  return mixed.reshape([...mixed.shape.slice(0, -2), -1]);
}
