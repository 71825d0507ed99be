// Linear maps of a network's weights that cost less than a matrix of all of them.

import type { Shaped } from '../../data/arrays.js';
import { mapNamed, type Named } from '../../data/named.js';
import { type Shape, sizeOf } from '../../data/shape.js';
import { invalidOption } from '../../errors.js';
import { Packing, tabulate, type Weights } from '../../nn/named.js';
import type { Tensor } from '../../tensor/tensor.js';

/** `kronecker` treats each array of weights apart, with a small matrix for each mode. `dense` couples them all. */
export type Structure = 'kronecker' | 'dense';

const MAX_DENSE = 4096;

/** The modes of each block. Filters have three: their pixels, inputs and outputs. */
export function modesOf(weights: Named<{ shape: Shape }>, structure: Structure): Named<Shape> {
  if (structure === 'kronecker') {
    return mapNamed(weights, ({ shape }) =>
      shape.length === 4 ? [shape[0] * shape[1], ...shape.slice(2)] : shape.length > 0 ? shape : [1],
    );
  }
  const { size } = new Packing(weights);
  if (size <= MAX_DENSE) return { all: [size] };
  throw invalidOption(
    `A dense matrix can couple up to ${MAX_DENSE} weights, not ${size}. Adapt fewer, or use Kronecker factors.`,
  );
}

/** Applies `f` to each block of the weights, shaped by its modes. */
export function overBlocks(
  weights: Weights,
  structure: Structure,
  f: (block: Tensor, name: string) => Tensor,
): Weights {
  if (structure === 'dense') {
    const packing = new Packing(weights);
    return packing.unpack(f(packing.pack(weights), 'all'));
  }
  const modes = modesOf(weights, structure);
  return mapNamed(weights, (x, name) => f(x.reshape(modes[name]), name).reshape(x.shape));
}

/** (A₁ ⊗ A₂ ⊗ …)ᵀx, by multiplying mode j by Aⱼ [its size, its new size]. A vector stands for a diagonal. */
export function alongModes(x: Tensor, factors: readonly Tensor[]): Tensor {
  return factors.reduce((y, factor, j) => {
    if (factor.rank === 1) return y.mul(factor);
    const [before, after] = [sizeOf(y.shape.slice(0, j)), sizeOf(y.shape.slice(j + 1))];
    const product =
      after === 1 ? y.reshape([before, -1]).matmul(factor) : factor.transpose().matmul(y.reshape([before, -1, after]));
    return product.reshape(y.shape.with(j, factor.shape[1]));
  }, x);
}

/** The factors `name.0`, `name.1`, … for a block. */
export function factorsOf(group: Weights, name: string, block: Tensor): Tensor[] {
  return block.shape.map((_, j) => group[`${name}.${j}`]);
}

/** Factors with `value` on their diagonals. Among Kronecker blocks, a vector has only its diagonal. */
export function identityFactors(name: string, modes: Shape, structure: Structure, value = 1): [string, Shaped][] {
  if (structure === 'kronecker' && modes.length === 1) return [[`${name}.0`, tabulate(modes, () => value)]];
  return modes.map((size, j) => [`${name}.${j}`, tabulate([size, size], (i) => (i % (size + 1) === 0 ? value : 0))]);
}
