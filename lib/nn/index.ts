/** Neural networks as functions of their weights, over traced tensors. */

export type { Named } from '../data/named.js';
export { type ConvolutionOptions, conv2d, maxPool } from '../tensor/primitives/windows.js';
export { conv4, type ImageNetworkOptions, pcCnn, resNet12, resNet18 } from './convolutional.js';
export { linear, type MlpOptions, mlp } from './dense.js';
export type { Examples, Prediction } from './examples.js';
export { type CustomParts, exportWeights, importWeights, type WeightFileOptions } from './files.js';
export {
  type Activation,
  type AttentionOptions,
  activations,
  attention,
  averagePool,
  batchNorm,
  channelMoments,
  layerNorm,
  logSoftmax,
  type Moments,
  softmax,
} from './functional.js';
export { type Loss, type LossFunction, losses } from './losses.js';
export type { Weights } from './named.js';
export { defineNetwork, type Forward, type Network, type Outputs } from './network.js';
export type { Decay, Optimizer } from './optimizers.js';
export type { PassOptions, Scope } from './scope.js';
export { type TrainOptions, train } from './train.js';
export { TrainedNetwork, TrainingError } from './trained-network.js';
export { type TransformerOptions, transformer } from './transformer.js';
