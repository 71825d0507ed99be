// What a model knows of the table that it was fitted to. Its file keeps this beside the model.

import type { Spelling } from './cells/reader.js';
import * as check from './options.js';

/** A number is itself, and a date is days since 1970. */
export interface MeasureEncoding extends Spelling {
  readonly kind: 'number' | 'date';
  /** What stands in for a blank. */
  readonly median?: number;
  /** Whether a second input is 1 for a blank, and 0 otherwise. */
  readonly flagged?: boolean;
  /** A number that means a blank, such as -999. */
  readonly placeholder?: number;
}

/** Each category is an input of 0 or 1 or, if it is `coded`, the column is one input: its position among them. */
export interface CategoryEncoding {
  readonly kind: 'category';
  readonly categories: readonly string[];
  readonly coded?: boolean;
}

export type ColumnEncoding = MeasureEncoding | CategoryEncoding;

/** The values that a target can take. */
export interface Support {
  readonly floor?: number;
  readonly cap?: number;
  /** Whether it is a count. */
  readonly whole?: boolean;
}

/** The values of a standard normal at whose levels a calibration has its quantiles. */
export const SCORES = Array.from({ length: 13 }, (_, k) => k / 2 - 3);

/** How the errors of rows that a model had not seen were spread, in its own standard deviations. */
export interface Calibration extends Support {
  /** Rising predictions, before any transform is undone. */
  readonly knots: readonly number[];
  /** For each knot, the errors' quantiles at the `SCORES`. */
  readonly shapes: readonly (readonly number[])[];
  /** The largest standard deviation at which errors were seen. */
  readonly reach?: number;
}

/** Something that a fit decided, and why. */
export interface Choice {
  readonly choice: string;
  readonly reason: string;
}

export interface TableSchema {
  readonly inputs: readonly string[];
  /** The target, or the first of several. */
  readonly target: string;
  /** All the targets, if they were a list. */
  readonly targets?: readonly string[];
  /** One for each input. Without them, every input is a number. */
  readonly encodings?: readonly ColumnEncoding[];
  /** The target's labels, sorted, if it has classes. */
  readonly classes?: readonly string[];
  /** The shape of a row's target, if that came from an array and not from a column. */
  readonly field?: readonly number[];
  /** What the fit was told to do with blanks. */
  readonly missing?: 'error' | 'drop' | 'fill';

  /** Present with any entry below, and with any encoding that is flagged, coded or has a placeholder. */
  readonly format?: 2;
  /** What the labels were, if not text. */
  readonly labels?: 'boolean' | 'number';
  /** The inputs that are a longitude and a latitude. */
  readonly location?: readonly string[];
  /** One for each target of numbers. */
  readonly calibrations?: readonly Calibration[];
  readonly choices?: readonly Choice[];
  readonly warnings?: readonly string[];
}

const name = check.expect<string>('text', (value) => typeof value === 'string');
const names = check.listOf(name);
const numbers = check.listOf(check.finite, 1);

const checkMeasure = check.fields(
  { kind: check.oneOf('number', 'date') },
  {
    convention: check.oneOf('point', 'comma', 'dmy', 'mdy', 'ymd'),
    unit: name,
    median: check.finite,
    flagged: check.boolean,
    placeholder: check.finite,
  },
);
const checkCategory = check.fields({ kind: check.later, categories: names, coded: check.optional(check.boolean) });
const checkCalibration = check.fields({
  knots: numbers,
  shapes: check.listOf(
    check.expect<number[]>(`${SCORES.length} numbers`, (shape) => numbers(shape, 'a shape').length === SCORES.length),
    1,
  ),
  reach: check.optional(check.nonNegative),
  floor: check.optional(check.finite),
  cap: check.optional(check.finite),
  whole: check.optional(check.boolean),
});

/** The checks of a saved schema's entries. */
export const SCHEMA_CHECKS = {
  inputs: names,
  target: name,
  targets: check.optional(names),
  encodings: check.optional(
    check.listOf((value, at) =>
      ((value as ColumnEncoding).kind === 'category' ? checkCategory : checkMeasure)(value, at),
    ),
  ),
  classes: check.optional(names),
  field: check.optional(check.listOf(check.integer(1))),
  missing: check.optional(check.oneOf('error', 'drop', 'fill')),
  format: check.optional(check.integer(2, 2)),
  labels: check.optional(check.oneOf('boolean', 'number')),
  location: check.optional(names),
  calibrations: check.optional(check.listOf(checkCalibration)),
  choices: check.optional(check.listOf(check.fields({ choice: name, reason: name }))),
  warnings: check.optional(names),
};
