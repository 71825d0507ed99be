// One parameter of a search, as a coordinate of the unit cube.

import * as check from '../data/options.js';
import { describe, invalidInput, invalidOption } from '../errors.js';

/** Anything that JSON can hold. */
export type Choice = string | number | boolean | null | readonly Choice[] | { readonly [key: string]: Choice };

/** A number from `min` to `max`, both included. */
export interface NumericRange {
  readonly min: number;
  readonly max: number;
  /** Search evenly in the logarithm. */
  readonly log?: boolean;
  readonly integer?: boolean;
}

/** One of some values, which have no order. */
export interface Choices {
  readonly choices: readonly Choice[];
}

/** A parameter's values, and their places u from 0 to 1. */
export interface Axis {
  readonly kind: 'real' | 'integer' | 'choice';
  /** How many values it has. */
  readonly count: number;
  /** Throws if the value, which `name` names, is not one of them. */
  toUnit(value: unknown, name: string): number;
  fromUnit(u: number): Choice;
  /** The coordinate of the value that u stands for. */
  snap(u: number): number;
  /** The coordinate of its i-th value. */
  level(i: number): number;
  /** The coordinates of some other values, for a local search. */
  neighbours(u: number): number[];
}

const clamp = (x: number, low: number, high: number): number => Math.min(Math.max(x, low), high);

export function isChoice(value: unknown): value is Choice {
  if (Array.isArray(value)) return value.every(isChoice);
  if (check.isRecord(value)) {
    return [Object.prototype, null].includes(Object.getPrototypeOf(value)) && Object.values(value).every(isChoice);
  }
  return value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
}

export function numericAxis({ min, max, log = false, integer = false }: NumericRange): Axis {
  // Each integer owns the interval that rounds to it. Halves keep the widest range finite.
  const margin = integer ? 0.5 : 0;
  const scaled = log ? Math.log : (x: number) => x / 2;
  const [low, high] = [scaled(min - margin), scaled(max + margin)];
  const unit = (x: number): number => (high > low ? clamp((scaled(x) - low) / (high - low), 0, 1) : 0.5);
  const fromUnit = (u: number): number => {
    if (u <= 0 || u >= 1) return u <= 0 ? min : max;
    const position = low + u * (high - low);
    const x = log ? Math.exp(position) : 2 * position;
    // Adding 0 turns -0 into 0.
    return clamp(integer ? Math.round(x) + 0 : x, min, max);
  };
  const whole = integer || min === max;
  return {
    kind: whole ? 'integer' : 'real',
    count: whole ? max - min + 1 : Infinity,
    toUnit(value, name) {
      if (typeof value === 'number' && value >= min && value <= max && (!integer || Number.isInteger(value))) {
        return unit(value);
      }
      throw invalidInput(
        `${name} is ${describe(value)}, outside the space, which has ${integer ? 'integers' : 'numbers'} from ` +
          `${min} to ${max}. Correct it, or widen the space.`,
      );
    },
    fromUnit,
    snap: whole ? (u) => unit(fromUnit(u)) : (u) => u,
    level: (i) => unit(min + i),
    neighbours: (u) => (whole ? [-2, -1, 1, 2].map((step) => unit(clamp(fromUnit(u) + step, min, max))) : []),
  };
}

export function choiceAxis(choices: readonly Choice[]): Axis {
  const count = choices.length;
  const positions = new Map(choices.map((choice, i) => [JSON.stringify(choice), i]));
  const position = (u: number): number => clamp(Math.floor(u * count), 0, count - 1);
  const level = (i: number): number => (i + 0.5) / count;
  return {
    kind: 'choice',
    count,
    toUnit(value, name) {
      const found = isChoice(value) ? positions.get(JSON.stringify(value)) : undefined;
      if (found !== undefined) return level(found);
      const listed = [...positions.keys()].slice(0, 8).join(', ') + (count > 8 ? ', …' : '');
      throw invalidInput(`${name} is ${describe(value)}, outside the space. Use one of ${listed}.`);
    },
    fromUnit: (u) => structuredClone(choices[position(u)]),
    snap: (u) => level(position(u)),
    level,
    neighbours: () => choices.map((_, i) => level(i)),
  };
}

const checkRange = check.options({ min: check.finite, max: check.finite, log: check.boolean, integer: check.boolean });
const checkChoices = check.options({
  choices: check.expect<Choice[]>(
    'a list of at least one string, number, boolean or other JSON value',
    (value) => Array.isArray(value) && value.length > 0 && isChoice(value),
  ),
});

/** The axis that a user describes. */
export function readAxis(given: unknown, name: string): Axis {
  if (check.isRecord(given) && given.choices !== undefined) {
    const choices = structuredClone(checkChoices(given, name).choices as Choice[]);
    if (new Set(choices.map((choice) => JSON.stringify(choice))).size === choices.length) return choiceAxis(choices);
    throw invalidOption(`${name}.choices repeats a value. List each once.`);
  }
  const { min, max, log, integer } = check.isRecord(given) ? checkRange(given, name) : checkRange({}, name);
  if (min === undefined || max === undefined) throw invalidOption(`${name} must be { min, max } or { choices }.`);
  if (min > max) throw invalidOption(`${name} has its min, ${min}, above its max, ${max}. Swap them.`);
  if (log && min <= 0) throw invalidOption(`${name} is on a log scale, but its min is ${min}. Make it positive.`);
  if (integer && !(Number.isSafeInteger(min) && Number.isSafeInteger(max))) {
    throw invalidOption(`${name} is an integer, but its bounds are ${min} and ${max}. Use whole numbers below 2⁵³.`);
  }
  return numericAxis({ min, max, log, integer });
}

/** The axis that suits a column of a table. Numbers take a log scale if that leaves far smaller gaps. */
export function axisOfColumn(values: readonly Choice[]): Axis {
  const distinct = [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
  if (!distinct.every((value) => typeof value === 'number')) return choiceAxis(distinct);
  const sorted = distinct.toSorted((a, b) => a - b);
  const widestGap = (xs: number[]): number =>
    xs.reduce((most, x, i) => Math.max(most, x - (xs[i - 1] ?? x)), 0) / (xs[xs.length - 1] - xs[0]);
  const log = sorted[0] > 0 && widestGap(sorted.map(Math.log)) < 0.7 * widestGap(sorted);
  return numericAxis({ min: sorted[0], max: sorted[sorted.length - 1], log });
}
