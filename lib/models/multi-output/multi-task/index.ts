export type { SamplerOptions } from '../../../gp/kronecker/matheron.js';
export { HighOrderGP, type HighOrderHyperparameters } from '../../fields/high-order/high-order-gp.js';
export type { HighOrderOptions, ModeOptions } from '../../fields/high-order/options.js';
export { MultiTaskGP, type MultiTaskHyperparameters } from './multi-task-gp.js';
export type { MultiTaskOptimizeOptions, MultiTaskOptions, TaskCovarianceOptions } from './options.js';
export type { MultiTaskReport } from './state.js';
