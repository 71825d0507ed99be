/** Gaussian processes for Node.js. */

export * from './bayesopt/index.js';
export type { ArrayInput, Shaped } from './data/arrays.js';
export type { Label } from './data/labels.js';
export { type ErrorCode, MatheronError } from './errors.js';
export type { Hyperparameters } from './gp/hyperparameters.js';
export type { MeanPrediction, Model, Prediction, PredictOptions, SampleOptions } from './gp/model.js';
export type { FitOptions, OptimizeOptions, SolverSettings } from './gp/options.js';
export type { Progress, Report } from './gp/report.js';
export type { Executor, ExecutorOptions } from './jobs/executor.js';
export { kernels } from './kernels/index.js';
export type { Kernel } from './kernels/kernel.js';
export type { CovarianceFunction } from './kernels/terms.js';
export type { LogDensityFunction } from './likelihoods/density.js';
export { likelihoods } from './likelihoods/index.js';
export type { Likelihood } from './likelihoods/likelihood.js';
export * from './models/fields/regression-network/index.js';
export * from './models/fields/tensor-gp/index.js';
export { type LoadOptions, loadModel } from './models/load-model.js';
export * from './models/multi-output/index.js';
export * from './models/multi-output/multi-task/index.js';
export { type ClassPrediction, GPClassifier } from './models/single/classifier/classifier.js';
export type { ClassifierOptions } from './models/single/classifier/options.js';
export { type ConditionOptions, type ExactOptions, GaussianProcess } from './models/single/exact/gaussian-process.js';
export { GridGP, type GridOptions } from './models/single/grid/grid-gp.js';
export type { KernelPrior } from './models/single/krylov/kernel-posterior.js';
export { type KernelPosterior, KrylovGP } from './models/single/krylov/krylov-gp.js';
export type { KernelPosteriorOptions, KernelSampleOptions, KrylovOptions } from './models/single/krylov/options.js';
export type { KrylovReport } from './models/single/krylov/state.js';
export type { CglbOptions, SparseOptimizeOptions, SparseOptions } from './models/single/sparse/options.js';
export { type SparseConditionOptions, SparseGP } from './models/single/sparse/sparse-gp.js';
export type { SparseReport } from './models/single/sparse/state.js';
export type {
  OnlineOptions,
  VariationalOptimizeOptions,
  VariationalOptions,
} from './models/single/variational/options.js';
export {
  type PseudoData,
  VariationalGP,
  type VariationalHyperparameters,
} from './models/single/variational/variational-gp.js';
export type { Hyperparameter } from './optim/hyperparameter.js';
export { type Prior, priors } from './optim/priors.js';
