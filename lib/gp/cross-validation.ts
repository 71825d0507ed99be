import { Random } from '../data/random.js';

/**
 * Each row's fold. Shuffled rows are dealt out in the order of their strata, so that folds are alike. Otherwise a fold
 * is a run of consecutive rows.
 */
export function dealFolds(strata: readonly string[], folds: number, shuffle: boolean, seed: number): Int32Array {
  const n = strata.length;
  const fold = new Int32Array(n);
  if (!shuffle) return fold.map((_, i) => Math.floor((i * folds) / n));
  const order = new Random(seed)
    .choose(n)
    .sort((a, b) => Number(strata[a] > strata[b]) - Number(strata[a] < strata[b]));
  for (const [place, i] of order.entries()) fold[i] = place % folds;
  return fold;
}
