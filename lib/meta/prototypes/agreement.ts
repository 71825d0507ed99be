// How well two labellings agree, whatever their labels are called.

import { isList } from '../../data/options.js';
import { describe, invalidInput } from '../../errors.js';

/** A label for each row. */
export type Labels = ArrayLike<number | string>;

/** Matching takes cubic time in the number of labels. */
const MAX_LABELS = 2048;

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

/** The labels as 0, 1, … in order of appearance. */
function numbered(labels: Labels, name: string): { codes: number[]; count: number } {
  if (!isList(labels) || labels.length === 0) throw invalidInput(`${name} must be a list of labels, one for each row.`);
  const known = new Map<unknown, number>();
  const codes = Array.from(labels, (label, i) => {
    if (typeof label !== 'string' && !Number.isFinite(label)) {
      throw invalidInput(`${name}[${i}] is ${describe(label)}. A label is a finite number or a string.`);
    }
    if (!known.has(label)) known.set(label, known.size);
    return known.get(label) as number;
  });
  if (known.size <= MAX_LABELS) return { codes, count: known.size };
  throw invalidInput(`${name} has ${known.size} different labels, but may have ${MAX_LABELS} at most.`);
}

/** How many rows have each pair of labels, in a square table. */
function contingency(truth: Labels, found: Labels): number[][] {
  const [a, b] = [numbered(truth, 'truth'), numbered(found, 'found')];
  if (truth.length !== found.length) {
    throw invalidInput(`truth has ${truth.length} labels, but found has ${found.length}. Label the same rows.`);
  }
  const size = Math.max(a.count, b.count);
  const table = Array.from({ length: size }, () => new Array<number>(size).fill(0));
  for (const [i, code] of a.codes.entries()) table[code][b.codes[i]]++;
  return table;
}

function entropy(counts: readonly number[]): number {
  const total = sum(counts);
  return -sum(counts.map((count) => (count > 0 ? (count / total) * Math.log(count / total) : 0)));
}

/** The mutual information of two labellings over the mean of their entropies, from 0 to 1. */
export function normalizedMutualInformation(truth: Labels, found: Labels): number {
  const table = contingency(truth, found);
  const apart = entropy(table.map(sum)) + entropy(table.map((_, j) => sum(table.map((row) => row[j]))));
  return apart === 0 ? 1 : Math.min(1, Math.max(0, 2 - (2 * entropy(table.flat())) / apart));
}

/**
 * The row for each column that gives the greatest total: Kuhn, "The Hungarian Method for the
 * Assignment Problem". Each row joins along a shortest augmenting path, under potentials u and v.
 */
function bestMatching(gain: readonly number[][]): number[] {
  const n = gain.length;
  const [u, v] = [new Float64Array(n), new Float64Array(n + 1)];
  // Column n is where a new row waits.
  const owner = new Array<number>(n + 1).fill(-1);
  for (let row = 0; row < n; row++) {
    const slack = new Float64Array(n).fill(Infinity);
    const previous = new Int32Array(n);
    const reached = new Uint8Array(n + 1);
    let column = n;
    for (owner[n] = row; owner[column] >= 0; ) {
      reached[column] = 1;
      const i = owner[column];
      let next = -1;
      for (let j = 0; j < n; j++) {
        if (reached[j]) continue;
        const cost = -gain[i][j] - u[i] - v[j];
        if (cost < slack[j]) [slack[j], previous[j]] = [cost, column];
        if (next < 0 || slack[j] < slack[next]) next = j;
      }
      const step = slack[next];
      for (let j = 0; j <= n; j++) {
        if (reached[j]) [u[owner[j]], v[j]] = [u[owner[j]] + step, v[j] - step];
        else slack[j] -= step;
      }
      column = next;
    }
    for (; column < n; column = previous[column]) owner[column] = owner[previous[column]];
  }
  return owner.slice(0, n);
}

/** The share of rows that agree under the best one-to-one renaming of the labels. */
export function matchedAccuracy(truth: Labels, found: Labels): number {
  const table = contingency(truth, found);
  return sum(bestMatching(table).map((row, column) => table[row][column])) / truth.length;
}
