/** A mean with its 95% confidence interval, mean ± interval, by Student's t. */
export interface Estimate {
  readonly mean: number;
  /** Infinite for a single value. */
  readonly interval: number;
  /** What was averaged, in order, for paired comparisons. */
  readonly values: Float64Array;
}

/** The 97.5% point of Student's t: tabulated where Fisher's expansion about the normal's is out by over 0.1%. */
function studentQuantile(freedom: number): number {
  const z = 1.959964;
  const terms = [z, (z ** 3 + z) / 4, (5 * z ** 5 + 16 * z ** 3 + 3 * z) / 96, 2.55585];
  return [12.706, 4.303, 3.182, 2.776, 2.571][freedom - 1] ?? terms.reduceRight((sum, term) => sum / freedom + term);
}

export function estimate(sample: ArrayLike<number>): Estimate {
  const values = Float64Array.from(sample);
  const n = values.length;
  const mean = values.reduce((sum, value) => sum + value, 0) / n;
  const squares = values.reduce((sum, value) => sum + (value - mean) ** 2, 0);
  return { mean, interval: n > 1 ? studentQuantile(n - 1) * Math.sqrt(squares / (n - 1) / n) : Infinity, values };
}
