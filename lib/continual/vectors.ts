// A network's arrays, taken together as one vector.

import type { Shaped } from '../data/arrays.js';
import { mapNamed, type Named } from '../data/named.js';
import { type Shape, sizeOf } from '../data/shape.js';
import type { Weights } from '../nn/named.js';
import { type Operand, Tensor } from '../tensor/tensor.js';

export function dot(a: Weights, b: Weights): Tensor {
  const terms = Object.keys(a).map((name) => a[name].mul(b[name]).sum());
  return terms.reduce((sum, term) => sum.add(term));
}

export function squaredNorm(a: Weights): Tensor {
  return dot(a, a);
}

/** a - scale∘b, for one scale or one of the same form. */
export function descended(a: Weights, scale: Operand | Weights, b: Weights): Weights {
  const isOne = typeof scale === 'number' || scale instanceof Tensor;
  return mapNamed(a, (part, name) => part.sub(b[name].mul(isOne ? scale : scale[name])));
}

/** The vector, shortened if need be to a norm of `limit`. */
export function clipped(a: Weights, limit: number | false): Weights {
  if (limit === false) return a;
  const scale = squaredNorm(a).sqrt().div(limit).maximum(1).reciprocal();
  return mapNamed(a, (part) => part.mul(scale));
}

/** Arrays of the same shapes that hold one number. */
export function filled(like: Named<{ shape: Shape }>, value: number): Named<Shaped> {
  return mapNamed(like, ({ shape }) => ({ data: new Float64Array(sizeOf(shape)).fill(value), shape: [...shape] }));
}
