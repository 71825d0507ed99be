export { type Lagged, type LagOptions, lagFeatures } from '../../data/lags.js';
export type { OutputData, OutputTable } from '../../data/outputs.js';
export { type Comparison, type Metric, type MetricOptions, metrics } from '../../gp/metrics.js';
export type { FlowLayer, FlowType } from '../../likelihoods/flows.js';
export { CollaborativeGP, type CollaborativeHyperparameters } from './collaborative/collaborative-gp.js';
export type { CollaborativeOptimizeOptions, CollaborativeOptions, ProcessOptions } from './collaborative/options.js';
export { type Graph, GraphicalGP, type ParentPrior } from './graphical/graphical-gp.js';
export type {
  AttentionOptions,
  GraphicalOptimizeOptions,
  GraphicalOptions,
  GraphicalWorker,
  Share,
  ShareRequest,
} from './graphical/options.js';
export type { GraphicalHyperparameters } from './graphical/record.js';
export { type DensityOptions, GroupedGP, type GroupedHyperparameters } from './grouped/grouped-gp.js';
export type { Group, Grouping } from './grouped/grouping.js';
export { groupings, type NetworkOptions, type SiteOptions } from './grouped/groupings.js';
export type { GroupedOptimizeOptions, GroupedOptions } from './grouped/options.js';
