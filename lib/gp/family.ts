// What a kind of model must supply. The rest, from progress and cancellation to files and the queue, is shared.

import type { Shaped } from '../data/arrays.js';
import type { ModelRecord } from '../io/model-file.js';
import { blameFile } from '../io/restoring.js';
import type { Executor } from '../jobs/executor.js';
import type { Distribution } from '../likelihoods/distribution.js';
import { takesDevice } from '../tensor/device.js';
import type { Tensor } from '../tensor/tensor.js';
import { FitContext, type Resource, type RunSettings } from './context.js';
import type { JointPosterior } from './joint-posterior.js';
import type { Posterior } from './posterior.js';
import type { Answers, PredictorSettings } from './predictor.js';
import type { RecordReader } from './record.js';
import type { Summary } from './report.js';
import type { Seen } from './review.js';

/** What a fitted model answers from. */
export interface Predictive extends PredictorSettings, Summary {
  /** Of a point. */
  readonly columns: number;
  /** The variance of a new observation's noise, or of each output's. Without one, `noise: true` is refused. */
  readonly noise?: number | Float64Array;
  /** Why there is no `noise`, and what to do. By default, each row had its own. */
  readonly noiseRefusal?: string;
  /** The posterior of new observations, where they are not the function plus `noise`. */
  observed?(): Posterior;
  /**
   * Of a new observation of each output at x [m, d], where that is not the Gaussian of the posterior and `noise`.
   * The caller may give the variances of the noise, [m or 1, outputs or 1].
   */
  distribution?(x: Tensor, noise?: Tensor): Distribution;
  /** The same with quicker, approximate variances, if the model has use for them. */
  cached?(context: FitContext): Promise<Predictive>;
  /** For callers that batch, differentiate and condition the posterior, if `posterior` takes only a list of points. */
  general?(): Posterior | JointPosterior;
  /** Present if it answers only at the points that it `covers`, until the rest of its work is done. */
  readonly partial?: { covers(points: Shaped): boolean; complete(context: FitContext): Promise<Predictive> };
  /** The posterior of each term of the kernel. */
  readonly terms?: { readonly count: number; posterior(term: number): Posterior };
  /** Whether joint samples take memory in proportion to their points, and not to its square. */
  readonly linearDraws?: boolean;
  /** Whether each point's mean takes milliseconds. */
  readonly costly?: boolean;
  /** How predictions divide among machines, if not by their points. */
  spread?(executor: Executor): Answers;
}

/** A model's part of its file. */
export type Contents = Pick<ModelRecord<object>, 'description' | 'arrays'>;

export interface ModelFamily<State = unknown, Data = unknown, Options extends RunSettings = RunSettings> {
  /** The name of its class, which files and jobs go by. */
  readonly type: string;
  /** What it is fitted to: for each row a number, a label, several numbers with gaps, or a field; or whole tasks. */
  readonly targets: 'number' | 'label' | 'table' | 'field' | 'tasks';
  /** Whether it has a float32 form. The others square or multiply condition numbers, which float32 cannot afford. */
  readonly float32?: boolean;
  /** Checks and copies the arguments of the class's `fit`. */
  read(...args: unknown[]): { data: Data; options: Options };
  /** The rows that a trained model is reviewed against, if its means are in their units. */
  seen?(data: Data): Seen | undefined | Promise<Seen | undefined>;
  fit(data: Data, options: Options, context: FitContext): Promise<State>;
  predictive(state: State): Predictive;
  encode(state: State): Contents | Promise<Contents>;
  decode(file: RecordReader, context: FitContext): Promise<State>;
}

/** Infers a family's types from its methods. */
export function defineFamily<State, Data, Options extends RunSettings>(
  family: ModelFamily<State, Data, Options>,
): ModelFamily<State, Data, Options> {
  return family;
}

/** The public face of a family. */
export interface FamilyClass<State, M> {
  readonly family: ModelFamily<State>;
  new (state: State, owned: Resource[]): M;
}

/** A model of the state that `work` makes, which takes over what that work owned. */
export function buildModel<State, M>(
  Class: FamilyClass<State, M>,
  settings: RunSettings,
  work: (context: FitContext) => Promise<State>,
): Promise<M> {
  return FitContext.run(settings, async (context) => new Class(await work(context), context.owned));
}

export const IN_FLOAT64 = 'This model computes in float64, whatever the precision asked for.';

interface Reviewable {
  review(seen: Seen, signal?: AbortSignal): Promise<void>;
}

/** What every class's `fit` does with its arguments. */
export const fitModel = takesDevice(
  async <State, M extends Reviewable>(Class: FamilyClass<State, M>, ...args: unknown[]): Promise<M> => {
    const { family } = Class;
    const { data, options } = family.read(...args);
    return FitContext.run(options, async (context) => {
      if ('precision' in options && options.precision === 'float32' && !family.float32) {
        context.warn(IN_FLOAT64);
      }
      // A fit may free its data, so these are asked for first.
      const asked = 'optimize' in options && options.optimize === false ? undefined : family.seen?.(data);
      const [seen, state] = await Promise.all([asked, family.fit(data, options, context)]);
      const model = new Class(state, context.owned);
      if (seen) await model.review(seen, context.signal);
      return model;
    });
  },
);

/** What `loadModel` does with a record of this class. */
export function decodeAs<State, M>(Class: FamilyClass<State, M>, file: RecordReader, signal?: AbortSignal): Promise<M> {
  return buildModel(Class, { signal }, (context) => file.whole(() => Class.family.decode(file, context))).catch(
    (error) => {
      throw signal?.aborted ? signal.reason : blameFile(error);
    },
  );
}
