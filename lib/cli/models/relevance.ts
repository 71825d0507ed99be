// How much a model's predictions depend on each column.

import { pickPoints, type Shaped } from '../../data/arrays.js';
import { Random } from '../../data/random.js';
import type { Model } from '../../gp/model.js';
import type { TableSchema } from '../../io/model-file.js';
import { inputsOf } from '../data/encode.js';

export interface Relevance {
  readonly column: string;
  /** The shares of all the columns add up to 1, unless the prediction is constant. */
  readonly share: number;
}

const MOST_PAIRS = 512;
const LEAST_PAIRS = 8;
/** Multiplications to spend in all: a few seconds' worth. */
const BUDGET = 2e10;

/**
 * Each column's share of the mean squared change in the prediction when it alone is taken from another row: Jansen's
 * estimate of Sobol's total index. Unlike a lengthscale, it means the same for any kernel, and for categories. The
 * most relevant column is first. Empty if there are too many columns to try.
 */
export async function relevanceOf(model: Model, schema: TableSchema, points: Shaped): Promise<Relevance[]> {
  const inputs = inputsOf(schema);
  const [n, d] = points.shape;
  const meanAt = async (X: Shaped) => (await model.predict(X, { variance: false })).mean;
  const outputs = (await meanAt(pickPoints(points, [0]))).length;
  const pairs = Math.floor(Math.min(MOST_PAIRS, BUDGET / (inputs.length * n * (d + outputs)), 2 ** 24 / outputs));
  if (pairs < LEAST_PAIRS) return [];

  const random = new Random(0);
  const draw = () =>
    pickPoints(
      points,
      Array.from({ length: pairs }, () => random.integer(n)),
    );
  const [rows, donors] = [draw(), draw()];
  const before = await meanAt(rows);
  // Targets have their own units, so each is shared out alone; classes, and the values of a field, are pooled.
  const groups = schema.targets?.length ?? 1;
  const changes = Array.from({ length: groups }, () => new Float64Array(inputs.length));
  for (const [j, { start, width }] of inputs.entries()) {
    const data = rows.data.slice();
    for (let at = start; at < data.length; at += d) data.set(donors.data.subarray(at, at + width), at);
    const after = await meanAt({ data, shape: rows.shape });
    for (let at = 0; at < after.length; at++) changes[at % groups][j] += (after[at] - before[at]) ** 2;
  }
  const totals = changes.map((change) => change.reduce((sum, value) => sum + value, 0));
  const varying = totals.filter(Boolean).length || 1;
  const shareOf = (j: number) => changes.reduce((sum, change, t) => sum + change[j] / (totals[t] || 1), 0) / varying;
  return inputs.map(({ name }, j) => ({ column: name, share: shareOf(j) })).sort((a, b) => b.share - a.share);
}
