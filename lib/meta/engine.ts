// The inner loop of every gradient-based meta-learner, as traced functions. A rule says how a state
// moves and which weights it stands for. The engine owns the schedule and the order of derivatives.

import { filterNamed, mapNamed, type Named } from '../data/named.js';
import type { Weights } from '../nn/named.js';
import { tensorsOf, valueAndGrad, zerosLike } from '../tensor/autodiff.js';
import { nodesBehind } from '../tensor/graph.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { arange, full } from '../tensor/primitives/elementwise.js';
import { concat, stack } from '../tensor/primitives/layout.js';
import { scan } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Tree, withLeaves } from '../tensor/tree.js';

/** What is meta-learned, in groups. `weights` holds the network's; a learner may add others. */
export type MetaParameters = Named<Weights>;

/** What the engine tells a rule of any task. */
export interface Start {
  readonly parameters: MetaParameters;
  /** Those of `parameters.weights` that adapt. A rule's weights and gradients have these names. */
  readonly start: Weights;
}

/** What a rule takes a step from. */
export interface InnerStep {
  /** The gradient of the inner loss at `weights`. Below second order it is a constant. */
  readonly gradient: Weights;
  /** The read-out of the state. */
  readonly weights: Weights;
  /** An `int32` scalar, from 0. */
  readonly index: Tensor;
}

/** How to adapt to one task. Every method is traced, not run. */
export interface InnerRule<Task = Start, Context = Task, State extends Tree<Tensor> = Weights> {
  /** Work that is done once for each task. Left out, the context is the task. */
  prepare?(task: Task): Context;
  initial(context: Context): State;
  /** The adapted weights that a state stands for. */
  readOut(context: Context, state: State): Weights;
  step(context: Context, state: State, step: InnerStep): State;
  /** What the task leaves for the learner's memory, from its last state. */
  emit?(context: Context, state: State): Weights;
  /** A scalar to add to the outer loss. */
  penalty?(context: Context): Tensor;
}

export interface Schedule {
  readonly steps: number;
  /** `first` treats inner gradients as constants. `none` keeps nothing for any derivative. */
  readonly order: 'second' | 'first' | 'none';
  /** Whether the outer loss is that of the last iterate, as by default, or the mean of those after each step. */
  readonly outer?: 'last' | 'mean';
  /** Whether the weights of this name adapt; by default all do. */
  adapts?(name: string): boolean;
}

/** One task's inner loop. The rule's task is `given` together with a `Start`. */
export interface InnerLoop<Given, Context, State extends Tree<Tensor>> extends Schedule {
  readonly rule: InnerRule<Given & Start, Context, State>;
  readonly given: Given;
  /** The loss of all the network's weights at one step, whose data it may `take` by the index. */
  innerLoss(weights: Weights, index: Tensor, context: Context): Tensor;
}

/**
 * Up to this many second-order steps are unrolled, and keep their activations. Longer loops keep
 * only each state, and compute the rest again on the way back.
 */
const MAX_UNROLLED = 16;

function eachLeaf<T extends Tree<Tensor>>(tree: T, f: (leaf: Tensor, i: number) => Tensor): T {
  return withLeaves(tree, tensorsOf(tree, 'The inner rule').map(f));
}

/** Whether no derivative can reach anything through these tensors. */
function isConstant(tree: Tree<Tensor>): boolean {
  const stops = ({ node, dtype }: Tensor): boolean => node.primitive.constant === true || dtype === 'int32';
  return nodesBehind(tensorsOf(tree, 'The inner rule'), stops).every(({ primitive }) => primitive.kind !== 'input');
}

/** An inner loop at given parameters. */
export class Adaptation<Given, Context, State extends Tree<Tensor>> {
  readonly context: Context;
  readonly initial: State;
  readonly #loop: InnerLoop<Given, Context, State>;
  readonly #all: Weights;

  constructor(loop: InnerLoop<Given, Context, State>, parameters: MetaParameters) {
    const { rule, given, adapts = () => true } = loop;
    const task = { ...given, parameters, start: filterNamed(parameters.weights, adapts) };
    this.#loop = loop;
    this.#all = parameters.weights;
    this.context = rule.prepare ? rule.prepare(task) : (task as Context);
    this.initial = rule.initial(this.context);
  }

