/** Few-shot meta-learning: learn from many small tasks how to adapt to the next. */

export { Random } from '../data/random.js';
export { TrainingError } from '../nn/trained-network.js';
export type { EmoOptions } from './emo/emo.js';
export type { ArmlOptions } from './emo/hosts.js';
export type { InnerRule, InnerStep, MetaParameters } from './engine.js';
export {
  type ClassEpisodeOptions,
  type Episode,
  type EpisodeSizes,
  episodes,
  type Sampler,
  type SeriesEpisodeOptions,
  type Tasks,
} from './episodes.js';
export type { Estimate } from './estimate.js';
export type { EvaluateOptions, Evaluation, Scores } from './evaluation.js';
export type { Normalization } from './few-shot.js';
export type { HpGpOptions } from './hp-gp/options.js';
export type { DescentOptions, Learner, LearnerDefinition, LearnerOptions, Task } from './learner.js';
export { learners } from './learners/index.js';
export type { MomentumOptions } from './learners/inner-optimizers.js';
export type { LipschitzConstants, MetaMidaOptions } from './learners/meta-mida.js';
export type { PrototypicalOptions } from './learners/prototypical.js';
export type { SparseMamlOptions } from './learners/sparse-maml.js';
export { type MetaLoadOptions, MetaModel, type Sparsity } from './model.js';
export type { Labels } from './prototypes/agreement.js';
export type { Clustering, ClusterOptions, SearchOptions } from './prototypes/clustering.js';
export { prototypes } from './prototypes/index.js';
export type { PrototypeOptions } from './prototypes/options.js';
export type { Partition } from './prototypes/solver.js';
export type {
  TransductionEvaluateOptions,
  TransductionOptions,
  TransductionTuneOptions,
} from './prototypes/transduction.js';
export { type Ensemble, ensemble, type Validation, type ValidationOptions, validation } from './selection.js';
export type { Adapted, AdaptOptions } from './serving.js';
export { type MetaTrainOptions, metaTrain, type Progress } from './train.js';
