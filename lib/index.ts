/** Gaussian processes for Node.js. */

export * from './bayesopt/index.js';
export type { ArrayInput, Shaped } from './data/arrays.js';
export type { Label } from './data/labels.js';
export { type Lagged, type LagOptions, lagFeatures } from './data/lags.js';
export type { OutputData, OutputTable } from './data/outputs.js';
export { type ErrorCode, MatheronError } from './errors.js';
export * from './forecast/index.js';
export type { Hyperparameters } from './gp/hyperparameters.js';
export type { SamplerOptions } from './gp/kronecker/matheron.js';
export { type Comparison, type Metric, type MetricOptions, metrics } from './gp/metrics.js';
export type {
  MeanPrediction,
  Model,
  ObservationOptions,
  Prediction,
  PredictOptions,
  SampleOptions,
} from './gp/model.js';
export type {
  ConditionOptions,
  FitOptions,
  OptimizeOptions,
  RegressionSolver,
  SolverSettings,
  StateSpaceSettings,
  VecchiaSettings,
} from './gp/options.js';
export type { Parts } from './gp/parts.js';
export type { Progress, Report } from './gp/report.js';
export type { Executor, ExecutorOptions } from './jobs/executor.js';
export { kernels } from './kernels/index.js';
export type { Kernel } from './kernels/kernel.js';
export type { CovarianceFunction } from './kernels/terms.js';
export type { LogDensityFunction } from './likelihoods/density.js';
export type { FlowLayer, FlowType } from './likelihoods/flows.js';
export { likelihoods } from './likelihoods/index.js';
export type { Likelihood } from './likelihoods/likelihood.js';
export { means } from './means/index.js';
export type { Mean } from './means/mean.js';
export * from './models/index.js';
export { type LoadOptions, loadModel } from './models/load-model.js';
export { noises } from './noise/index.js';
export type { Noise } from './noise/noise.js';
export type { Hyperparameter } from './optim/hyperparameter.js';
export { type Prior, priors } from './optim/priors.js';
export * from './table/index.js';
export { transforms } from './transforms/index.js';
export type { Transform } from './transforms/transform.js';