  /** All the network's weights in a state, adapted or not. */
  weightsAt(state: State): Weights {
    return { ...this.#all, ...this.#loop.rule.readOut(this.context, state) };
  }

  /** One step. The gradient is by the weights, never by the state behind them. */
  advance(state: State, index: Tensor): State {
    const { rule, order, innerLoss } = this.#loop;
    const weights = rule.readOut(this.context, state);
    const loss = (adapted: Weights): Tensor => innerLoss({ ...this.#all, ...adapted }, index, this.context);
    const { gradient } = valueAndGrad(loss)(weights);
    const used = order === 'second' ? gradient : mapNamed(gradient, stopGradient);
    return rule.step(this.context, state, { gradient: used, weights, index });
  }

  /**
   * Whether the states are constants, so that the loop needs no tape. To first order they are for
   * any rule that only gathers gradients, and leaves its parameters to the read-out.
   */
  get isTapeFree(): boolean {
    const { order } = this.#loop;
    if (order !== 'first') return order === 'none';
    return isConstant([this.initial, this.advance(this.initial, full([], 0, 'int32'))]);
  }

  /** The last state, and whatever `observe` makes of the weights, stacked from before the first step to after the last. */
  run<Seen extends Tree<Tensor> = Tensor[]>(observe?: (weights: Weights) => Seen): { state: State; seen: Seen } {
    const { steps, order } = this.#loop;
    const look = (state: State): Tensor[] => (observe ? tensorsOf(observe(this.weightsAt(state)), 'observe') : []);
    const form = observe?.(this.weightsAt(this.initial)) ?? ([] as unknown as Seen);
    if (steps === 0 || (order === 'second' && steps <= MAX_UNROLLED)) {
      const states = [this.initial];
      for (let k = 0; k < steps; k++) states.push(this.advance(states[k], full([], k, 'int32')));
      const looks = states.map(look);
      return { state: states[steps], seen: eachLeaf(form, (_, i) => stack(looks.map((leaves) => leaves[i]))) };
    }
    const step = (before: State, index: Tensor) => {
      const state = this.advance(before, index);
      return { state, output: look(state) };
    };
    const { state, outputs } = scan(step, this.initial, arange(steps));
    const seen = eachLeaf(form, (first, i) => concat([first.expand(0), outputs[i]]));
    return { state: this.isTapeFree ? eachLeaf(state, stopGradient) : state, seen };
  }
}

/** What one task gives the outer loop. */
export interface MetaGradient<Context> {
  readonly loss: Tensor;
  /** In the form of the parameters. */
  readonly gradient: MetaParameters;
  /** All the network's weights after the last step. */
  readonly weights: Weights;
  readonly context: Context;
  readonly emitted: Weights;
}

/** The outer loss after an inner loop, and its derivative by the parameters. It is pure, so it can be taken at several. */
export function metaGradient<Given, Context, State extends Tree<Tensor>>(
  loop: InnerLoop<Given, Context, State>,
  parameters: MetaParameters,
  outerLoss: (weights: Weights, context: Context) => Tensor,
): MetaGradient<Context> {
  const { rule, steps } = loop;
  const penalised = (loss: Tensor, context: Context): Tensor => (rule.penalty ? loss.add(rule.penalty(context)) : loss);
  const outcome = (adaptation: Adaptation<Given, Context, State>, state: State) => ({
    weights: adaptation.weightsAt(state),
    context: adaptation.context,
    emitted: rule.emit?.(adaptation.context, state) ?? {},
  });
  const averaged = loop.outer === 'mean' && steps > 0;

  const plain = averaged ? new Adaptation(loop, parameters) : undefined;
  if (plain?.isTapeFree) {
    // Each iterate's gradient is added as it goes by, so that memory does not grow with the steps.
    const lossAt = valueAndGrad((at: MetaParameters, state: State) => {
      const adaptation = new Adaptation(loop, at);
      return penalised(outerLoss(adaptation.weightsAt(state), adaptation.context), adaptation.context).div(steps);
    });
    const step = ([before, sums]: [State, MetaParameters], index: Tensor) => {
      const state = plain.advance(before, index);
      const { value, gradient } = lossAt(parameters, state);
      const terms = tensorsOf(gradient, 'metaGradient');
      return {
        state: [state, eachLeaf(sums, (sum, i) => sum.add(terms[i]))] as [State, MetaParameters],
        output: value,
      };
    };
    const { state, outputs } = scan(step, [plain.initial, eachLeaf(parameters, zerosLike)], arange(steps));
    return { loss: outputs.sum(), gradient: state[1], ...outcome(plain, state[0]) };
  }

  let found: ReturnType<typeof outcome> | undefined;
  const { value, gradient } = valueAndGrad((at: MetaParameters) => {
    const adaptation = new Adaptation(loop, at);
    const lossOf = (weights: Weights): Tensor => outerLoss(weights, adaptation.context);
    const { state, seen } = adaptation.run(averaged ? lossOf : undefined);
    found = outcome(adaptation, state);
    return penalised(averaged ? seen.slice(1).mean() : lossOf(found.weights), adaptation.context);
  })(parameters);
  return { loss: value, gradient, ...(found as ReturnType<typeof outcome>) };
}
