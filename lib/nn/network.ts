import type { Shaped } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import * as check from '../data/options.js';
import { Random } from '../data/random.js';
import { formatShape, type Shape, sameShape, sizeOf } from '../data/shape.js';
import { invalidInput, invalidOption } from '../errors.js';
import { checkTensor } from '../tensor/graph.js';
import { full } from '../tensor/primitives/elementwise.js';
import { checkTypes } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import { tabulate, type Weights } from './named.js';
import { type PassOptions, Scope, type WeightRule } from './scope.js';

/** A network as plain data: its type, and the arguments that make it again. */
export interface NetworkDescription {
  readonly type: string;
  readonly [setting: string]: unknown;
}

/** Maps a batch [rows, ...input] to [rows, outputs], with weights from the scope. */
export type Forward = (scope: Scope, x: Tensor) => Tensor;

export interface NetworkDefinition {
  readonly description: NetworkDescription;
  /** The shape of one row. */
  readonly input: Shape;
  readonly forward: Forward;
  readonly rules: Named<WeightRule>;
  /** The names of the weights after the features. */
  readonly head: readonly string[];
  /** The moments of batch normalisation. */
  readonly statistics: Named<{ shape: Shape }>;
  /** The arrays that have a row for each number of an image that was flattened with its channels last. */
  readonly flattened: Named<{ rows: number; channels: number }>;
  /** How many numbers the head is given for a row. */
  readonly features: number;
}

/** What one pass through a network gives. */
export interface Outputs {
  readonly output: Tensor;
  /** What the head is given; the output, if there is no head. */
  readonly features: Tensor;
  /** The moments that batch normalisation used, which can be fixed for another pass. */
  readonly statistics: Weights;
}

const MAX_WEIGHTS = 2 ** 31 - 1;

/** The tensor from which x came by elementwise steps. */
function beforeElementwise(x: Tensor): Tensor {
  const { primitive, inputs } = x.node;
  const same = primitive.kind === 'elementwise' && inputs.find(({ shape }) => sameShape(shape, x.shape));
  return same ? beforeElementwise(same) : x;
}

/** The channels of the images that x [rows, numbers] is a flattening of, unless their axes were rearranged first. */
function channelsBehind(x: Tensor): number | undefined {
  const { primitive, inputs } = beforeElementwise(x).node;
  if (primitive.name !== 'reshape' || inputs[0].shape[0] !== x.shape[0]) return undefined;
  if (inputs[0].rank !== 4) return channelsBehind(inputs[0]);
  return beforeElementwise(inputs[0]).node.primitive.kind === 'view' ? undefined : inputs[0].shape[3];
}

/** Traces a function once, to learn which weights it asks for. */
export function declare<Result>(f: (scope: Scope) => Result) {
  const rules: Record<string, WeightRule> = {};
  const recorded: Record<string, Tensor> = {};
  const flattened: Record<string, { rows: number; channels: number }> = {};
  let [body, features] = [Infinity, 0];
  const weight = (name: string, rule: WeightRule): Tensor => {
    rules[name] ??= rule;
    if (sameShape(rules[name].shape, rule.shape)) return full(rule.shape, 0);
    throw invalidOption(`Two layers of different shapes are named '${name}'. Give each a scope.within(name).`);
  };
  const onFeatures = (x: Tensor): void => {
    [body, features] = [Object.keys(rules).length, sizeOf(x.shape.slice(1))];
  };
  const onColumns = (name: string, x: Tensor): void => {
    const channels = x.rank === 2 && channelsBehind(x);
    if (channels) flattened[name] = { rows: x.shape[1], channels };
  };
  const result = f(new Scope({ weight, recorded, onFeatures, onColumns }));
  const statistics = mapNamed(recorded, ({ shape }) => ({ shape }));
  return { result, rules, head: Object.keys(rules).slice(body), statistics, flattened, features };
}

/** Starting values for the weights that `declare` found. */
export function drawWeights(rules: Named<WeightRule>, random: Random): Record<string, Shaped> {
  return mapNamed(rules, ({ shape, limit, constant }) => tabulate(shape, () => constant ?? limit * random.signed()));
}

