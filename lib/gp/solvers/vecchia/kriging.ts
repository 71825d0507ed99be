// Prediction from the rows nearest to a point, and how many of them to take.

import type { Covariance } from '../../../linalg/kernel-operator.js';
import { inGroups } from '../../../linalg/vecchia.js';
import { evaluate } from '../../../tensor/compile.js';
import { withGradientOf } from '../../../tensor/primitives/aliases.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { arange, full } from '../../../tensor/primitives/elementwise.js';
import type { FusedKernel } from '../../../tensor/primitives/kernel.js';
import { concat, diag } from '../../../tensor/primitives/layout.js';
import { nearest, type Tree } from '../../../tensor/primitives/neighbours.js';
import { vecchiaLogDensity } from '../../../tensor/primitives/vecchia.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** A regression's rows, in the system's units, and how to find those near a point. */
export interface Neighbourhoods {
  readonly covariance: Covariance;
  readonly x: Tensor;
  readonly noise: Tensor;
  readonly y: Tensor;
  readonly tree: Tree;
  metric(x: Tensor): Tensor;
}

/** Up to this many rows, factorisations are quicker side by side in SIMD lanes than one at a time. */
const FUSED_ROWS = 160;
/** How many rows a prediction may have by default. */
const WIDTHS = { least: 64, most: 1024 };
/** Doubling them must lower the log variance by this much for each row that it adds, as they cost ever more. */
const GAIN_PER_ROW = 0.01 / 64;
/** The rows at which that is measured, and a variance too small to matter, in the system's units. */
const TRIALS = { rows: 24, negligible: 1e-5 };

/** With LLᵀ the covariance of each point's rows [m, count]: L⁻¹k(rows, points) for points [m, p, d], and L⁻¹y. */
export function whitenedAround(
  { covariance, x, noise, y }: Neighbourhoods,
  prior: Covariance,
  rows: Tensor,
  points: Tensor,
) {
  const near = x.take(rows);
  const { factor } = cholesky(covariance.matrix(near, near).add(diag(noise.take(rows))), { jitter: true });
  const whitened = solveTriangular(factor, concat([prior.matrix(points, near).transpose(), y.take(rows).expand(2)], 2));
  return { cross: whitened.slice(0, -1, 2), targets: whitened.slice(-1, undefined, 2) };
}

/** Each point is one more row, whose target is 0 and whose noise keeps its variance clear of round-off. */
function krigeFused({ covariance, x, noise, y }: Neighbourhoods, points: Tensor, rows: Tensor): Tensor[] {
  const [m, count] = rows.shape;
  const margin = covariance.diagonal(points).maximum(1e-20);
  const [all, variances, targets] = [
    [x, points],
    [noise, margin],
    [y, full([m], 0)],
  ].map(([known, own]) => concat([known.take(rows.reshape([-1])), own]));
  const sets = { rows: arange(m).add(m * count), neighbours: arange(m * count).reshape([m, count]) };
  const fused = covariance.fused?.(all) as [FusedKernel, Tensor];
  const found = vecchiaLogDensity(...fused, variances, targets, sets);
  return [found.errors.neg(), found.variances.sub(margin)];
}

/** The mean and variance of a function with this prior at points [m, d], each given its rows [m, count]. */
export function krige(all: Neighbourhoods, prior: Covariance, points: Tensor, rows: Tensor) {
  const [, count] = rows.shape;
  const [mean, variance] = inGroups([points, rows], count ** 2, ([own, near]) => {
    const { cross, targets } = whitenedAround(all, prior, near, own.expand(1));
    return [cross.mul(targets).sum([1, 2]), prior.diagonal(own).sub(cross.square().sum([1, 2]))];
  });
  if (count > FUSED_ROWS || prior !== all.covariance || !prior.fused?.(points)) return { mean, variance };
  const quick = inGroups([points, rows], count * (2 + points.shape[1]), ([own, near]) => krigeFused(all, own, near));
  return { mean: withGradientOf(quick[0], mean, 'kriging'), variance: quick[1] };
}

/**
 * How many rows to predict from. In few columns the nearest rows screen off the rest. A smooth function of many columns
 * has no such screen, and there a wide neighbourhood gains more than a low-rank part of the same cost.
 */
export async function chooseWidth(
  trace: () => Neighbourhoods,
  rows: number,
  least: number,
  signal?: AbortSignal,
): Promise<number> {
  let width = Math.max(WIDTHS.least, least);
  for (; 2 * width <= WIDTHS.most; width *= 2) {
    if (2 * width >= rows) return rows;
    const gain = () => {
      const all = trace();
      const own = all.tree.rows.take(arange(TRIALS.rows).mul(Math.floor(rows / TRIALS.rows)));
      const points = all.x.take(own);
      // The nearest row is the point itself.
      const near = nearest(all.tree, all.metric(points), 2 * width + 1);
      const [narrow, wide] = [width, 2 * width].map((count) =>
        krige(all, all.covariance, points, near.slice(1, count + 1, 1))
          .variance.maximum(0)
          .add(all.noise.take(own))
          .add(TRIALS.negligible),
      );
      return narrow.div(wide).log().mean();
    };
    if (!((await evaluate(gain, { signal })).data[0] > GAIN_PER_ROW * width)) break;
  }
  return Math.min(width, rows);
}

/** The neighbours for the likelihood: 30, or more where predictions needed this many, lest lengthscales come out short. */
export const neighboursFor = (width: number): number => 30 * Math.max(1, Math.floor(Math.log2(width / 128)));
