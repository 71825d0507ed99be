/** Gaussian processes for Node.js. */

export { type ErrorCode, MatheronError } from './errors.js';
export * from './gp/classifier/index.js';
export { type ConditionOptions, GaussianProcess } from './gp/exact/gaussian-process.js';
export { GridGP, type GridOptions } from './gp/grid/grid-gp.js';
export type { Hyperparameters } from './gp/hyperparameters.js';
export type { MeanPrediction, Model, Prediction, PredictOptions, SampleOptions } from './gp/model.js';
export type { FitOptions, OptimizeOptions, SolverSettings } from './gp/options.js';
export type { Progress, Report } from './gp/report.js';
export * from './gp/sparse/index.js';
export * from './gp/variational/index.js';
export type { ArrayInput, Shaped } from './input/arrays.js';
export type { CovarianceFunction } from './kernels/custom.js';
export { kernels } from './kernels/index.js';
export type { Kernel } from './kernels/kernel.js';
export type { LogDensityFunction } from './likelihoods/custom.js';
export { likelihoods } from './likelihoods/index.js';
export type { Likelihood } from './likelihoods/likelihood.js';
export { type LoadOptions, loadModel } from './load-model.js';
export type { Hyperparameter } from './optim/hyperparameter.js';
export { type Prior, priors } from './optim/priors.js';
