import type { HostArray, Shaped } from '../data/arrays.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import type { Random } from '../data/random.js';
import type { Examples, Objective } from '../nn/examples.js';
import type { Weights } from '../nn/named.js';
import type { Network } from '../nn/network.js';
import type { Optimizer } from '../nn/optimizers.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Tree } from '../tensor/tree.js';
import type { InnerRule, MetaParameters, Start } from './engine.js';

/** What a few-shot rule is told of a task. */
export interface Task extends Start {
  readonly network: Network;
  /** X [rows, inputs] and y [rows, targets], in the network's precision. */
  readonly support: Examples<Tensor>;
  /** The loss on the support rows. Weights that are left out are the meta-learned ones. */
  supportLoss(weights: Weights): Tensor;
  /** The learner's memory, the same for every task of a batch. */
  readonly memory: Weights;
  /** The task's own key for random numbers. */
  readonly key: Tensor;
  /** Whether this is meta-training. */
  readonly training: boolean;
}

/** Outputs, with their variance if the learner gives one. */
export type Forecast = { outputs: Tensor; variance?: Tensor };

/** Which weights adapt, and for how long. */
export interface LearnerOptions {
  /** Inner steps in meta-training; 5 by default. */
  steps?: number;
  /** Inner steps afterwards; by default the same. */
  testSteps?: number;
  /** `first` treats inner gradients as constants. */
  order?: 'second' | 'first';
  /** Whether the outer loss is that of the last iterate, as by default, or the mean of those after each step. */
  outer?: 'last' | 'mean';
  /** `all` by default, the `head`, the `body`, or a list of weights' names. */
  adapt?: 'all' | 'head' | 'body' | readonly string[];
}

/** A learner of your own: an inner rule, and whatever it meta-learns besides the network's weights. */
export interface LearnerDefinition<Context = Task, State extends Tree<Tensor> = Weights> extends LearnerOptions {
  readonly rule: InnerRule<Task, Context, State>;
  /** Further groups of parameters, given the starting values of the weights that adapt. */
  parameters?(start: Named<Shaped>, random: Random): Named<Named<Shaped>>;
  /** Turns the parameters into those that tasks see, once for each batch: constraints, or random draws. */
  derive?(parameters: MetaParameters, key: Tensor): MetaParameters;
  /** Each group's outer rate as a multiple of the weights'; 1 by default. */
  readonly rateScales?: Named<number>;
  /** State that meta-training carries from batch to batch, and that nothing else changes. */
  readonly memory?: {
    initial(start: Named<Shaped>): Named<HostArray>;
    /** The next memory, from what each task emitted, stacked in their order. */
    write(memory: Weights, emitted: Weights): Weights;
  };
  /** The outputs for rows x, in place of the network's own. */
  predict?(context: Context, weights: Weights, x: Tensor): Tensor;
  /** @internal Fits the starting parameters to the inputs of some episodes, [episodes, rows, inputs]. */
  calibrate?(parameters: MetaParameters, inputs: Tensor, key: Tensor): MetaParameters;
  /** @internal What meta-training minimises, in place of the loss on the query rows. */
  outerLoss?(context: Context, weights: Weights, query: Examples<Tensor>): Tensor;
  /** @internal What `predict` gives, with its variance if it has one. */
  forecast?(context: Context, weights: Weights, x: Tensor): Forecast;
  /** @internal The outer optimiser, unless another is asked for. */
  readonly optimizer?: Optimizer;
  /** @internal Each group's outer rate, from the mean norm of the weights' first-order gradient on other tasks. */
  adaptiveRates?(norm: Tensor): Weights;
}

/** A definition whose context and state only its own methods need to know. */
export type AnyDefinition = LearnerDefinition<unknown, Tree<Tensor>>;

/** A learner as plain data: its name in `learners`, and its options. */
export interface LearnerDescription {
  readonly type: string;
  readonly [setting: string]: unknown;
}

/** A method of adapting to a task. It holds no parameters itself. */
export class Learner {
  readonly #description: LearnerDescription;
  /** @internal */
  readonly define: (objective: Objective) => AnyDefinition;

  /** @internal */
  constructor(description: LearnerDescription, define: (objective: Objective) => AnyDefinition) {
    this.#description = description;
    this.define = define;
    Object.freeze(this);
  }

  toJSON(): LearnerDescription {
    return structuredClone(this.#description);
  }
}

export const checkLearner = check.expect<Learner>(
  'a learner, such as learners.maml()',
  (value) => value instanceof Learner,
);

export const checkSteps = check.integer(0, 100_000);

function checkAdapt(value: unknown, name: string): NonNullable<LearnerOptions['adapt']> {
  if (!Array.isArray(value)) return check.oneOf('all', 'head', 'body')(value, name);
  return value.map((item, i) => check.text(item, `${name}[${i}]`));
}

export const LEARNER_CHECKS = {
  steps: checkSteps,
  testSteps: checkSteps,
  order: check.oneOf('second', 'first'),
  outer: check.oneOf('last', 'mean'),
  adapt: checkAdapt,
};

/** The options of learners that descend the inner loss. */
export interface DescentOptions extends LearnerOptions {
  /** The inner rate α. By default 0.1 for a cross-entropy, whose gradients are bounded, and otherwise 0.01. */
  rate?: number;
  /** λ in an explicit prior λ‖φ - φ₀‖²/2 that is added to the inner loss; 0 by default. */
  prior?: number;
}

export const DESCENT_CHECKS = { ...LEARNER_CHECKS, rate: check.nonNegative, prior: check.nonNegative };

export function innerRate({ rate }: DescentOptions, { loss }: Objective): number {
  return rate ?? (loss === 'crossEntropy' || loss === 'binaryCrossEntropy' ? 0.1 : 0.01);
}

export const DEFAULT_STEPS = 5;
