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
