// The shape of a model's errors, from rows that it had not seen. Each estimate is shrunk by its own standard error:
// those near a knot towards all the rows', and those towards a Gaussian. So few rows leave the model's intervals alone.

import { normalCdf, normalDensity, normalQuantile } from '../../data/normal.js';
import { type Calibration, SCORES, type Support } from '../../data/schema.js';
import { medianOf } from '../../data/statistics.js';
import type { PlainWarp } from '../../transforms/transform.js';
import { boundsOf, NO_WARP, pieceOf } from '../outcome.js';

/** Beliefs about some rows' targets, after any transform, and what those were. */
export interface Unseen {
  readonly mean: Float64Array;
  readonly variance: Float64Array;
  readonly y: Float64Array;
  readonly warp?: PlainWarp;
}

const KNOTS = { most: 7, rows: 60 };
/** The prior standard deviation of a log scale, and of a quantile's distance from that of the shape it is shrunk to. */
const PRIOR = { scale: 0.3, quantile: (score: number) => 0.04 + 0.04 * Math.abs(score) + 0.05 * score ** 2 };
/** A scale counts no error as larger than this many of its deviations. */
const LARGEST = 4;
/** A shape counts none as larger than this many, or a few gross outliers would shift every mean. */
const FARTHEST = 10;
/** A value is a floor or a cap if at least so many rows have it, and so many times more than have its neighbours. */
const PILE = { rows: 5, share: 0.005, times: 4 };

/** Which values a target takes. It is a count if they are small whole numbers that often repeat. */
export function supportOf(y: Float64Array): Support {
  const tally = new Map<number, number>();
  for (const value of y.toSorted()) tally.set(value, (tally.get(value) ?? 0) + 1);
  const [values, counts] = [[...tally.keys()], [...tally.values()]];
  const isPile = ([rows, ...next]: number[]) =>
    rows >= Math.max(PILE.rows, PILE.share * y.length) && rows > PILE.times * Math.max(...next.slice(0, 3));
  const [least, most] = [values[0], values[values.length - 1]];
  const whole =
    least >= 0 && values.every(Number.isInteger) && 3 * values.length <= y.length && values[values.length >> 1] <= 100;
  const natural = least > 0 && !whole ? least / 1000 : least >= 0 ? 0 : undefined;
  const binary = whole && most === 1;
  return {
    floor: values.length > 2 && !whole && isPile(counts) ? least : natural,
    cap: binary || (values.length > 2 && isPile(counts.toReversed())) ? most : undefined,
    whole: (whole && values.length > 1) || undefined,
  };
}

/** Errors in standard deviations. One that is known only within bounds is put at an evenly spread place among them. */
export function errorsOf({ mean, variance, y, warp = NO_WARP }: Unseen, support: Support): Float64Array {
  return y.map((value, i) => {
    const [low, high] = boundsOf(value, support).map((end) => {
      const latent = Number.isFinite(end) ? warp.forward(end) : end;
      return ((Number.isNaN(latent) ? -Infinity : latent) - mean[i]) / Math.sqrt(variance[i]);
    });
    if (!(low < high) || low > 7 || high < -7) return low > 0 ? low : high;
    const share = (0.5 + i * 0.6180339887) % 1;
    return normalQuantile(normalCdf(low) + share * (normalCdf(high) - normalCdf(low)));
  });
}

/** The shape of some rising errors with these weights, as far as they show that it differs from `prior`. */
function shapeOf(
  errors: readonly number[],
  weights: readonly number[],
  prior: readonly number[],
  trust: number,
): number[] {
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const rows = total ** 2 / weights.reduce((sum, weight) => sum + weight ** 2, 0);
  const expected = Math.sqrt(SCORES.reduce((sum, z, k) => sum + (normalDensity(z) * prior[k] ** 2) / 2, 0));
  const cut = Math.max(LARGEST * expected, 6 * Math.abs(errors[errors.length >> 2]));
  const size = Math.sqrt(
    errors.reduce((sum, error, i) => sum + weights[i] * Math.min(error ** 2, cut ** 2), 0) / total,
  );
  const believed = (variance: number, deviation: number) => 1 / (1 + variance / (trust * deviation) ** 2);
  const scale = Math.max(size / expected, 1e-3) ** believed(1 / rows, PRIOR.scale);

  // The i-th of n errors is exceeded by a new one with probability 1 - i/(n + 1).
  let sum = 0;
  const levels = weights.map((weight) => {
    sum += weight;
    return ((sum - weight / 2) * (rows / total) + 0.5) / (rows + 1);
  });
  const shape = prior.map((quantile) => scale * quantile);
  const middle = SCORES.length >> 1;
  for (const k of [...SCORES.keys()].sort((a, b) => Math.abs(a - middle) - Math.abs(b - middle))) {
    const [level, inner] = [normalCdf(SCORES[k]), k - Math.sign(k - middle)];
    const step = scale * (prior[k] - prior[inner]);
    const guess = Math.abs(k - middle) > 3 ? shape[inner] + step : shape[k];
    const [i, along] = pieceOf(levels, level);
    const noise = (level * (1 - level)) / rows / normalDensity(SCORES[k]) ** 2;
    const seen = along >= 0 && along <= 1 ? errors[i] + along * (errors[i + 1] - errors[i]) : guess;
    shape[k] = guess + believed(noise, PRIOR.quantile(SCORES[k])) * (seen - guess);
    if (k !== middle && (shape[k] - shape[inner]) / step < 0.05) shape[k] = shape[inner] + 0.05 * step;
  }
  return shape;
}

/** `optimism` is how many times larger the variance of new rows' errors is than that of these. */
export function calibrate(unseen: Unseen, support: Support, optimism = 1): Calibration {
  const all = errorsOf(unseen, support).map((error) => error * Math.sqrt(optimism));
  const order = [...all.keys()].filter((i) => Number.isFinite(all[i])).sort((a, b) => all[a] - all[b]);
  if (order.length < 5) return { knots: [0], shapes: [SCORES], ...support };
  const farthest = FARTHEST * Math.max(1, medianOf(all.map(Math.abs)) / 0.6745);
  const errors = order.map((i) => Math.max(-farthest, Math.min(farthest, all[i])));
  const pooled = shapeOf(
    errors,
    errors.map(() => 1),
    SCORES,
    1,
  );

  const reach = Math.sqrt(unseen.variance.toSorted()[Math.floor(0.98 * all.length)]);
  const means = unseen.mean.toSorted();
  const count = Math.min(KNOTS.most, Math.floor(order.length / KNOTS.rows));
  const knots = [
    ...new Set(
      Array.from({ length: count }, (_, k) => means[Math.floor((0.02 + (0.96 * k) / (count - 1)) * means.length)]),
    ),
  ];
  if (knots.length < 2) return { knots: [0], shapes: [pooled], reach, ...support };
  const places = order.map((i) => {
    const [k, along] = pieceOf(knots, unseen.mean[i]);
    return k + Math.min(1, Math.max(0, along));
  });
  const shapes = knots.map((_, k) => {
    const near = [...places.keys()].filter((i) => Math.abs(places[i] - k) < 1);
    const weights = near.map((i) => 1 - Math.abs(places[i] - k));
    return near.length < 5
      ? pooled
      : shapeOf(
          near.map((i) => errors[i]),
          weights,
          pooled,
          0.6,
        );
  });
  return { knots, shapes, reach, ...support };
}
