/** Continual learning: a network that sees its data once, in any order, and goes on learning without forgetting. */

export type { Estimate } from '../meta/estimate.js';
export type { Sparsity } from '../meta/model.js';
export type { Sampling } from './buffer.js';
export {
  type Batch,
  type BatchOptions,
  type Classification,
  type ConsumeOptions,
  ContinualLearner,
  type ContinualOptions,
  type LabelledBatch,
  type VarianceOptions,
} from './learner.js';
export type { Method, Observation } from './method.js';
export type { DerOptions, OnlineOptions, ReplayOptions } from './methods/baselines.js';
export type { CMamlOptions, SparseCMamlOptions } from './methods/c-maml.js';
export type { ClassMeansOptions } from './methods/class-means.js';
export type { EwcOptions } from './methods/ewc.js';
export { methods } from './methods/index.js';
export type { LaMamlOptions, SparseLaMamlOptions } from './methods/la-maml.js';
export type { MetaClOptions, VrMclOptions } from './methods/vr-mcl.js';
export { metrics, type OnlineScores, type Retention, type TaskEvaluationOptions } from './metrics.js';
export type { TaskName } from './rows.js';
export {
  type DataSet,
  type HiddenBatch,
  type ImbalanceOptions,
  type RotationOptions,
  type SequenceOptions,
  type StreamTask,
  type SwitchOptions,
  streams,
} from './streams.js';
