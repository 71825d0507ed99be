// One parameter of a search, as a coordinate of the unit cube.

import * as check from '../data/options.js';
import { describe, invalidInput, invalidOption } from '../errors.js';

/** Anything that JSON can hold. */
export type Choice = string | number | boolean | null | readonly Choice[] | { readonly [key: string]: Choice };

/** A parameter that may be absent. */
export interface Conditional {
  /** It exists only if each parameter named here exists, and has one of the listed values. */
  readonly when?: { readonly [parameter: string]: readonly Choice[] };
}

/** A number from `min` to `max`, both included. */
export interface NumericRange extends Conditional {
  readonly min: number;
  readonly max: number;
  /** Search evenly in the logarithm. */
  readonly log?: boolean;
  readonly integer?: boolean;
  /** Only `min`, `min + step` and so on. */
  readonly step?: number;
}

/** One of some values. */
export interface Choices extends Conditional {
  readonly choices: readonly Choice[];
  /** Whether neighbours in the list are alike, as small, medium and large are. */
  readonly ordered?: boolean;
}

/** A range, as if it had no steps. */
export interface Ruler {
  valueAt(u: number): number;
  placeOf(value: number): number;
  /** The derivative of the value by u. */
  slope(value: number): number;
  /** If it has steps: the one that a value is on, or the two that it lies between. */
  readonly around?: (value: number) => number[];
}

