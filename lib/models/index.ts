// The Gaussian processes. Exporting a class here also registers it, for loading, the queue and cross-validation.

export {
  HighOrderGP,
  type HighOrderHyperparameters,
  type HighOrderOptions,
} from './fields/high-order/high-order-gp.js';
export type { ModeOptions } from './fields/modes.js';
export type { RegressionNetworkHyperparameters } from './fields/regression-network/formulation.js';
export {
  type LogDensityOptions,
  RegressionNetwork,
  type RegressionNetworkOptimizeOptions,
  type RegressionNetworkOptions,
} from './fields/regression-network/regression-network.js';
export type { TuckerRanks } from './fields/tensor-gp/candidates.js';
export type { ExtremeValue } from './fields/tensor-gp/extreme-value.js';
export { type NormativeScoreOptions, normative, type VoxelOptions } from './fields/tensor-gp/normative.js';
export {
  type FactorOptions,
  TensorGP,
  type TensorGPHyperparameters,
  type TensorGPOptions,
  type TensorGPReport,
} from './fields/tensor-gp/tensor-gp.js';
export {
  CollaborativeGP,
  type CollaborativeHyperparameters,
  type CollaborativeOptimizeOptions,
  type CollaborativeOptions,
  type ProcessOptions,
} from './multi-output/collaborative/collaborative-gp.js';
export type { GraphicalHyperparameters } from './multi-output/graphical/family.js';
export {
  type AttentionOptions,
  type Graph,
  GraphicalGP,
  type GraphicalOptimizeOptions,
  type GraphicalOptions,
  type ParentPrior,
} from './multi-output/graphical/graphical-gp.js';
export type { GraphicalWorker, Share, ShareRequest } from './multi-output/graphical/setup.js';
export {
  type DensityOptions,
  GroupedGP,
  type GroupedHyperparameters,
  type GroupedOptimizeOptions,
  type GroupedOptions,
} from './multi-output/grouped/grouped-gp.js';
export type { Group, Grouping } from './multi-output/grouped/grouping.js';
export { groupings, type NetworkOptions, type SiteOptions } from './multi-output/grouped/groupings.js';
export type { MultiTaskReport } from './multi-output/multi-task/family.js';
export type { MultiTaskOptimizeOptions } from './multi-output/multi-task/learning.js';
export {
  MultiTaskGP,
  type MultiTaskHyperparameters,
  type MultiTaskOptions,
  type TaskCovarianceOptions,
} from './multi-output/multi-task/multi-task-gp.js';
export {
  type ClassifierOptions,
  type ClassPrediction,
  GPClassifier,
  type LocalClassifierOptions,
} from './single/classifier/classifier.js';
export { type ExactOptions, GaussianProcess, type RegressionOptions } from './single/exact/gaussian-process.js';
export { GridGP, type GridOptions } from './single/grid/grid-gp.js';
export type { KernelPrior } from './single/krylov/kernel-posterior.js';
export {
  type KernelPosterior,
  type KernelPosteriorOptions,
  type KernelSampleOptions,
  type KrylovConditionOptions,
  KrylovGP,
  type KrylovOptions,
} from './single/krylov/krylov-gp.js';
export type { KrylovReport } from './single/krylov/posterior.js';
export { LatentGP, type LatentOptions } from './single/latent/latent-gp.js';
export type { SparseOptimizeOptions } from './single/sparse/learning.js';
export type { CglbOptions } from './single/sparse/method.js';
export type { SparseReport } from './single/sparse/posterior.js';
export { type SparseConditionOptions, SparseGP, type SparseOptions } from './single/sparse/sparse-gp.js';
export type { OnlineOptions } from './single/variational/online.js';
export type { VariationalOptimizeOptions } from './single/variational/schedule.js';
export {
  type PseudoData,
  VariationalGP,
  type VariationalHyperparameters,
  type VariationalOptions,
} from './single/variational/variational-gp.js';
export {
  type AdaptOptions as PcaAdaptOptions,
  GPPCA,
  type HierarchyOptions,
  type PcaOptimizerOptions,
  type PcaOptions,
} from './transfer/pca/gp-pca.js';
export {
  TransferGP,
  type TransferHyperparameters,
  type TransferOptions,
  type TransferSource,
} from './transfer/scaml/transfer-gp.js';
