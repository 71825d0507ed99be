// Scores of predictions, for one output or several.

import { type ArrayInput, pickRows, readArray, readFinite, type Shaped } from '../data/arrays.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { type OutputTable, readTargets } from '../data/outputs.js';
import { meanOf } from '../data/statistics.js';
import { invalidInput, invalidOption } from '../errors.js';
import { draw } from '../optim/draws.js';

/** Observed values, [m] or [m, outputs]. Gaps are not scored. */
export type ScoredTargets = OutputTable | readonly (number | null)[];

/** What `predict` returned, or the means alone. */
export type ScoredPrediction = { readonly mean: ArrayInput; readonly variance?: ArrayInput } | ArrayInput;

/** What a metric may be told besides its data. */
export interface MetricOptions {
  /** Scores this output alone. By default, all are pooled. */
  output?: number;
  /** For `smse`: the mean of the training targets, or of each output's. By default, that of the scored targets. */
  trainingMean?: number | ArrayInput;
  /** For `coverage`: the interval's half-width in standard deviations; 1.96 by default, for 95%. */
  deviations?: number;
}

/** A score of a prediction against what was observed. */
export type Metric = (y: ScoredTargets, prediction: ScoredPrediction, options?: MetricOptions) => number;

/** The first prediction's score less the second's, and a 95% interval for that. */
export interface Comparison {
  difference: number;
  lower: number;
  upper: number;
}

const checkOptions = check.options({
  output: check.integer(0),
  trainingMean: (value, name) =>
    typeof value === 'number' ? [check.finite(value, name)] : readFinite(value, name).data,
  deviations: check.positive,
});
const checkBootstrap = check.options({ samples: check.integer(40, 1e6), seed: check.seed });

function readScored(y: ScoredTargets): Shaped {
  const array = readArray(y, 'y', true);
  const [rows = 1] = array.shape;
  return readTargets({ data: array.data, shape: [rows, array.data.length / rows || 0] }, 'y', rows, 'y');
}

/** The means or the variances, one for each target. */
function partOf(prediction: ScoredPrediction, name: 'mean' | 'variance', { data: targets }: Shaped): Float64Array {
  const parts =
    isList(prediction) || !check.isRecord(prediction) || 'data' in prediction ? { mean: prediction } : prediction;
  const part = (parts as Record<string, unknown>)[name];
  if (part === undefined)
    throw invalidInput(`prediction has no ${name}. Pass what predict(X, { noise: true }) returns.`);
  const { data } = readFinite(part, `prediction.${name}`);
  if (data.length !== targets.length) {
    throw invalidInput(`prediction.${name} has ${data.length} values, but y has ${targets.length}. Pass one for each.`);
  }
  if (name === 'mean' || data.every((variance) => variance >= 0)) return data;
  throw invalidInput('prediction.variance has a negative value. Pass variances, which are at least 0.');
}

/** The positions of the observed targets, of one output or of all. */
function observed({ data, shape: [, outputs] }: Shaped, output?: number): number[] {
  if (output !== undefined) check.integer(0, outputs - 1)(output, 'options.output');
  return [...data.keys()].filter((i) => !Number.isNaN(data[i]) && (output === undefined || i % outputs === output));
}

function average(values: readonly number[]): number {
  if (values.length === 0) throw invalidInput('y has no observations to score. Pass at least one.');
  return meanOf(Float64Array.from(values));
}

type Loss = (error: number, variance: number, options: ReturnType<typeof checkOptions>) => number;

/** The mean of a loss over the observed targets. */
function pooled(loss: Loss, needs: 'mean' | 'variance'): Metric {
  return (y, prediction, options) => {
    const [targets, given] = [readScored(y), checkOptions(options, 'options')];
    const [mean, variance] = [partOf(prediction, 'mean', targets), partOf(prediction, needs, targets)];
    return average(observed(targets, given.output).map((i) => loss(targets.data[i] - mean[i], variance[i], given)));
  };
}

const meanSquaredError = pooled((error) => error ** 2, 'mean');

const smse: Metric = (y, prediction, options) => {
  const targets = readScored(y);
  const [, outputs] = targets.shape;
  const { output, trainingMean } = checkOptions(options, 'options');
  if (trainingMean && trainingMean.length !== 1 && trainingMean.length !== outputs) {
    throw invalidOption(
      `options.trainingMean has ${trainingMean.length} values, but y has ${outputs} outputs. Pass one for each.`,
    );
  }
  const mean = partOf(prediction, 'mean', targets);
  const ratios = [...new Set(observed(targets, output).map((i) => i % outputs))].map((j) => {
    const seen = observed(targets, j);
    const centre = trainingMean?.[j % trainingMean.length] ?? average(seen.map((i) => targets.data[i]));
    const errorOf = (guess: (i: number) => number) => average(seen.map((i) => (targets.data[i] - guess(i)) ** 2));
    const baseline = errorOf(() => centre);
    if (baseline > 0) return errorOf((i) => mean[i]) / baseline;
    throw invalidInput(`Output ${j} of y never leaves its mean, so it has no SMSE. Use metrics.rmse.`);
  });
  return average(ratios);
};

