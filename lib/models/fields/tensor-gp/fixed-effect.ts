// The least-squares regression of every output on the inputs, and the residuals that it leaves.

import type { Shaped } from '../../../data/arrays.js';
import { type Column, columnsOf } from '../../../data/statistics.js';
import { solveOnce } from '../../../gp/kept.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { concat, eye } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { standardise } from '../scaling.js';
import type { Request } from './candidates.js';

/**
 * The design is [1, (x - centre)·weight], and `effect` [1 + d, T] holds its coefficients. `estimator` [1 + d, n] takes
 * the targets to them, or is zero if they count as known.
 */
export type FixedEffect = Readonly<Record<'centre' | 'weight' | 'effect' | 'estimator', Tensor>>;

/** Directions of the design with less than this share of the largest variance are collinear. */
const COLLINEAR = 1e-10;

export function designOf({ centre, weight }: Pick<FixedEffect, 'centre' | 'weight'>, x: Tensor): Tensor {
  return concat([full(x.shape.with(-1, 1), 1), x.sub(centre).mul(weight)], -1);
}

/** A⁺, and the rank of A. */
function pseudoInverse(a: Tensor): { inverse: Tensor; rank: Tensor } {
  const { values, vectors } = eigh(a.transpose().matmul(a));
  const kept = values.greater(values.max().mul(COLLINEAR));
  const scaled = vectors.mul(where(kept, values.reciprocal(), 0));
  return { inverse: scaled.matmul(a.matmul(vectors).transpose()), rank: kept.sum() };
}

function weightsOf(columns: readonly Column[], slopes: boolean): number[] {
  return columns.map(({ spread, fullSpread = spread }) => (slopes ? 1 / fullSpread : 0));
}

/**
 * Whether slopes predict a row that is left out better than the mean does, in the outputs' mean squared error relative
 * to their variances. Least squares misses such a row by its residual over one less its leverage.
 */
async function slopesHelp(
  x: Shaped,
  columns: readonly Column[],
  y: () => Tensor,
  signal?: AbortSignal,
): Promise<boolean> {
  const [n] = x.shape;
  const { data } = await evaluate(
    () => {
      const frame = { centre: tensor(columns.map(({ mean }) => mean)), weight: tensor(weightsOf(columns, true)) };
      const design = designOf(frame, tensor(x));
      const { inverse } = pseudoInverse(design);
      const { standard } = standardise(y(), y().mean(0), y().abs().max(0), true);
      // A row that alone sets a slope says nothing of it.
      const kept = design.mul(inverse.transpose()).sum(1).neg().add(1).maximum(1e-6);
      const missed = standard
        .sub(design.matmul(inverse.matmul(standard)))
        .square()
        .sum(1)
        .div(kept.square());
      return standard
        .square()
        .sum()
        .mul((n / (n - 1)) ** 2)
        .sub(missed.sum());
    },
    { signal },
  );
  return data[0] > 0;
}

/** Keeps the fixed effect of y [n, T], its standardised residuals and their scales. */
export async function removeFixedEffect(x: Shaped, y: () => Tensor, request: Request) {
  const { mean, fixedEffect, restricted = true, rescale = true, signal } = request;
  const [n, d] = x.shape;
  const columns = columnsOf(x);
  const wanted = fixedEffect === true && mean === undefined;
  // Slopes that could pass through every row would leave nothing to model.
  const possible = mean === undefined && n > d + 1;
  const slopes = possible && (fixedEffect ?? (await slopesHelp(x, columns, y, signal)));
  const estimated = restricted && mean === undefined && n > 1;
  const { scalars, solution } = await solveOnce(() => {
    const frame = {
      centre: tensor(columns.map((column) => column.mean)),
      weight: tensor(weightsOf(columns, slopes)),
    };
    const [design, targets] = [designOf(frame, tensor(x)), y()];
    const { inverse, rank } = pseudoInverse(design);
    const intercept = arange(1 + d, 'float64').equal(0);
    const effect =
      mean === undefined ? inverse.matmul(targets) : intercept.expand(1).mul(full([targets.shape[1]], mean));
    const { pooled, ...scaling } = standardise(targets, design.matmul(effect), effect.abs().sum(0), rescale);
    const estimator = inverse.mul(Number(estimated));
    return {
      scalars: [pooled, rank, scaling.scale.log().mul(scaling.varying).sum()],
      solution: { ...frame, effect, estimator, ...scaling },
    };
  }, signal);

  const [pooled, rank, logScale] = scalars;
  const warnings = [
    wanted && !slopes && `${n} rows are too few for slopes in ${d} columns, so the fixed effect is each output's mean.`,
    slopes &&
      !estimated &&
      2 * rank > n &&
      `The fixed effect leaves ${n - rank} degrees of freedom of ${n}, so variances understate the error on new rows. Leave out options.restricted.`,
  ];
  const freedom = estimated ? n - rank : n;
  /** Orthonormal columns [n, freedom] that the fixed effect cannot reach: Patterson and Thompson's error contrasts. */
  const contrasts = (): Tensor => {
    const fitted = solution.trace();
    return estimated ? eigh(designOf(fitted, tensor(x)).matmul(fitted.estimator)).vectors.slice(0, freedom, 1) : eye(n);
  };
  return { solution, pooled, logScale, freedom, contrasts, warnings: warnings.filter((warning) => warning !== false) };
}

export type Residuals = Awaited<ReturnType<typeof removeFixedEffect>>;
