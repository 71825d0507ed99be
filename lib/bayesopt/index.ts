export type { Choice, Choices, NumericRange } from './axes.js';
export type { LinearConstraint } from './constraints.js';
export type { Fidelity } from './fidelity.js';
export type { LoopOptions, ObjectiveFunction } from './loop.js';
export { type MinimizeOptions, maximize, minimize, type SearchError, type SearchResult } from './minimize.js';
export { type AskOptions, BayesianOptimizer, type Best, type ResumeOptions } from './optimizer.js';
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
export type { TrialReport } from './study/ledger.js';
export type { PruningOptions } from './study/pruning.js';
export type { StudyObjective, TrialContext } from './study/running.js';
export { Study, type StudyOptions, type StudyRunOptions } from './study/study.js';
export type { StudyTrial } from './study/view.js';
export type { Measurement, Outcome as TrialOutcome, Trial } from './trials.js';
