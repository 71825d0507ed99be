export { HighOrderGP, type HighOrderHyperparameters } from '../tensor/high-order/high-order-gp.js';
export type { HighOrderOptions, ModeOptions } from '../tensor/high-order/options.js';
export type { SamplerOptions } from '../tensor/matheron.js';
export { MultiTaskGP, type MultiTaskHyperparameters } from './multi-task-gp.js';
export type { MultiTaskOptimizeOptions, MultiTaskOptions, TaskCovarianceOptions } from './options.js';
export type { MultiTaskReport } from './state.js';
