/** Neural networks as functions of their weights, over traced tensors. */

export { linear, type MlpOptions, mlp } from './layers.js';
export type { Network } from './network.js';
