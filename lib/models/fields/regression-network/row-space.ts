// The bound is unchanged by rotating the outputs of Y and of the weights' mean together, and the best mean lies
// in the span of Y's rows. So a fit needs only Z [N, R], with Y = ZQ and R ≤ N, however many the outputs are.

import { solveOnce } from '../../../gp/kept.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { eigh, oriented } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Fields } from '../fields.js';
import { standardise } from '../scaling.js';

/** A direction with less than this share of the largest variance is round-off. */
const NEGLIGIBLE = 1e-14;

/** Z and Q, whose rows are orthonormal or zero. */
function rowSpace(y: Tensor): { targets: Tensor; basis: Tensor } {
  if (y.shape[1] <= y.shape[0]) return { targets: y, basis: eye(y.shape[1]) };
  const { values, vectors: found } = eigh(y.matmul(y.transpose()));
  const vectors = oriented(found);
  const kept = values.greater(values.max().mul(NEGLIGIBLE));
  const lengths = where(kept, values.sqrt(), 0);
  const inverses = where(kept, lengths.reciprocal(), 0);
  return { targets: vectors.mul(lengths), basis: vectors.mul(inverses).transpose().matmul(y) };
}

/** Keeps Z and Q of the standardised fields, with each output's `offset` and `scale`. */
export async function reduceFields(
  fields: Fields,
  options: { mean?: number; rescale?: boolean; signal?: AbortSignal },
) {
  const { mean, rescale = fields.outputs.length < 2, signal } = options;
  const { scalars, solution } = await solveOnce(() => {
    const y = fields.trace();
    const offset = mean === undefined ? y.mean(0) : full([y.shape[1]], mean);
    const { standard, pooled, scale } = standardise(y, offset, offset.abs(), rescale);
    return { scalars: [pooled, scale.log().sum()], solution: { ...rowSpace(standard), offset, scale } };
  }, signal);
  const [pooled, logScale] = scalars;
  return { solution, pooled, logScale, outputs: fields.outputs };
}

export type Reduced = Awaited<ReturnType<typeof reduceFields>>;