/** A parameter's values, and their places u from 0 to 1. */
export interface Axis {
  /** Steps and ordered choices are integers. */
  readonly kind: 'real' | 'integer' | 'choice';
  /** How many values it has. */
  readonly count: number;
  /** Its least and greatest value, if all are numbers. */
  readonly extent?: readonly [number, number];
  readonly ruler?: Ruler;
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

/** The moves of a local search, in steps. */
const NEARBY = [-2, -1, 1, 2];

const clamp = (x: number, low: number, high: number): number => Math.min(Math.max(x, low), high);

export function isChoice(value: unknown): value is Choice {
  if (Array.isArray(value)) return value.every(isChoice);
  if (check.isRecord(value)) {
    return [Object.prototype, null].includes(Object.getPrototypeOf(value)) && Object.values(value).every(isChoice);
  }
  return value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
}

/** A value this close to a step, in steps, is on it. */
const ON_STEP = 1e-9;

function decimalsOf(x: number): number {
  const [digits, exponent] = x.toExponential().split('e');
  return Math.max(0, (digits.split('.')[1]?.length ?? 0) - Number(exponent));
}

/** The values min + i × step, as a person would write them: 0.3, and not 0.30000000000000004. */
function stepsOf(min: number, max: number, step: number) {
  const decimals = Math.min(100, Math.max(decimalsOf(min), decimalsOf(step)));
  const slack = ON_STEP + ((4 * Number.EPSILON * Math.max(-min, max)) / step) * Number(decimals > 0);
  const last = Math.floor((max - min) / step + slack);
  // Adding 0 turns -0 into 0.
  const at = (i: number): number =>
    clamp(decimals ? Number((min + i * step).toFixed(decimals)) : min + i * step, min, max) + 0;
  const indexOf = (x: number): number => clamp(Math.round((x - min) / step), 0, last);
  const around = (x: number): number[] => {
    const i = indexOf(x);
    if (Math.abs(x - at(i)) <= slack * step) return [at(i)];
    return x < at(i) ? [at(i - 1), at(i)] : [at(i), at(i + 1)];
  };
  return { last, at, indexOf, around };
}

export function numericAxis({
  min,
  max: limit,
  log = false,
  integer = false,
  step = Number(integer),
}: NumericRange): Axis {
  const steps = step > 0 || min === limit ? stepsOf(min, limit, step || 1) : undefined;
  const max = steps?.at(steps.last) ?? limit;
  // Each step owns the interval that rounds to it. Halves keep the widest range finite.
  const scaled = log ? Math.log : (x: number) => x / 2;
  const [low, high] = [scaled(min - (log ? Math.min(step, min) : step) / 2), scaled(max + step / 2)];
  const unit = (x: number): number => (high > low ? clamp((scaled(x) - low) / (high - low), 0, 1) : 0.5);
  const valueAt = (u: number): number => {
    if (u <= 0 || u >= 1) return u <= 0 ? min : max;
    const position = low + u * (high - low);
    return clamp(log ? Math.exp(position) : 2 * position, min, max);
  };
  const fromUnit = steps ? (u: number) => steps.at(steps.indexOf(valueAt(u))) : valueAt;
  const kinds = step > 0 && !(integer && step === 1) ? `steps of ${step}` : integer ? 'integers' : 'numbers';
  return {
    kind: steps ? 'integer' : 'real',
    count: steps ? steps.last + 1 : Infinity,
    extent: [min, max],
    ruler: { valueAt, placeOf: unit, slope: (x) => (high - low) * (log ? x : 2), around: steps?.around },
    toUnit(value, name) {
      if (typeof value === 'number' && (!integer || Number.isInteger(value))) {
        const [nearest, other] = step > 0 && steps && Number.isFinite(value) ? steps.around(value) : [value];
        if (other === undefined && nearest >= min && nearest <= max) return unit(nearest);
      }
      throw invalidInput(
        `${name} is ${describe(value)}, outside the space, which has ${kinds} from ${min} to ${max}. ` +
          'Correct it, or widen the space.',
      );
    },
    fromUnit,
    snap: steps ? (u) => unit(fromUnit(u)) : (u) => u,
    level: (i) => unit(steps?.at(i) ?? min),
    neighbours: (u) =>
      steps ? NEARBY.map((move) => unit(steps.at(clamp(steps.indexOf(valueAt(u)) + move, 0, steps.last)))) : [],
  };
}

export function choiceAxis(choices: readonly Choice[], ordered = false): Axis {
  const count = choices.length;
  const positions = new Map(choices.map((choice, i) => [JSON.stringify(choice), i]));
  const position = (u: number): number => clamp(Math.floor(u * count), 0, count - 1);
  const level = (i: number): number => (i + 0.5) / count;
  const numbers = choices.filter((choice) => typeof choice === 'number').sort((a, b) => a - b);
  return {
    kind: ordered ? 'integer' : 'choice',
    count,
    extent: numbers.length === count ? [numbers[0], numbers[count - 1]] : undefined,
    toUnit(value, name) {
      const found = isChoice(value) ? positions.get(JSON.stringify(value)) : undefined;
      if (found !== undefined) return level(found);
      const listed = [...positions.keys()].slice(0, 8).join(', ') + (count > 8 ? ', …' : '');
      throw invalidInput(`${name} is ${describe(value)}, outside the space. Use one of ${listed}.`);
    },
    fromUnit: (u) => structuredClone(choices[position(u)]),
    snap: (u) => level(position(u)),
    level,
    neighbours: (u) =>
      (ordered ? NEARBY.map((move) => clamp(position(u) + move, 0, count - 1)) : [...choices.keys()]).map(level),
  };
}

const checkRange = check.options({
  min: check.finite,
  max: check.finite,
  log: check.boolean,
  integer: check.boolean,
  step: check.positive,
  when: check.later,
});
const checkChoices = check.options({
  choices: check.expect<Choice[]>(
    'a list of at least one string, number, boolean or other JSON value',
    (value) => Array.isArray(value) && value.length > 0 && isChoice(value),
  ),
  ordered: check.boolean,
  when: check.later,
});

/** The axis that a user describes. */
export function readAxis(given: unknown, name: string): Axis {
  if (check.isRecord(given) && given.choices !== undefined) {
    const { choices = [], ordered } = checkChoices(given, name);
    if (new Set(choices.map((choice) => JSON.stringify(choice))).size === choices.length)
      return choiceAxis(structuredClone(choices), ordered);
    throw invalidOption(`${name}.choices repeats a value. List each once.`);
  }
  const { min, max, log, integer, step } = check.isRecord(given) ? checkRange(given, name) : checkRange({}, name);
  if (min === undefined || max === undefined) throw invalidOption(`${name} must be { min, max } or { choices }.`);
  if (min > max) throw invalidOption(`${name} has its min, ${min}, above its max, ${max}. Swap them.`);
  if (log && min <= 0) throw invalidOption(`${name} is on a log scale, but its min is ${min}. Make it positive.`);
  if (integer && !(Number.isSafeInteger(min) && Number.isSafeInteger(max))) {
    throw invalidOption(`${name} is an integer, but its bounds are ${min} and ${max}. Use whole numbers below 2⁵³.`);
  }
  if (integer && !Number.isInteger(step ?? 1)) {
    throw invalidOption(`${name} is an integer, but its step is ${step}. Use a whole number.`);
  }
  if (step && !integer && !(Math.max(-min, max) / step < 1e13)) {
    throw invalidOption(`${name} has a step, ${step}, too small for its bounds. Leave it out.`);
  }
  if (step && min < max && step > (max - min) * (1 + ON_STEP)) {
    throw invalidOption(`${name} has a step, ${step}, wider than its range. Narrow it, or make max equal min.`);
  }
  return numericAxis({ min, max, log, integer, step });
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
