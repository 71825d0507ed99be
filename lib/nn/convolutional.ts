// Networks for images. A convolution that is normalised has no bias, since centring would remove it.

import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { where } from '../tensor/primitives/elementwise.js';
import { conv2d, maxPool } from '../tensor/primitives/windows.js';
import type { Tensor } from '../tensor/tensor.js';
import { activations, batchNorm, channelMoments } from './functional.js';
import { checkExtents, Network } from './network.js';
import { checkWidth, type Scope } from './scope.js';

const { relu, leakyRelu } = activations;

/** The options of the convolutional networks. */
export interface ImageNetworkOptions {
  /** [height, width, channels]. */
  image: readonly number[];
  /** The width of the linear head. Left out, the network is an encoder and gives its features. */
  outputs?: number;
  /** The channels of the first layers. */
  filters?: number;
}

const checkImage = checkExtents('[28, 28, 1], for height, width and channels', 3);
const checkOptions = check.options({ image: checkImage, outputs: checkWidth, filters: check.integer(1, 2048) });

/** Adds the head, if there is to be one. */
export function withHead(scope: Scope, features: Tensor, outputs?: number): Tensor {
  return outputs === undefined ? features : scope.within('head').linear(scope.features(features), outputs);
}

function imageNetwork(
  type: string,
  options: ImageNetworkOptions,
  { usual, smallest }: { usual: number; smallest: number },
  body: (scope: Scope, images: Tensor, filters: number) => Tensor,
): Network {
  const { image: given, outputs, filters = usual } = checkOptions(options, type);
  const image = checkImage(given, `${type}.image`);
  if (Math.min(image[0], image[1]) < smallest) {
    throw invalidOption(`${type}.image is ${image[0]} × ${image[1]}, but must be at least ${smallest} × ${smallest}.`);
  }
  const description = { type, image, filters, ...(outputs !== undefined && { outputs }) };
  return new Network(description, image, (scope, x) => withHead(scope, body(scope, x, filters), outputs));
}

/** Channels first, as in PyTorch, so that a head's weights carry over. */
function flattened(maps: Tensor): Tensor {
  return maps.transpose([0, 3, 1, 2]).reshape([maps.shape[0], -1]);
}

/**
 * maxPool(relu(batchNorm(conv2d(x)))). Normalisation is monotone in each channel, so pooling can go
 * first and leave a quarter of the work. Channels whose gain is negative are pooled upside down.
 */
function pooledBlock(scope: Scope, x: Tensor, channels: number): Tensor {
  const filters = scope.within('conv').filters(x, channels, 3);
  const [gain, bias] = scope.within('norm').affine(channels);
  const sign = where(gain.less(0), -1, 1);
  const maps = conv2d(x, filters.mul(sign));
  const moments = scope.within('norm').moments((rows) => {
    const { mean, variance } = channelMoments(maps, rows);
    return { mean: mean.mul(sign), variance };
  });
  return relu(batchNorm(maxPool(maps).mul(sign), gain, bias, moments));
}

/** Four blocks of a 3 × 3 convolution, batch normalisation, a rectifier and 2 × 2 pooling; 64 filters by default. */
export function conv4(options: ImageNetworkOptions): Network {
  return imageNetwork('conv4', options, { usual: 64, smallest: 16 }, (scope, images, filters) =>
    flattened([0, 1, 2, 3].reduce((x, i) => pooledBlock(scope.within(i), x, filters), images)),
  );
}

function normalised(scope: Scope, x: Tensor, channels: number, size = 3, stride = 1): Tensor {
  return scope.within('norm').batchNorm(scope.within('conv').conv2d(x, channels, { size, stride, bias: false }));
}

/** Four pooled residual blocks of three convolutions, then the mean over pixels. Widths double from 64 by default. */
export function resNet12(options: ImageNetworkOptions): Network {
  const block = (scope: Scope, x: Tensor, channels: number): Tensor => {
    const path = [0, 1, 2].reduce((h, i) => normalised(scope.within(i), i === 0 ? h : leakyRelu(h), channels), x);
    return leakyRelu(maxPool(path.add(normalised(scope.within('shortcut'), x, channels, 1))));
  };
  return imageNetwork('resNet12', options, { usual: 64, smallest: 16 }, (scope, images, filters) =>
    [0, 1, 2, 3].reduce((x, i) => block(scope.within(i), x, filters * 2 ** i), images).mean([1, 2]),
  );
}

/** ResNet-18 for small images, with a 3 × 3 stem. Widths double from 20 by default: the reduced form of Lopez-Paz and Ranzato. */
export function resNet18(options: ImageNetworkOptions): Network {
  const block = (scope: Scope, x: Tensor, channels: number, stride: number): Tensor => {
    const path = normalised(scope.within(1), relu(normalised(scope.within(0), x, channels, 3, stride)), channels);
    return relu(path.add(stride === 1 ? x : normalised(scope.within('shortcut'), x, channels, 1, stride)));
  };
  return imageNetwork('resNet18', options, { usual: 20, smallest: 1 }, (scope, images, filters) => {
    let x = relu(normalised(scope.within('stem'), images, filters));
    for (let i = 0; i < 8; i++) x = block(scope.within(i), x, filters * 2 ** (i >> 1), i > 0 && i % 2 === 0 ? 2 : 1);
    return x.mean([1, 2]);
  });
}

/** La-MAML's network: three 3 × 3 convolutions of stride 2, with 160 filters by default, then two layers twice as wide. */
export function pcCnn(options: ImageNetworkOptions): Network {
  return imageNetwork('pcCnn', options, { usual: 160, smallest: 1 }, (scope, images, filters) => {
    const maps = [0, 1, 2].reduce((x, i) => relu(scope.within(i).conv2d(x, filters, { stride: 2 })), images);
    return [3, 4].reduce((x, i) => relu(scope.within(i).linear(x, 2 * filters)), flattened(maps));
  });
}
