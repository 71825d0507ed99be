// Forecasts beside what was observed, and their scores beside those of ignoring the inputs.

import type { Shaped } from '../data/arrays.js';
import { normalQuantile } from '../data/normal.js';
import type { TableSchema } from '../data/schema.js';
import { amplitudeOf, meanOf } from '../data/statistics.js';
import { areaUnderCurve, CRPS_LEVELS, crpsOf } from '../gp/metrics.js';
import { type Forecast, likeliest } from './forecast.js';
import { columnAt, targetsOf } from './inputs.js';
import { Outcome } from './outcome.js';

/** In the target's units. Lower is better, but for the density. */
export interface NumberScores {
  rmse: number;
  /** The mean absolute error of the means. */
  mae: number;
  /** The continuous ranked probability score: twice the mean pinball loss at the levels 0.05, 0.10, … 0.95. */
  crps: number;
  /** The mean log density of the observations. */
  logDensity: number;
  /** The share inside their 95% intervals. */
  coverage: number;
  /** The same for each fifth of the rows, from the lowest predictions to the highest. */
  coverageByFifth: number[];
}

/** Of a target of classes. */
export interface ClassScores {
  accuracy: number;
  /** The mean negative log probability of the observed classes, in which a probability counts as at least 10⁻⁶. */
  logLoss: number;
  /** Its negative. */
  logDensity: number;
  /** The area under the ROC curve; for more than two classes, the mean of each one's against the rest. */
  auc: number;
}

/** A model's scores, with those of a `baseline` that ignores the inputs. */
export type Evaluation<Scores> = Scores & { observations: number; baseline: Scores };

/** @internal Each array has an entry for each target of each row or, for classes, `mean` has their probabilities. */
export interface Assessed {
  readonly mean: Float64Array;
  readonly sd: Float64Array;
  readonly crps: Float64Array;
  readonly logDensity: Float64Array;
  /** The position in `INTERVALS` of the narrowest that holds the observation, or their number. */
  readonly interval: Float64Array;
}

/** @internal */
export interface Assessment {
  readonly Y: Shaped;
  readonly model: Assessed;
  readonly baseline: Assessed;
}

/** @internal The probabilities of central intervals. */
export const INTERVALS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99];
/** @internal A class that a fold never met has no probability, and would make the log loss infinite. */
export const LEAST_PROBABILITY = 1e-6;
/** A value that a model rules out counts as this unlikely, which JSON can hold. */
const LEAST_LOG_DENSITY = -1e6;

const HALF_WIDTHS = INTERVALS.map((level) => normalQuantile(0.5 + level / 2));
const CRPS_SCORES = CRPS_LEVELS.map(normalQuantile);

/** @internal */
export function crpsAt(outcome: Outcome, y: number): number {
  return crpsOf(
    y,
    CRPS_SCORES.map((score) => outcome.at(score)),
  );
}

/** @internal */
export function assess(
  { data }: Shaped,
  forecast: Forecast,
  classes: boolean,
  outcomeAt: (at: number) => Outcome,
): Assessed {
  const [mean, sd, crps, logDensity, interval] = [0, 1, 2, 3, 4].map(() => new Float64Array(classes ? 0 : data.length));
  for (let at = 0; at < mean.length; at++) {
    const [outcome, y] = [outcomeAt(at), data[at]];
    ({ mean: mean[at], sd: sd[at] } = outcome.moments());
    if (Number.isNaN(y)) continue;
    crps[at] = crpsAt(outcome, y);
    logDensity[at] = Math.min(-LEAST_LOG_DENSITY, Math.max(LEAST_LOG_DENSITY, outcome.logDensity(y)));
    interval[at] = HALF_WIDTHS.findLastIndex((width) => y < outcome.at(-width) || y > outcome.at(width)) + 1;
  }
  return { mean: classes ? forecast.mean : mean, sd, crps, logDensity, interval };
}

/** @internal Of forecasting every row alike: by each output's mean and variance, or each class's frequency with 1 added. */
export function assessBaseline(Y: Shaped, training: Shaped, classes?: readonly string[]): Assessed {
  const [[rows], [n]] = [Y.shape, training.shape];
  const width = classes?.length ?? training.data.length / n;
  const [means, variances] = [new Float64Array(width), new Float64Array(width)];
  if (classes) for (const k of [...classes.keys(), ...training.data]) means[k] += 1 / (n + width);
  else {
    for (let t = 0; t < width; t++) {
      const seen = columnAt(training, t).filter((value) => !Number.isNaN(value));
      means[t] = seen.length > 0 ? meanOf(seen) : 0;
      variances[t] = amplitudeOf(seen, means[t]);
    }
  }
  const mean = new Float64Array(rows * width).map((_, at) => means[at % width]);
  const outcomeAt = (at: number) => new Outcome(means[at % width], variances[at % width]);
  return assess(Y, { mean, variance: mean, shape: [rows, width] }, classes !== undefined, outcomeAt);
}

function scoreClasses({ data }: Shaped, { mean }: Assessed): ClassScores {
  const shape = [data.length, mean.length / data.length];
  const logLoss = -meanOf(data.map((k, i) => Math.log(Math.max(mean[i * shape[1] + k], LEAST_PROBABILITY))));
  const areas = [...new Set(data)].map((k) =>
    areaUnderCurve(
      data.map((code) => Number(code === k)),
      columnAt({ data: mean, shape }, k),
    ),
  );
  return {
    accuracy: meanOf(data.map((k, i) => Number(likeliest({ mean, shape }, i) === k))),
    logLoss,
    logDensity: -logLoss,
    auc: areas.length > 1 ? meanOf(Float64Array.from(areas)) : 0.5,
  };
}

function scoreNumbers(
  { data }: Shaped,
  { mean, crps, logDensity, interval }: Assessed,
  seen: readonly number[],
): NumberScores {
  const over = (positions: readonly number[], value: (at: number) => number) =>
    meanOf(Float64Array.from(positions, value));
  const covered = (at: number) => Number(interval[at] <= INTERVALS.indexOf(0.95));
  const rising = seen.toSorted((a, b) => mean[a] - mean[b]);
  const fifths = [0, 1, 2, 3, 4].map((k) =>
    rising.slice(Math.floor((k * seen.length) / 5), Math.ceil(((k + 1) * seen.length) / 5)),
  );
  return {
    rmse: Math.sqrt(over(seen, (at) => (data[at] - mean[at]) ** 2)),
    mae: over(seen, (at) => Math.abs(data[at] - mean[at])),
    crps: over(seen, (at) => crps[at]),
    logDensity: over(seen, (at) => logDensity[at]),
    coverage: over(seen, covered),
    coverageByFifth: fifths.map((fifth) => over(fifth, covered)),
  };
}

/** @internal Scores for each target that has observations. A field's values are pooled. */
export function scoresOf(
  { Y, model, baseline }: Assessment,
  schema: TableSchema,
): [string, Evaluation<NumberScores | ClassScores>][] {
  const targets = targetsOf(schema);
  return targets.flatMap((target, t): ReturnType<typeof scoresOf> => {
    const seen = [...Y.data.keys()].filter((at) => at % targets.length === t && !Number.isNaN(Y.data[at]));
    const score = (assessed: Assessed) =>
      schema.classes ? scoreClasses(Y, assessed) : scoreNumbers(Y, assessed, seen);
    return seen.length > 0 ? [[target, { observations: seen.length, ...score(model), baseline: score(baseline) }]] : [];
  });
}
