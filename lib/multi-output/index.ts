export { CollaborativeGP, type CollaborativeHyperparameters } from './collaborative/collaborative-gp.js';
export type { CollaborativeOptimizeOptions, CollaborativeOptions, ProcessOptions } from './collaborative/options.js';
export { type Comparison, type Metric, type MetricOptions, metrics } from './metrics.js';
export type { OutputData, OutputTable } from './outputs.js';