/** Each model's mean rank, from 1, given scores [models, criteria] where lower is better. Ties share their ranks. */
function meanRank(scores: ArrayInput): number[] {
  const {
    data,
    shape: [models],
  } = readFinite(scores, 'scores');
  const criteria = data.length / models;
  const rankOf = (score: number, i: number) =>
    data.reduce(
      (rank, other, k) => (k % criteria === i % criteria ? rank + (1 + Math.sign(score - other)) / 2 : rank),
      0.5,
    );
  const ranks = data.map(rankOf);
  return Array.from({ length: models }, (_, model) => meanOf(ranks.subarray(model * criteria, (model + 1) * criteria)));
}

/** Compares two predictions of the same targets, by resampling the rows: 1,000 times by default. */
async function bootstrap(
  metric: Metric,
  y: ScoredTargets,
  predictions: readonly [ScoredPrediction, ScoredPrediction],
  options?: { samples?: number; seed?: number },
): Promise<Comparison> {
  check.callback()(metric, 'metric');
  if (predictions?.length !== 2) throw invalidInput('predictions must be a pair. Pass [first, second].');
  const { samples = 1000, seed = 0 } = checkBootstrap(options, 'options');
  const targets = readScored(y);
  const [, outputs] = targets.shape;
  const scored = [...new Set(observed(targets).map((i) => Math.floor(i / outputs)))];
  const parts = predictions.map((prediction) => ({
    mean: partOf(prediction, 'mean', targets),
    variance: 'variance' in prediction && prediction.variance ? partOf(prediction, 'variance', targets) : undefined,
  }));
  const differenceOn = (rows: ArrayLike<number>): number => {
    const pick = (values: Float64Array) => pickRows(values, outputs, rows);
    const table = { data: pick(targets.data), shape: [rows.length, outputs] };
    const [a, b] = parts.map(({ mean, variance }) =>
      metric(table, { mean: pick(mean), variance: variance && pick(variance) }),
    );
    return a - b;
  };
  const difference = differenceOn(scored);
  const resampled = new Float64Array(samples);
  for (const sample of resampled.keys()) {
    const uniforms = await draw('uniform', seed, sample, scored.length);
    resampled[sample] = differenceOn(uniforms.map((u) => scored[Math.floor(u * scored.length)]));
  }
  const tail = Math.floor(0.025 * samples);
  resampled.sort();
  return { difference, lower: resampled[tail], upper: resampled[samples - 1 - tail] };
}

/** @internal */
export const CRPS_LEVELS = Array.from({ length: 19 }, (_, k) => (k + 1) / 20);

/** @internal The continuous ranked probability score, as twice the mean pinball loss of the quantiles at `CRPS_LEVELS`. */
export function crpsOf(y: number, quantiles: readonly number[]): number {
  return (2 * quantiles.reduce((sum, q, k) => sum + (CRPS_LEVELS[k] - Number(y < q)) * (y - q), 0)) / quantiles.length;
}

/** @internal The chance that a row whose label is 1 scores above one whose label is 0. A tie counts as half. */
export function areaUnderCurve(labels: Float64Array, scores: Float64Array): number {
  const tallies = new Map<number, number[]>();
  for (const [i, score] of scores.entries()) {
    if (!tallies.has(score)) tallies.set(score, [0, 0]);
    (tallies.get(score) as number[])[labels[i]]++;
  }
  let [below, wins] = [0, 0];
  for (const [, [zeros, ones]] of [...tallies].sort(([a], [b]) => a - b)) {
    wins += ones * (below + zeros / 2);
    below += zeros;
  }
  return wins / (below * (labels.length - below));
}

/** Scores of predictions, in the targets' units. Those that use variances expect `predict(X, { noise: true })`. */
export const metrics = Object.freeze({
  /** The root mean squared error. */
  rmse: ((y, prediction, options) => Math.sqrt(meanSquaredError(y, prediction, options))) as Metric,
  /** The mean absolute error. */
  mae: pooled(Math.abs, 'mean'),
  /** The mean squared error over that of guessing `trainingMean`, averaged over the outputs that have targets. */
  smse,
  /** The mean negative log density of the targets under Gaussian predictions. */
  nlpd: pooled((error, variance) => {
    if (variance > 0) return (Math.log(2 * Math.PI * variance) + error ** 2 / variance) / 2;
    throw invalidInput('prediction.variance has a 0, which gives no density. Predict with { noise: true }.');
  }, 'variance'),
  /** The share of the targets inside their 95% intervals. */
  coverage: pooled(
    (error, variance, { deviations = 1.96 }) => Number(error ** 2 <= deviations ** 2 * variance),
    'variance',
  ),
  /** The mean predicted variance, where there are targets. */
  meanVariance: pooled((_, variance) => variance, 'variance'),
  meanRank,
  bootstrap,
});
