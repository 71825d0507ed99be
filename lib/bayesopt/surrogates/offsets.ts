// A cheap fidelity is typically worse everywhere. One kernel would take that for a sign that it says little about the
// top level, so each cheap level gets a random offset of its own, with the kernel's variance.

import type { Covariance } from '../../linalg/kernel-operator.js';
import { type Recipe, recipe } from '../../optim/recipe.js';
import type { Tensor } from '../../tensor/tensor.js';
import { placesOf } from '../fidelity.js';
import type { Configuration } from '../options.js';

/** Adds offsets to a kernel of some variance. */
export type Offsets = (kernel: Covariance, variance: Tensor) => Covariance;

/** The k-th offset applies where the feature `columns[k]` equals `values[k]`. */
function offsets({ columns, values }: Record<'columns' | 'values', Tensor>): Offsets {
  return (kernel, variance) => {
    const basis = (x: Tensor): Tensor => variance.sqrt().mul(x.take(columns, -1).equal(values));
    const between = (a: Tensor, b: Tensor): Tensor => basis(a).matmul(basis(b).transpose());
    return {
      dtype: kernel.dtype,
      matrix: (a, b) => kernel.matrix(a, b).add(between(a, b)),
      triangle: (a) => kernel.triangle(a).add(between(a, a)),
      product: (a, b, x) => kernel.product(a, b, x).add(between(a, b).matmul(x)),
      diagonal: (a) => kernel.diagonal(a).add(basis(a).square().sum(-1)),
      white: (a) => kernel.white(a),
    };
  };
}

/** Those of a search's cheap levels, if it has any. */
export function offsetsOf({ space, fidelity }: Configuration): Recipe<Offsets> | undefined {
  if (!fidelity || fidelity.levels.length < 2) return undefined;
  const { j, places } = placesOf(fidelity, space);
  const { kind, count } = space.axes[j];
  const [first, cheap] = [space.sources.indexOf(j), places.slice(0, -1)];
  return recipe(offsets, {
    columns: Int32Array.from(cheap, (u) => first + (kind === 'choice' ? Math.floor(u * count) : 0)),
    values: Float64Array.from(cheap, (u) => (kind === 'choice' ? 1 : u)),
  });
}
