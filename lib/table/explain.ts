// How much a model's predictions owe to each column: for one row, and over all of them.

import { pickPoints, type Shaped } from '../data/arrays.js';
import { Random } from '../data/random.js';
import { meanOf } from '../data/statistics.js';
import { invalidInput } from '../errors.js';
import type { Fitted } from './fitted.js';
import { latentOf, likeliest } from './forecast.js';
import { columnAt } from './inputs.js';
import type { Settings } from './options.js';
import { byOutput, type Explanation, labelAt } from './results.js';

type Run = Pick<Settings, 'signal' | 'warn'>;

/** Training rows to compare a row with. Each gives an order of the columns and its reverse. */
const BACKGROUND = 64;
const PAIRS = { least: 8, most: 512 };
/** Multiplications to spend on a model's importances: a few seconds' worth. */
const BUDGET = 2e10;

function requirePoints({ points, type }: Fitted): Shaped {
  if (points) return points;
  throw invalidInput(`This ${type} keeps no rows to compare with. Fit it again from its table.`);
}

/** The predicted means [rows, outputs], or the probabilities of classes. */
async function meansAt(fitted: Fitted, X: Shaped, run: Run): Promise<Float64Array> {
  const forecast = await fitted.forecast(X, run);
  return fitted.schema.classes
    ? forecast.mean
    : forecast.mean.map((_, at) => fitted.outcome(forecast, at).moments().mean);
}

/** The same for numbers, as if each output had this variance, which saves the far greater cost of its own. */
async function roughMeansAt(fitted: Fitted, X: Shaped, typical: Float64Array, run: Run): Promise<Float64Array> {
  if (fitted.schema.classes) return meansAt(fitted, X, run);
  const { mean } = await latentOf(fitted.model).predict(X, { variance: false, signal: run.signal });
  const forecast = { mean, variance: mean.map((_, at) => typical[at % typical.length]) };
  return mean.map((_, at) => fitted.outcome(forecast, at).moments().mean);
}

/**
 * Shapley values, by sampling (Štrumbelj and Kononenko, "Explaining Prediction Models and Individual Predictions with
 * Feature Contributions"). A path takes a background row to the row explained, a column at a time, and credits each with
 * its step. What the steps leave of the mean, through the row's own variance, is shared in proportion to them.
 */
export async function explain(fitted: Fitted, X: Shaped, run: Run) {
  const { inputs, schema } = fitted;
  const points = requirePoints(fitted);
  const [m, d] = X.shape;
  const random = new Random(0);
  const background = pickPoints(points, random.choose(points.shape[0], Math.min(points.shape[0], BACKGROUND)));
  const usual = await fitted.forecast(background, run);
  const width = usual.mean.length / background.shape[0];
  const averages = (data: Float64Array) =>
    new Float64Array(width).map((_, t) => meanOf(columnAt({ data, shape: [data.length / width] }, t)));
  const typical = averages(usual.variance);
  const base = averages(await roughMeansAt(fitted, background, typical, run));
  const paths = Array.from({ length: background.shape[0] }, () => random.choose(inputs.length)).flatMap((order) => [
    order,
    order.toReversed(),
  ]);
  const [means, steps] = [await meansAt(fitted, X, run), inputs.length + 1];

  const credits: Float64Array[] = [];
  for (let i = 0; i < m; i++) {
    const data = new Float64Array(paths.length * steps * d);
    for (const [p, order] of paths.entries()) {
      const point = background.data.slice((p >> 1) * d, ((p >> 1) + 1) * d);
      data.set(point, p * steps * d);
      for (const [k, j] of order.entries()) {
        const { start, width } = inputs[j];
        if (!Number.isNaN(X.data[i * d + start]))
          point.set(X.data.subarray(i * d + start, i * d + start + width), start);
        data.set(point, (p * steps + k + 1) * d);
      }
    }
    const along = await roughMeansAt(fitted, { data, shape: [paths.length * steps, d] }, typical, run);
    for (let t = 0; t < width; t++) {
      const credit = new Float64Array(inputs.length);
      for (const [p, order] of paths.entries()) {
        const at = (k: number) => along[(p * steps + k) * width + t];
        for (const [k, j] of order.entries()) credit[j] += (at(k + 1) - at(k)) / paths.length;
      }
      const left = credit.reduce((rest, each) => rest - each, means[i * width + t] - base[t]);
      const size = credit.reduce((sum, each) => sum + Math.abs(each), 0);
      credits.push(credit.map((each) => each + left * (size > 0 ? Math.abs(each) / size : 1 / inputs.length)));
    }
  }
  const explanationAt = (at: number): Explanation => ({
    base: base[at % width],
    contributions: Object.fromEntries(inputs.map(({ name }, j) => [name, credits[at][j]])),
  });
  return byOutput(schema, m, (row, at) => {
    if (!schema.classes) return explanationAt(at);
    const k = likeliest({ mean: means, shape: [m, width] }, row);
    return { label: labelAt(schema, k), ...explanationAt(row * width + k) };
  });
}

/**
 * Each column's share of the mean squared change in the prediction when it alone is taken from another row: Jansen's
 * estimate of Sobol's total index. Unlike a lengthscale, it means the same for any kernel, and for categories. The
 * most important column is first.
 */
export async function importance(fitted: Fitted, run: Run): Promise<[column: string, share: number][]> {
  const { inputs, schema, model } = fitted;
  const points = requirePoints(fitted);
  const [n, d] = points.shape;
  const meanAt = async (X: Shaped) => (await latentOf(model).predict(X, { variance: false, signal: run.signal })).mean;
  const outputs = (await meanAt(pickPoints(points, [0]))).length;
  const reach = model.report.solver === 'vecchia' ? Math.min(n, 10_000) : n;
  const affordable = Math.min(BUDGET / (inputs.length * reach * (d + outputs)), 2 ** 24 / outputs);
  const pairs = Math.floor(Math.max(PAIRS.least, Math.min(PAIRS.most, affordable)));

  const random = new Random(0);
  const [rows, donors] = [0, 1].map(() =>
    pickPoints(
      points,
      Array.from({ length: pairs }, () => random.integer(n)),
    ),
  );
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
  return inputs.map(({ name }, j): [string, number] => [name, shareOf(j)]).sort(([, a], [, b]) => b - a);
}