/** Traces a function on these weights. */
export function withWeights(weights: Weights, f: (scope: Scope) => Tensor, options?: PassOptions): Outputs {
  const recorded: Record<string, Tensor> = {};
  let features: Tensor | undefined;
  const onFeatures = (x: Tensor): void => {
    features = x;
  };
  const output = f(new Scope({ ...options, weight: (name) => weights[name], recorded, onFeatures }));
  return { output, features: features ?? output, statistics: recorded };
}

/** A function of weights and inputs. It holds no weights itself, so they can be differentiated freely. */
export class Network {
  /** The numbers in a row. An image or a sequence is one row, in row-major order. */
  readonly inputs: number;
  readonly outputs: number;
  /** @internal */
  readonly definition: NetworkDefinition;

  /** @internal */
  constructor(description: NetworkDescription, input: Shape, forward: Forward) {
    const { result, ...found } = declare((scope) => checkTensor(forward(scope, full([2, ...input], 0)), 'forward'));
    if (result.rank !== 2 || result.shape[0] !== 2) {
      throw invalidOption(`forward must return [rows, outputs], but gives ${formatShape(result.shape)} for two rows.`);
    }
    const size = Object.values(found.rules).reduce((sum, { shape }) => sum + sizeOf(shape), 0);
    if (size === 0 || size > MAX_WEIGHTS) {
      throw invalidOption(`The network has ${size} weights, but must have at least one and fewer than 2³¹.`);
    }
    this.inputs = sizeOf(input);
    this.outputs = result.shape[1];
    this.definition = { description, input, forward, ...found, features: found.features || this.outputs };
    Object.freeze(this);
  }

  /** Random starting weights by name. */
  initialWeights(seed = 0): Record<string, Shaped> {
    return drawWeights(this.definition.rules, new Random(seed));
  }

  /** Traces the network on a batch [..., rows, inputs], with weights of the batch's type. */
  apply(weights: Weights, x: Tensor, options?: PassOptions): Tensor {
    return this.pass(weights, x, options).output;
  }

  /** As `apply`, with the features and the moments of batch normalisation. */
  pass(weights: Weights, x: Tensor, options?: PassOptions): Outputs {
    const { input, forward, rules, statistics } = this.definition;
    if (checkTensor(x, 'network').rank < 2 || x.shape.at(-1) !== this.inputs) {
      throw invalidInput(`The network takes [rows, ${this.inputs}], but was given ${formatShape(x.shape)}.`);
    }
    const checkAll = (given: Weights, expected: Named<{ shape: Shape }>, what: string): void => {
      for (const [name, { shape }] of Object.entries(expected)) {
        checkTypes([given?.[name]], [{ dtype: x.dtype, shape }], `The network's ${what} '${name}'`);
      }
    };
    checkAll(weights, rules, 'weights');
    if (options?.statistics) checkAll(options.statistics, statistics, 'statistics');

    const leading = x.shape.slice(0, -1);
    const found = withWeights(weights, (scope) => forward(scope, x.reshape([sizeOf(leading), ...input])), options);
    const restored = (y: Tensor): Tensor => y.reshape([...leading, sizeOf(y.shape.slice(1))]);
    return { ...found, output: restored(found.output), features: restored(found.features) };
  }

  toJSON(): NetworkDescription {
    return structuredClone(this.definition.description);
  }
}

export const checkNetwork = check.expect<Network>(
  'a network, such as mlp([8, 32, 2])',
  (value) => value instanceof Network,
);

/** A check for the shape of one row, with a number of axes from `least` to `most`. */
export function checkExtents(example: string, least: number, most = least): check.Check<number[]> {
  const checkList = check.expect<unknown[]>(
    `an array such as ${example}`,
    (value) => Array.isArray(value) && value.length >= least && value.length <= most,
  );
  return (value, name) => checkList(value, name).map((extent, i) => check.integer(1)(extent, `${name}[${i}]`));
}

/** A network of your own, whose rows have the shape `input`. A saved model needs it passed again to load. */
export function defineNetwork(input: Shape, forward: Forward): Network {
  const shape = checkExtents('[8] or [28, 28, 1]', 1, 8)(input, 'input');
  return new Network({ type: 'custom', input: shape }, shape, check.callback<Forward>()(forward, 'forward'));
}
