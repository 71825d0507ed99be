// Sharp thresholds, which a smooth kernel blurs. A few boosted trees find where they may be, and each then becomes a
// feature, whose lengthscale says whether it matters and through which the kernel supplies any interaction.

import { span } from '../../data/arrays.js';
import { meanOf } from '../../data/statistics.js';

export interface Threshold {
  readonly column: number;
  readonly at: number;
}

/** A column's values in the rows that are learned from, and in some others. */
export interface Measure {
  readonly column: number;
  readonly values: Float64Array;
  readonly others: Float64Array;
}

const TREES = { rounds: 30, depth: 4, rate: 0.5, leaf: 4 };
/** A split must remove this many times the variance of a residual. */
const SIGNIFICANT = 16;
const MOST_THRESHOLDS = 16;

interface Split {
  readonly measure: number;
  /** The values on either side of it. */
  readonly below: number;
  readonly above: number;
  readonly gain: number;
}

/** The best split of each node. `orders` sorts the rows by each measure. */
function bestSplits(
  measures: readonly Measure[],
  orders: readonly Int32Array[],
  node: Int32Array,
  residuals: Float64Array,
  nodes: number,
) {
  const [totals, sizes] = [new Float64Array(nodes), new Float64Array(nodes)];
  for (let i = 0; i < node.length; i++) {
    totals[node[i]] += residuals[i];
    sizes[node[i]]++;
  }
  const best = new Array<Split | undefined>(nodes);
  for (const [measure, { values }] of measures.entries()) {
    const [sums, counts, last] = [0, 1, 2].map(() => new Float64Array(nodes));
    for (const i of orders[measure]) {
      const k = node[i];
      const [left, right] = [counts[k], sizes[k] - counts[k]];
      if (left >= TREES.leaf && right >= TREES.leaf && values[i] > last[k]) {
        const gain = ((sums[k] / left - (totals[k] - sums[k]) / right) ** 2 * left * right) / sizes[k];
        if (gain > (best[k]?.gain ?? 0)) best[k] = { measure, below: last[k], above: values[i], gain };
      }
      sums[k] += residuals[i];
      counts[k]++;
      last[k] = values[i];
    }
  }
  return best;
}

/** Splits that could be one threshold are merged, into what they have in common. */
function merged(splits: readonly Split[]): Split[] {
  const kept: Split[] = [];
  for (const split of splits.toSorted((a, b) => b.gain - a.gain)) {
    const k = kept.findIndex(
      ({ measure, below, above }) => measure === split.measure && below < split.above && split.below < above,
    );
    if (k < 0) kept.push(split);
    else {
      const { measure, below, above, gain } = kept[k];
      kept[k] = {
        measure,
        below: Math.max(below, split.below),
        above: Math.min(above, split.above),
        gain: gain + split.gain,
      };
    }
  }
  return kept.sort((a, b) => b.gain - a.gain);
}

/** The thresholds that boosted trees gain most by, and what the trees predict of the other rows. */
export function boost(
  measures: readonly Measure[],
  y: Float64Array,
): { thresholds: Threshold[]; predicted: Float64Array } {
  const mean = meanOf(y);
  const residuals = y.map((value) => value - mean);
  const predicted = measures[0].others.map(() => mean);
  const orders = measures.map(({ values }) => span(0, y.length).sort((a, b) => values[a] - values[b]));
  const found: Split[] = [];
  for (let round = 0; round < TREES.rounds; round++) {
    const least = SIGNIFICANT * meanOf(residuals.map((residual) => residual ** 2));
    const [own, others] = [new Int32Array(y.length), new Int32Array(predicted.length)];
    const before = found.length;
    for (let depth = 0; depth < TREES.depth; depth++) {
      const splits = bestSplits(measures, orders, own, residuals, 2 ** depth).map((split) =>
        split && split.gain > least ? split : undefined,
      );
      found.push(...splits.filter((split) => split !== undefined));
      for (const [node, side] of [
        [own, 'values'],
        [others, 'others'],
      ] as const) {
        for (let i = 0; i < node.length; i++) {
          const split = splits[node[i]];
          node[i] =
            2 * node[i] +
            Number(split !== undefined && 2 * measures[split.measure][side][i] > split.below + split.above);
        }
      }
    }
    if (found.length === before) break;
    const [sums, counts] = [0, 1].map(() => new Float64Array(2 ** TREES.depth));
    for (let i = 0; i < y.length; i++) {
      sums[own[i]] += residuals[i];
      counts[own[i]]++;
    }
    const stepAt = (leaf: number) => (TREES.rate * sums[leaf]) / (counts[leaf] + 1);
    for (let i = 0; i < y.length; i++) residuals[i] -= stepAt(own[i]);
    for (let i = 0; i < predicted.length; i++) predicted[i] += stepAt(others[i]);
  }
  const thresholds = merged(found)
    .slice(0, MOST_THRESHOLDS)
    .map(({ measure, below, above }) => ({ column: measures[measure].column, at: below / 2 + above / 2 }));
  return { thresholds, predicted };
}

/** A contrast of this many standard errors between the rows on either side of a value marks a jump. */
const JUMP = 4.5;

/** The values at which a model's errors jump, as they do where it has smoothed over a step. */
export function jumpsIn(measures: readonly Pick<Measure, 'column' | 'values'>[], errors: Float64Array): Threshold[] {
  const n = errors.length;
  const size = Math.sqrt(meanOf(errors.map((error) => error ** 2)));
  const found = measures.flatMap(({ column, values }) => {
    const order = span(0, n).sort((a, b) => values[a] - values[b]);
    const sums = new Float64Array(n + 1);
    for (let i = 0; i < n; i++) sums[i + 1] = sums[i] + Math.max(-3, Math.min(3, errors[order[i]] / size));
    const peaks: { column: number; at: number; contrast: number; rank: number; reach: number }[] = [];
    for (let reach = 4; 2 * reach < n && reach <= 256; reach *= 2) {
      for (let rank = reach; rank <= n - reach; rank++) {
        const [below, above] = [values[order[rank - 1]], values[order[rank]]];
        const contrast = Math.abs(sums[rank + reach] - 2 * sums[rank] + sums[rank - reach]) / Math.sqrt(2 * reach);
        if (above > below && contrast > JUMP) peaks.push({ column, at: below / 2 + above / 2, contrast, rank, reach });
      }
    }
    const kept: typeof peaks = [];
    for (const peak of peaks.sort((a, b) => b.contrast - a.contrast))
      if (kept.every(({ rank, reach }) => Math.abs(rank - peak.rank) > reach + peak.reach)) kept.push(peak);
    return kept;
  });
  return found
    .sort((a, b) => b.contrast - a.contrast)
    .slice(0, MOST_THRESHOLDS)
    .map(({ column, at }) => ({ column, at }));
}
