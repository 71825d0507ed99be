// Primitives that leave a value alone and change only how it is differentiated.

import { apply, checkTensor, notDifferentiable, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';

const same: Primitive<undefined> = { name: 'identity', kind: 'alias', vjp: (_, cotangents) => cotangents };
const stop: Primitive<undefined> = { name: 'stopGradient', kind: 'alias', constant: true };

/** Inputs: a cotangent, and what a second derivative of it would have to pass through. */
const tripwire: Primitive<string> = {
  name: 'tripwire',
  kind: 'alias',
  vjp({ attributes: name }) {
    throw notDifferentiable(name);
  },
};

/** Inputs: the value, and the surrogate. */
const surrogate: Primitive<string> = {
  name: 'surrogate',
  kind: 'alias',
  vjp: ({ inputs, attributes: name }, [cotangent]) => {
    const seed = cotangent as Tensor;
    return [undefined, apply(tripwire, [seed, inputs[1]], name, [seed])[0]];
  },
};

export function identity(x: Tensor): Tensor {
  return apply(same, [x], undefined, [x])[0];
}

/** The same value, treated as a constant by every derivative. */
export function stopGradient(x: Tensor): Tensor {
  return apply(stop, [checkTensor(x, 'stopGradient')], undefined, [x])[0];
}

/** `value`, with the first derivative of `standIn`, whose own value is never computed. */
export function withGradientOf(value: Tensor, standIn: Tensor, name: string): Tensor {
  return apply(surrogate, [value, standIn], name, [value])[0];
}
