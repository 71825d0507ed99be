// Rows that the model should not have to explain: outliers, and changes of level.

import { medianOf } from '../data/statistics.js';
import type { Pass } from './filter.js';

/** A row is an outlier from so many deviations, and is then given the noise at which it would be so many. */
export const OUTLIER = { from: 4.5, to: 2 };
/** So many surprises in a row may be a new level. */
export const STREAK = 3;
/** A shift is worth trying if it stands so many deviations above the usual. */
const SHIFT = 3.5;

/** The deviation of values about 0, judged by the nearest nine in ten. Rarer tails would let the outliers hide. */
function robustDeviation(values: Float64Array): number {
  const sizes = values
    .filter((value) => !Number.isNaN(value))
    .map(Math.abs)
    .sort();
  return Math.max(medianOf(sizes) / 0.6745, sizes[Math.floor(0.9 * (sizes.length - 1))] / 1.645);
}

/** Each row's error given all the others, and that error's variance under the usual noise. NaN if it is not observed. */
export function leftOut(
  { weights, precisions }: Pass,
  extra: Float64Array,
): { errors: Float64Array; variances: Float64Array } {
  return {
    errors: weights.map((weight, i) => (extra[i] === Infinity ? Number.NaN : weight / precisions[i])),
    variances: precisions.map((precision, i) => Math.max(1 / precision - extra[i], 1e-12)),
  };
}

/** The same in deviations. If outliers have swollen the model's own, these are the other rows'. */
export function scoresOf(pass: Pass, extra: Float64Array): Float64Array {
  const { errors, variances } = leftOut(pass, extra);
  const scores = errors.map((error, i) => error / Math.sqrt(variances[i]));
  const usual = Math.max(robustDeviation(scores), 0.05);
  return scores.map((score) => score / usual);
}

/** The noise to add to each row. An outlier drags its neighbours' errors along, so only the worst of a run is new. */
export function discounts(pass: Pass, extra: Float64Array): Float64Array {
  const [{ errors }, sizes] = [leftOut(pass, extra), scoresOf(pass, extra).map(Math.abs)];
  const beaten = (i: number) => [-2, -1, 1, 2].some((k) => extra[i + k] === 0 && sizes[i + k] > sizes[i]);
  return extra.map((own, i) => {
    if (own === Infinity) return own;
    return sizes[i] > OUTLIER.from && (own > 0 || !beaten(i)) ? (errors[i] / OUTLIER.to) ** 2 : 0;
  });
}

/**
 * The first row of the likeliest new level that has `least` rows on each side, if any. The likelihood's slope in a step from row i is the sum of A⁻¹z from
 * there on: de Jong and Penzer, "Diagnosing Shocks in Time Series". A spike's is one entry of it.
 */
export function likeliestShift(pass: Pass, extra: Float64Array, least: number): number | undefined {
  const seen = [...extra.keys()].filter((i) => extra[i] < Infinity);
  const sums = new Float64Array(seen.length + 1);
  for (let k = seen.length - 1; k >= 0; k--) sums[k] = sums[k + 1] + pass.weights[seen[k]];
  const usual = robustDeviation(sums);
  const inner = sums.subarray(least, Math.max(0, seen.length - least + 1)).map(Math.abs);
  const most = inner.reduce((a, b) => Math.max(a, b), 0);
  return most > SHIFT * usual ? seen[least + inner.indexOf(most)] : undefined;
}
