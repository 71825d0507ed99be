import { invalidInput } from '../errors.js';
import type { Shaped } from '../input/arrays.js';
import * as check from '../input/options.js';
import { checkTensor } from '../tensor/graph.js';
import { checkTypes } from '../tensor/primitives/loops.js';
import { formatShape, type Shape, sizeOf } from '../tensor/shape.js';
import type { Tensor } from '../tensor/tensor.js';

/** A network as plain data: its type, and the arguments that make it again. */
export interface NetworkDescription {
  readonly type: string;
  readonly [setting: string]: unknown;
}

/** How one array of weights starts: uniform between ±`limit`. */
export interface WeightRule {
  readonly shape: Shape;
  readonly limit: number;
}

export interface NetworkDefinition {
  readonly description: NetworkDescription;
  readonly inputs: number;
  readonly outputs: number;
  readonly rules: Readonly<Record<string, WeightRule>>;
  forward(weights: Readonly<Record<string, Tensor>>, x: Tensor): Tensor;
}

/** Uniform numbers in (-1, 1), by a Weyl sequence through a 32-bit finaliser. */
function uniforms(seed: number): () => number {
  let state = Math.imul(seed, 0x85ebca6b) ^ Math.floor(seed / 2 ** 32);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let z = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    z = Math.imul(z ^ (z >>> 13), 0xc2b2ae35);
    return ((z ^ (z >>> 16)) + 0.5) / 2 ** 31;
  };
}

/** A function of weights and inputs. It holds no weights itself, so they can be differentiated freely. */
export class Network {
  readonly inputs: number;
  readonly outputs: number;
  /** @internal */
  readonly definition: NetworkDefinition;

  /** @internal */
  constructor(definition: NetworkDefinition) {
    this.inputs = definition.inputs;
    this.outputs = definition.outputs;
    this.definition = definition;
    Object.freeze(this);
  }

  /** Random starting weights by name. */
  initialWeights(seed = 0): Record<string, Shaped> {
    const draw = uniforms(check.seed(seed, 'seed'));
    const entries = Object.entries(this.definition.rules).map(([name, { shape, limit }]) => {
      return [name, { data: new Float64Array(sizeOf(shape)).map(() => limit * draw()), shape: [...shape] }];
    });
    return Object.fromEntries(entries);
  }

  /** Traces the network on a batch [..., rows, inputs], with weights of the batch's type. */
  apply(weights: Readonly<Record<string, Tensor>>, x: Tensor): Tensor {
    if (checkTensor(x, 'network').rank < 2 || x.shape.at(-1) !== this.inputs) {
      throw invalidInput(`The network takes [rows, ${this.inputs}], but was given ${formatShape(x.shape)}.`);
    }
    for (const [name, { shape }] of Object.entries(this.definition.rules)) {
      checkTypes([weights?.[name]], [{ dtype: x.dtype, shape }], `The network's weights '${name}'`);
    }
    return this.definition.forward(weights, x);
  }

  toJSON(): NetworkDescription {
    return structuredClone(this.definition.description);
  }
}

export const checkNetwork = check.expect<Network>(
  'a network, such as mlp([8, 32, 2])',
  (value) => value instanceof Network,
);
