import { span } from '../../data/arrays.js';
import { type Shape, sizeOf } from '../../data/shape.js';
import { evaluate } from '../../tensor/compile.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { where } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';

/** An output whose spread is below this fraction of its level varies by round-off alone. */
const CONSTANT = 1e-11;

export type Scaling = {
  /** The root mean square of all the residuals. Kernels and noises are stated at this scale. */
  readonly pooled: Tensor;
  /** What each output [T] is divided by. */
  readonly scale: Tensor;
  /** 0 for an output that is constant, and 1 for the others. */
  readonly varying: Tensor;
};

/** Standardises the residuals of y [n, T], whose outputs are of size `level` [T]: each alone, or all together. */
export function standardise(y: Tensor, fitted: Tensor, level: Tensor, each: boolean): Scaling & { standard: Tensor } {
  // The sign differs from that below, so that each is fused into its reader and neither is stored.
  const spread = fitted.sub(y).square().mean(0).sqrt();
  const varying = spread.greater(level.mul(CONSTANT));
  const firstPositive = (...sizes: Tensor[]): Tensor =>
    sizes.reduceRight((rest: Tensor | number, size) => where(size.greater(0), size, rest), 1) as Tensor;
  const pooled = firstPositive(spread.mul(varying).square().mean().sqrt(), level.max().mul(CONSTANT));
  const scale = each
    ? firstPositive(spread.mul(varying), level.mul(CONSTANT), pooled.mul(CONSTANT))
    : pooled.broadcastTo(spread.shape);
  return { pooled, scale, varying, standard: y.sub(fitted).mul(varying.div(scale)) };
}

/**
 * For each mode, the positions at which any output varies, or nothing if that is all or none of them. A slice that is
 * constant throughout, such as a scan's margin, would pass for one with no noise, at no cost to the others.
 */
export async function liveSlices(varying: () => Tensor, sizes: Shape): Promise<(Int32Array | undefined)[]> {
  const counts = await evaluate(() =>
    sizes.map((size, k) =>
      varying()
        .reshape([sizeOf(sizes.slice(0, k)), size, -1])
        .sum([0, 2]),
    ),
  );
  return counts.map(({ data }, k) => {
    const live = span(0, sizes[k]).filter((i) => data[i] > 0);
    return live.length > 0 && live.length < sizes[k] ? live : undefined;
  });
}

/** Fields [n, t₁, t₂, …] at those positions. */
export function cropped(fields: Tensor, live: readonly (Int32Array | undefined)[]): Tensor {
  return live.reduce((rest, kept, k) => (kept ? rest.take(tensor(kept), k + 1) : rest), fields);
}
