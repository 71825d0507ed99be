// A learner, a network and a loss, joined into the inner loop of a few-shot task.

import type { HostArray, Shaped } from '../data/arrays.js';
import { dtypeOf } from '../data/dtype.js';
import { filterNamed, joinGroups, mapNamed, type Named, splitGroups } from '../data/named.js';
import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { sizeOf } from '../data/shape.js';
import { invalidOption } from '../errors.js';
import type { Examples, Objective } from '../nn/examples.js';
import { meanLoss } from '../nn/losses.js';
import { Packing, tabulate, type Weights } from '../nn/named.js';
import { toHost } from '../tensor/device-array.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Tree } from '../tensor/tree.js';
import type { InnerLoop, MetaParameters, Start } from './engine.js';
import { type AnyDefinition, DEFAULT_STEPS, type Forecast, type Learner, type Task } from './learner.js';

/**
 * The moments that batch normalisation uses on query rows: those of the `support` rows, those of the
 * query rows themselves, or after meta-training a `running` average, which then serves inner steps too.
 */
export type Normalization = 'support' | 'transductive' | 'running';
export const checkNormalization = check.oneOf('support', 'transductive', 'running');

/** What tasks read, besides their rows. */
export interface Knowledge {
  readonly parameters: MetaParameters;
  readonly memory: Weights;
  /** The running moments, if they are kept. */
  readonly statistics: Weights;
}

/** One task's inner loop, and how it then predicts. */
export interface Posed extends InnerLoop<Omit<Task, keyof Start>, unknown, Tree<Tensor>> {
  /** The moments for query rows; none if they use their own. */
  statisticsAt(weights: Weights): Weights | undefined;
  outputs(weights: Weights, context: unknown, x: Tensor): Tensor;
  forecast(weights: Weights, context: unknown, x: Tensor): Forecast;
}

export class FewShot {
  readonly objective: Objective;
  readonly learner: Learner;
  readonly normalization: Normalization;
  readonly definition: AnyDefinition;
  /** The names of the weights that adapt. */
  readonly adapted: ReadonlySet<string>;

  constructor(objective: Objective, learner: Learner, normalization: Normalization) {
    this.objective = objective;
    this.learner = learner;
    this.normalization = normalization;
    this.definition = learner.define(objective);
    this.adapted = new Set(this.#adaptedNames());
  }

  get testSteps(): number {
    return this.definition.testSteps ?? this.definition.steps ?? DEFAULT_STEPS;
  }

  /** Every array of a new model, named `parameters/group/name`, `memory/name` or `statistics/name`. */
  initialArrays(weights: Named<Shaped>, seed: number): Record<string, HostArray> {
    const { network, precision } = this.objective;
    const start = filterNamed(weights, (name) => this.adapted.has(name));
    const parameters = joinGroups({ weights, ...this.definition.parameters?.(start, new Random(seed, 0)) });
    const memory = this.definition.memory?.initial(start) ?? {};
    const kept = this.normalization === 'running' ? network.definition.statistics : {};
    const statistics = mapNamed(kept, ({ shape }, name) => tabulate(shape, () => Number(name.endsWith('var'))));
    return mapNamed(joinGroups<HostArray>({ parameters, memory, statistics }), (array, name) =>
      toHost(array, name, name.startsWith('memory/') && dtypeOf(array.data) === 'int32' ? 'int32' : precision),
    );
  }

  /** The parameters as tasks see them. */
  derive(parameters: MetaParameters, key: Tensor): MetaParameters {
    return this.definition.derive?.(parameters, key) ?? parameters;
  }

  /** Left out, `steps` are meta-training's, and the loop can be differentiated. */
  pose({ parameters, memory, statistics }: Knowledge, support: Examples<Tensor>, key: Tensor, steps?: number): Posed {
    const { network, loss } = this.objective;
    const { rule, predict, forecast, order = 'second', outer } = this.definition;
    const training = steps === undefined;
    const fixed = this.normalization === 'running' && !training ? statistics : undefined;
    const supportLoss = (weights: Weights): Tensor =>
      meanLoss(loss, network.apply({ ...parameters.weights, ...weights }, support.X, { statistics: fixed }), support.y);
    const statisticsAt = (weights: Weights): Weights | undefined =>
      this.normalization === 'support' ? network.pass(weights, support.X).statistics : fixed;
    const outputs: Posed['outputs'] = (weights, context, x) =>
      predict ? predict(context, weights, x) : network.apply(weights, x, { statistics: statisticsAt(weights) });
    return {
      rule,
      given: { network, support, supportLoss, memory, key, training },
      steps: steps ?? this.definition.steps ?? DEFAULT_STEPS,
      order: training ? order : 'none',
      outer,
      adapts: (name) => this.adapted.has(name),
      innerLoss: supportLoss,
      statisticsAt,
      outputs,
      forecast: (weights, context, x) => forecast?.(context, weights, x) ?? { outputs: outputs(weights, context, x) },
    };
  }

  /** The loss of some outputs, and for a classifier the share that it gets right. */
  score(outputs: Tensor, y: Tensor): { loss: Tensor; accuracy?: Tensor } {
    const { loss } = this.objective;
    const value = meanLoss(loss, outputs, y);
    if (loss === 'binaryCrossEntropy')
      return { loss: value, accuracy: outputs.greater(0).equal(y.greater(0.5)).mean() };
    if (loss !== 'crossEntropy') return { loss: value };
    return {
      loss: value,
      accuracy: outputs
        .argmax()
        .cast(y.dtype)
        .equal(y.reshape([-1]))
        .mean(),
    };
  }

  #adaptedNames(): readonly string[] {
    const { rules, head } = this.objective.network.definition;
    const { adapt = 'all' } = this.definition;
    const all = Object.keys(rules);
    const names = typeof adapt === 'string' ? { all, head, body: all.filter((n) => !head.includes(n)) }[adapt] : adapt;
    if (names.length > 0 && names.every((name) => all.includes(name))) return names;
    throw invalidOption(`The learner adapts '${adapt}', which the network lacks. It has: ${all.join(', ')}.`);
  }
}

/**
 * How a model's arrays are passed to programs: the parameters as one vector, then the others. Each
 * of the optimiser's moments is laid out like that vector.
 */
export class StateLayout {
  readonly packing: Packing;
  /** The names of the arrays of the memory and the statistics. */
  readonly others: readonly string[];

  constructor(arrays: Named<HostArray>) {
    this.packing = new Packing(splitGroups(arrays).parameters);
    this.others = Object.keys(arrays).filter((name) => /^(memory|statistics)\//.test(name));
  }

  /** The number of parameters in each group, in their order. */
  get groupSizes(): Record<string, number> {
    const total = (parts: Packing['parts']) => Object.values(parts).reduce((sum, { shape }) => sum + sizeOf(shape), 0);
    return mapNamed(splitGroups(this.packing.parts), total);
  }

  unpack([vector, ...others]: readonly Tensor[]): Knowledge {
    const { memory = {}, statistics = {} } = splitGroups(Object.fromEntries(this.others.map((n, i) => [n, others[i]])));
    return { parameters: splitGroups(this.packing.unpack(vector)), memory, statistics };
  }
}
