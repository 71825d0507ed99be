import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import { type Activation, activations } from './functional.js';
import { Network } from './network.js';
import { checkWidth } from './scope.js';

/** The options of `mlp`. */
export interface MlpOptions {
  /** Between the layers; `relu` by default. */
  activation?: Activation;
}

const checkMlp = check.options({ activation: check.oneOf(...(Object.keys(activations) as Activation[])) });

/** x·weight + bias, with `weight` [inputs, outputs]. Both start within ±1/√inputs. */
export function linear(inputs: number, outputs: number): Network {
  return new Network({ type: 'linear', inputs, outputs }, [checkWidth(inputs, 'inputs')], (scope, x) =>
    scope.linear(scope.features(x), outputs),
  );
}

/** A multilayer perceptron with these widths, inputs first. Layer i has `i.weight` and `i.bias`. */
export function mlp(sizes: readonly number[], options?: MlpOptions): Network {
  if (!Array.isArray(sizes) || sizes.length < 2) {
    throw invalidOption('mlp needs the width of its input and of each layer, such as [8, 32, 2].');
  }
  const widths = sizes.map((size, i) => checkWidth(size, `sizes[${i}]`));
  const { activation = 'relu' } = checkMlp(options, 'options');
  const hidden = widths.slice(1, -1);
  return new Network({ type: 'mlp', sizes: widths, activation }, [widths[0]], (scope, x) => {
    const features = hidden.reduce((h, width, i) => activations[activation](scope.within(i).linear(h, width)), x);
    return scope.within(hidden.length).linear(scope.features(features), widths[widths.length - 1]);
  });
}
