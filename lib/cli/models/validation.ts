// Forecasts of rows that a model has not seen, and their scores beside those of ignoring the inputs.

import { pickPoints, type Shaped } from '../../data/arrays.js';
import { amplitudeOf, meanOf } from '../../data/statistics.js';
import { count } from '../../data/words.js';
import { describe, invalidInput } from '../../errors.js';
import { dealFolds, joinFolds, splitFold, strataOf } from '../../gp/cross-validation.js';
import { metrics } from '../../gp/metrics.js';
import type { TableSchema } from '../../io/model-file.js';
import type { Dataset } from '../data/dataset.js';
import { targetsOf } from '../data/encode.js';
import { type Reporter, statusOf, warn } from '../terminal.js';
import type { Choice } from './choose.js';
import { type Forecast, forecast, likeliest } from './forecast.js';

export interface FoldFlags {
  folds?: number;
  shuffle?: boolean;
  seed?: number;
}

export interface Forecasts {
  readonly model: Forecast;
  readonly baseline: Forecast;
}

export type Scores = Readonly<Record<string, number>>;

export interface TargetScores {
  readonly target: string;
  readonly observations: number;
  readonly model: Scores;
  readonly baseline: Scores;
}

export const DEFAULT_FOLDS = 5;
/** A class that a fold never met has no probability, and would make the mean log density infinite. */
const LEAST_PROBABILITY = 1e-6;

/** The same forecast for every row: each output's mean and variance, or each class's frequency with 1 added. */
export function baselineOf(
  { data, shape: [n] }: Shaped,
  classes: readonly string[] | undefined,
  rows: number,
): Forecast {
  const width = classes?.length ?? data.length / n;
  const [means, variances] = [new Float64Array(width), new Float64Array(width)];
  if (classes) for (const k of [...classes.keys(), ...data]) means[k] += 1 / (n + width);
  else {
    for (let t = 0; t < width; t++) {
      const seen = new Float64Array(n).map((_, i) => data[i * width + t]).filter((value) => !Number.isNaN(value));
      means[t] = seen.length > 0 ? meanOf(seen) : 0;
      variances[t] = amplitudeOf(seen, means[t]);
    }
  }
  const repeated = (values: Float64Array) => new Float64Array(rows * width).map((_, at) => values[at % width]);
  return { mean: repeated(means), variance: repeated(variances), shape: [rows, width] };
}

/** Each row's fold. Shuffled rows are dealt out by class, or by which targets they have, so that folds are alike. */
export function assignFolds(
  { Y, schema }: Dataset,
  { folds = DEFAULT_FOLDS, shuffle = true, seed = 0 }: FoldFlags,
): Int32Array {
  const [n] = Y.shape;
  if (n < folds) throw invalidInput(`${count(n, 'row')} cannot make ${folds} folds. Add rows, or lower --folds.`);
  return dealFolds(strataOf(Y, schema.classes !== undefined), folds, shuffle, seed);
}

function requireLearnable({ Y: { data }, schema: { classes, target, targets = [] } }: Dataset): void {
  const unseen = (_: string, t: number) => data.every((value, at) => at % targets.length !== t || Number.isNaN(value));
  const lacking = classes && new Set(data).size < 2 ? target : targets.find(unseen);
  if (lacking === undefined) return;
  throw invalidInput(`Without one of the folds, ${describe(lacking)} has too few values to learn from. Add rows.`);
}

/** Forecasts each fold from a model fitted, hyperparameters and all, to the other folds. */
export async function crossValidate(
  data: Dataset,
  choice: Choice,
  flags: FoldFlags,
  report: Reporter,
): Promise<Forecasts> {
  const { X, Y, schema } = data;
  const { folds = DEFAULT_FOLDS } = flags;
  const fold = assignFolds(data, flags);
  const parts: Forecasts[] = [];
  for (let k = 0; k < folds; k++) {
    const { held, kept } = splitFold(fold, k);
    const training = { schema, X: pickPoints(X, kept), Y: pickPoints(Y, kept) };
    requireLearnable(training);
    const model = await choice.fit(training, (progress) => report(`fold ${k + 1}, ${statusOf(progress)}`, k / folds));
    for (const warning of model.report.warnings) warn(warning);
    parts.push({
      model: await forecast(model, pickPoints(X, held), warn),
      baseline: baselineOf(training.Y, schema.classes, held.length),
    });
    model.dispose();
  }
  const [model, baseline] = (['model', 'baseline'] as const).map((who) =>
    joinFolds(
      fold,
      parts.map((part) => part[who]),
    ),
  );
  return { model, baseline };
}

function scoreClasses({ data }: Shaped, predicted: Forecast): Scores {
  const [, classes] = predicted.shape;
  return {
    accuracy: meanOf(data.map((k, i) => Number(likeliest(predicted, i) === k))),
    logDensity: meanOf(data.map((k, i) => Math.log(Math.max(predicted.mean[i * classes + k], LEAST_PROBABILITY)))),
  };
}

function scoreNumbers(Y: Shaped, predicted: Forecast, output?: number): Scores {
  return {
    rmse: metrics.rmse(Y, predicted, { output }),
    mae: metrics.mae(Y, predicted, { output }),
    logDensity: -metrics.nlpd(Y, predicted, { output }),
    coverage: metrics.coverage(Y, predicted, { output }),
  };
}

/** Scores for each target that has observations. A field's values are pooled. */
export function scoresOf(Y: Shaped, schema: TableSchema, forecasts: Forecasts): TargetScores[] {
  const targets = targetsOf(schema);
  return targets.flatMap((target, t) => {
    const observations = Y.data.reduce((sum, y, at) => sum + Number(at % targets.length === t && !Number.isNaN(y)), 0);
    if (observations === 0) return [];
    const score = (predicted: Forecast) =>
      schema.classes ? scoreClasses(Y, predicted) : scoreNumbers(Y, predicted, schema.targets && t);
    return { target, observations, model: score(forecasts.model), baseline: score(forecasts.baseline) };
  });
}
