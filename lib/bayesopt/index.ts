export type { Choice, Choices, NumericRange } from './axes.js';
export type { LoopOptions, ObjectiveFunction } from './loop.js';
export { type MinimizeOptions, maximize, minimize, type SearchResult } from './minimize.js';
export { type AskOptions, BayesianOptimizer, type Best } from './optimizer.js';
export type {
  Acquisition,
  Composite,
  EarlierRun,
  OptimizerOptions as BayesianOptimizerOptions,
  SurrogateContext,
  SurrogateFunction,
  TrustRegionOptions,
} from './options.js';
export { type Direction, hypervolume, type ParetoOptions, paretoFront } from './pareto.js';
export type { Params, Space } from './space.js';
export type { SearchState } from './state.js';
export type { Measurement, Outcome as TrialOutcome, Trial } from './trials.js';
