// Known linear constraints on the parameters' values. An absent parameter counts as 0, and a constraint whose
// parameters are all absent does not apply.

import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import type { Axis } from './axes.js';
import { ABSENT, type Conditions } from './conditions.js';

/** Bounds on a weighted sum of parameters: `min`, `max`, both, or `equals`. */
export interface LinearConstraint<Name extends string = string> {
  readonly weights: { readonly [Key in Name]?: number };
  readonly min?: number;
  readonly max?: number;
  readonly equals?: number;
}

/** min ≤ Σ weight × value ≤ max. */
export interface Row {
  readonly terms: readonly { readonly j: number; readonly weight: number }[];
  readonly min: number;
  readonly max: number;
  /** The greatest size of the sum, which tolerances are fractions of. */
  readonly size: number;
  /** How far the sum can vary. */
  readonly span: number;
}

/** Round-off in a sum, as a fraction of its size. */
export const ROUND_OFF = 1e-14;
/** What a suggestion may exceed a bound by, as the same fraction. It lets 0.1 + 0.2 be at most 0.3. */
const EXACT = 100 * ROUND_OFF;
/** What a told trial may, as a fraction of the span: its values may have been rounded. */
const ROUNDED = 5e-3;

const checkConstraint = check.options({
  weights: check.expect<Record<string, unknown>>('an object, such as { a: 1, b: 1 }', check.isRecord),
  min: check.finite,
  max: check.finite,
  equals: check.finite,
});

function readRow(given: unknown, name: string, names: readonly string[], axes: readonly Axis[]): Row {
  const { weights = {}, equals, ...bounds } = checkConstraint(given, name);
  const terms = Object.entries(weights).flatMap(([key, value]) => {
    const j = names.indexOf(key);
    if (j < 0) throw invalidOption(`${name}.weights.${key} is not in the space. Use only: ${names.join(', ')}.`);
    if (!axes[j].extent) throw invalidOption(`${name}.weights.${key} is not a number. Weigh only numbers.`);
    const weight = check.finite(value, `${name}.weights.${key}`);
    return weight === 0 ? [] : [{ j, weight, extent: axes[j].extent }];
  });
  if (terms.length === 0) throw invalidOption(`${name}.weights must give some parameter a weight other than 0.`);
  if ((equals === undefined) === (Object.keys(bounds).length === 0)) {
    throw invalidOption(`${name} must have min, max, both, or else equals.`);
  }
  const { min = equals ?? -Infinity, max = equals ?? Infinity } = bounds;
  if (min > max) throw invalidOption(`${name} has its min, ${min}, above its max, ${max}. Swap them.`);
  const total = (of: (low: number, high: number) => number): number =>
    terms.reduce((sum, { weight, extent }) => sum + Math.abs(weight) * of(...extent), 0);
  const size = total((low, high) => Math.max(-low, high));
  if (size === Infinity) throw invalidOption(`${name} has a sum that overflows. Scale its weights down.`);
  return { terms, min, max, size, span: total((low, high) => high - low) };
}

/** The constraints of a space. */
export class Constraints {
  readonly rows: readonly Row[];
  /** As the user gave them. */
  readonly description: readonly LinearConstraint[];
  readonly #axes: readonly Axis[];
  readonly #conditions: Conditions;

  constructor(given: unknown, names: readonly string[], axes: readonly Axis[], conditions: Conditions) {
    this.rows = check.listOf((row, name) => readRow(row, name, names, axes))(given, 'options.constraints');
    this.description = JSON.parse(JSON.stringify(given));
    this.#axes = axes;
    this.#conditions = conditions;
  }

  /** Whether they all hold. Coordinates that are NaN are undecided, and may take any value that helps. */
  allow(point: Float64Array): boolean {
    return this.rows.every((row) => this.#excess(row, point) <= EXACT * row.size);
  }

  /** The first that a point breaks by more than rounding explains, or -1. */
  brokenBy(point: Float64Array): number {
    return this.rows.findIndex((row) => this.#excess(row, point) > ROUNDED * row.span + EXACT * row.size);
  }

  #excess({ terms, min, max }: Row, point: Float64Array): number {
    let [least, most, applies] = [0, 0, false];
    for (const { j, weight } of terms) {
      if (point[j] === ABSENT) continue;
      const axis = this.#axes[j];
      const undecided = Number.isNaN(point[j]);
      const optional = undecided && this.#conditions.isConditional(j);
      const values = undecided ? (axis.extent as readonly number[]) : [axis.fromUnit(point[j]) as number];
      const products = [...values.map((value) => weight * value), ...(optional ? [0] : [])];
      least += Math.min(...products);
      most += Math.max(...products);
      applies ||= !optional;
    }
    return applies ? Math.max(least - max, min - most) : 0;
  }
}
