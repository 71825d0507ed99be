// Rows that the others cannot account for get a noise of their own, of the size that is likeliest for each: Ament et
// al., "Robust Gaussian Processes via Relevance Pursuit". Hyperparameters are learned from the rest.

import { span } from '../../../data/arrays.js';
import { medianOf } from '../../../data/statistics.js';
import { type FitContext, scoped } from '../../../gp/context.js';
import { type Fitted, refitted } from '../../../gp/fitted.js';
import { type Observations, pickObservations } from '../../../gp/regression.js';

/** Each row's mean and variance given the others, after any transform. */
export type LeaveOneOut = (
  fitted: Fitted,
  context: FitContext,
) => Promise<{ mean: Float64Array; variance: Float64Array }>;

/** An outlier is off by so many robust deviations of the errors. At most this share of the rows are. */
const OUTLYING = { deviations: 3.5, share: 0.2 };
/** Passes over the rows at one setting of the hyperparameters, and times that those are learned. */
const MOST = { passes: 4, rounds: 5 };

/** How many rows are outliers under only one of two lists of extra variances. */
const changesBetween = (a?: Float64Array, b?: Float64Array): number =>
  (a ?? b)?.filter((_, i) => !a?.[i] !== !b?.[i]).length ?? 0;

/** An outlier also spoils the predictions of its neighbours, which the next pass then clears. */
export async function withOutliersFound(start: Fitted, leaveOneOut: LeaveOneOut, context: FitContext): Promise<Fitted> {
  const { extra: _, ...observations } = start.regression.observations;
  const { y, warped = y } = observations;
  let extra: Float64Array | undefined;
  for (let pass = 0; pass < MOST.passes; pass++) {
    const before = extra;
    const { mean, variance } = await scoped(context, async (lent) =>
      leaveOneOut(await refitted(start, { ...observations, extra }, lent), lent),
    );
    const errors = warped.map((value, i) => value - mean[i]);
    const sizes = errors.map((error, i) => Math.abs(error) / Math.sqrt(variance[i]));
    const share = sizes.toSorted()[Math.floor((1 - OUTLYING.share) * sizes.length)];
    const limit = Math.max((OUTLYING.deviations * medianOf(sizes)) / 0.6745, share);
    const found = errors.map((error, i) => (sizes[i] > limit ? error ** 2 : 0));
    extra = found.some(Boolean) ? found : undefined;
    if (changesBetween(before, extra) <= y.length / 500) break;
  }
  return refitted(start, { ...observations, extra }, context);
}

/**
 * Learns from the rows that are not outliers, and finds those again, until they stay the same. `start` is the model at
 * its starting values, if those are good enough to find outliers by.
 */
export async function learnWithoutOutliers<Found extends { fitted: Fitted; training?: unknown }>(
  all: Observations,
  learn: (rows: Observations) => Promise<Found>,
  leaveOneOut: LeaveOneOut,
  context: FitContext,
  start?: Fitted,
): Promise<Found> {
  let before = start && (await withOutliersFound(start, leaveOneOut, context)).regression.observations.extra;
  for (let round = 1; ; round++) {
    const found = await learn(
      pickObservations(
        all,
        span(0, all.y.length).filter((i) => !before?.[i]),
      ),
    );
    const fitted = await withOutliersFound(await refitted(found.fitted, all, context), leaveOneOut, context);
    const { extra } = fitted.regression.observations;
    const changed = changesBetween(before, extra);
    const settled = changed === 0 || (before && changed < all.y.length / 100);
    if (settled || round === MOST.rounds || !found.training) return { ...found, fitted };
    before = extra;
  }
}
