// What a `TableModel` returns, as plain data.

import { normalQuantile } from '../data/normal.js';
import type { Choice, TableSchema } from '../data/schema.js';
import type { Fitted } from './fitted.js';
import { type Forecast, likeliest } from './forecast.js';

/** Of a new observation. */
export interface NumberPrediction {
  mean: number;
  sd: number;
  median: number;
  /** The ends of the central interval. */
  lower: number;
  upper: number;
  /** In the order of the levels that were asked for. */
  quantiles: number[];
  /** Present if the row is far outside the training rows, or has a value that they did not. */
  warnings?: string[];
}

/** Of a target of classes. */
export interface LabelPrediction<Label = string> {
  /** The most probable class. */
  label: Label;
  probabilities: Record<string, number>;
  warnings?: string[];
}

/** `base` and the contributions add up to the predicted mean or, for classes, to the probability of `label`. */
export interface Explanation<Name extends string = string> {
  /** What is predicted on average. */
  base: number;
  contributions: Record<Name, number>;
  label?: string | number | boolean;
}

/** What a model was fitted to, what it chose, and why. */
export interface TableSummary {
  /** The class of the Gaussian process within. */
  readonly model: string;
  /** Absent once a model that keeps no rows has been loaded or conditioned. */
  readonly rows?: number;
  readonly targets: readonly string[];
  readonly classes?: readonly string[];
  readonly inputs: readonly {
    readonly name: string;
    readonly kind: 'number' | 'date' | 'category' | 'longitude' | 'latitude';
    readonly categories?: readonly string[];
  }[];
  readonly choices: readonly Choice[];
}

/** @internal The names of a model's outputs. Those of a field are numbered from 1 along each axis. */
export function outputsOf({ target, targets, field = [] }: TableSchema): readonly string[] {
  const numbered = (names: string[], length: number) =>
    names.flatMap((name) => Array.from({ length }, (_, k) => `${name}_${k + 1}`));
  return targets ?? field.reduce(numbered, [target]);
}

/** @internal One result for each row: its only output's, or an object of them all. */
export function byOutput<T>(
  schema: TableSchema,
  rows: number,
  resultAt: (row: number, at: number) => T,
): (T | Record<string, T>)[] {
  const names = outputsOf(schema);
  const keyed = schema.targets !== undefined || names.length > 1;
  return Array.from({ length: rows }, (_, i) =>
    keyed ? Object.fromEntries(names.map((name, t) => [name, resultAt(i, i * names.length + t)])) : resultAt(i, i),
  );
}

/** @internal A class as the rows had it. */
export function labelAt({ classes = [], labels }: TableSchema, position: number): string | number | boolean {
  const label = classes[position];
  return labels === 'boolean' ? label === 'true' : labels === 'number' ? Number(label) : label;
}

/** @internal */
export function labelPrediction(schema: TableSchema, forecast: Forecast, row: number): LabelPrediction<unknown> {
  const { classes = [] } = schema;
  const probabilities = Object.fromEntries(classes.map((label, k) => [label, forecast.mean[row * classes.length + k]]));
  return { label: labelAt(schema, likeliest(forecast, row)), probabilities };
}

/** @internal Reads any position of a forecast of numbers. */
export function numberPredictor(fitted: Fitted, level = 0.95, quantiles: readonly number[] = []) {
  const [width, ...scores] = [0.5 + level / 2, ...quantiles].map(normalQuantile);
  return (forecast: Forecast, at: number): NumberPrediction => {
    const outcome = fitted.outcome(forecast, at);
    const { mean, sd } = outcome.moments();
    const [median, lower, upper] = [outcome.at(0), outcome.at(-width), outcome.at(width)];
    return { mean, sd, median, lower, upper, quantiles: scores.map((score) => outcome.at(score)) };
  };
}
