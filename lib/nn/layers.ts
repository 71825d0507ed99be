import { invalidOption } from '../errors.js';
import * as check from '../input/options.js';
import type { Tensor } from '../tensor/tensor.js';
import { Network, type NetworkDescription } from './network.js';

const ACTIVATIONS = { relu: (x: Tensor) => x.maximum(0), tanh: (x: Tensor) => x.tanh() };

export interface MlpOptions {
  /** Between the layers; `relu` by default. */
  activation?: 'relu' | 'tanh';
}

const MAX_WIDTH = 2 ** 14;
const checkWidth = check.integer(1, MAX_WIDTH);
const checkMlp = check.options({ activation: check.oneOf('relu', 'tanh') });

/** x·weight + bias, with `weight` [inputs, outputs]. Both start within ±1/√inputs. */
export function linear(inputs: number, outputs: number): Network {
  const limit = 1 / Math.sqrt(checkWidth(inputs, 'inputs'));
  return new Network({
    description: { type: 'linear', inputs, outputs },
    inputs,
    outputs: checkWidth(outputs, 'outputs'),
    rules: { weight: { shape: [inputs, outputs], limit }, bias: { shape: [outputs], limit } },
    forward: ({ weight, bias }, x) => x.matmul(weight).add(bias),
  });
}

/** A multilayer perceptron with these widths, inputs first. Layer i has `i.weight` and `i.bias`. */
export function mlp(sizes: readonly number[], options?: MlpOptions): Network {
  if (!Array.isArray(sizes) || sizes.length < 2) {
    throw invalidOption('mlp needs the width of its input and of each layer, such as [8, 32, 2].');
  }
  const widths = sizes.map((size, i) => checkWidth(size, `sizes[${i}]`));
  const { activation = 'relu' } = checkMlp(options, 'options');
  const layers = widths.slice(1).map((width, i) => linear(widths[i], width).definition);
  const named = layers.flatMap(({ rules }, i) => Object.entries(rules).map(([name, rule]) => [`${i}.${name}`, rule]));
  return new Network({
    description: { type: 'mlp', sizes: widths, activation },
    inputs: widths[0],
    outputs: widths[widths.length - 1],
    rules: Object.fromEntries(named),
    forward: (weights, x) =>
      layers.reduce((hidden, { forward }, i) => {
        const own = { weight: weights[`${i}.weight`], bias: weights[`${i}.bias`] };
        return forward(own, i === 0 ? hidden : ACTIVATIONS[activation](hidden));
      }, x),
  });
}

/** The inverse of `Network.toJSON`. */
export function networkFrom({ type, sizes, inputs, outputs, ...options }: NetworkDescription): Network {
  const isLinear = check.oneOf('linear', 'mlp')(type, 'network.type') === 'linear';
  return isLinear ? linear(inputs as number, outputs as number) : mlp(sizes as number[], options);
}
