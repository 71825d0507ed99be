// What a user says of a hyperparameter, what the data suggest, and the two combined.

import { readArray, type Shaped } from '../data/arrays.js';
import type { Named } from '../data/named.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { formatShape, type Shape, sameShape, sizeOf } from '../data/shape.js';
import { invalidOption, messageOf } from '../errors.js';
import { checkPrior, type Prior } from './priors.js';

/** A number, or numbers in the hyperparameter's shape. */
export type HyperparameterValue = number | ArrayLike<number> | readonly ArrayLike<number>[];

/** A hyperparameter's starting value and constraints, in the user's units. All are optional. */
export interface HyperparameterSpec<Value = HyperparameterValue> {
  readonly value?: Value;
  /** Keep the starting value. */
  readonly fixed?: boolean;
  readonly min?: number;
  readonly max?: number;
  readonly prior?: Prior;
}

/** A starting value, or a fuller specification. */
export type Hyperparameter<Value = HyperparameterValue> = Value | HyperparameterSpec<Value>;

/** A value as it is stored and shown: frozen, plain arrays. */
export type PlainValue = number | readonly number[] | readonly (readonly number[])[];
export type Spec = HyperparameterSpec<PlainValue>;

/** Positive values are learned on a log scale. So are non-negative ones, where 0 stays 0. */
export type Domain = 'positive' | 'nonNegative' | 'real';

const DOMAIN_CHECKS = { positive: check.positive, nonNegative: check.nonNegative, real: check.finite };

export function toPlain({ data, shape }: Shaped): PlainValue {
  if (shape.length === 0) return data[0];
  if (shape.length === 1) return Object.freeze([...data]);
  const rows = Array.from({ length: shape[0] }, (_, i) => data.subarray(i * shape[1], (i + 1) * shape[1]));
  return Object.freeze(rows.map((row) => Object.freeze([...row])));
}

export function fromPlain(value: PlainValue): Shaped {
  return typeof value === 'number' ? { data: Float64Array.of(value), shape: [] } : readArray(value, 'value');
}

function checkValue(value: unknown, name: string, domain: Domain, maxRank: number): PlainValue {
  if (maxRank === 0 || !isList(value)) return DOMAIN_CHECKS[domain](value, name);
  let array: Shaped;
  try {
    array = readArray(value, name);
  } catch (error) {
    throw invalidOption(messageOf(error));
  }
  if (array.shape.length > maxRank || array.data.length === 0) {
    throw invalidOption(`${name} has shape ${formatShape(array.shape)}. Pass a number or a list of them.`);
  }
  for (const [i, element] of array.data.entries()) DOMAIN_CHECKS[domain](element, `${name}[${i}]`);
  return toPlain(array);
}

/** A check for a hyperparameter whose value may have up to `maxRank` axes. */
export function hyperparameter(domain: Domain, maxRank = 0): check.Check<Spec> {
  const limit =
    domain === 'real'
      ? check.bound
      : check.expect<number>('a number of at least 0', (x) => (x as number) >= 0 && typeof x === 'number');
  const checkSpec = check.options({
    value: (value, name) => checkValue(value, name, domain, maxRank),
    fixed: check.boolean,
    min: limit,
    max: limit,
    prior: checkPrior,
  });
  return (given, name) => {
    const spec: Spec = check.isRecord(given)
      ? checkSpec(given, name)
      : { value: checkValue(given, name, domain, maxRank) };
    const { value, min = -Infinity, max = Infinity, prior } = spec;
    if (min > max || min === Infinity || max === (domain === 'real' ? -Infinity : 0)) {
      throw invalidOption(`${name} has no room between its min, ${min}, and its max, ${max}. Widen them.`);
    }
    const outside = value === undefined ? undefined : fromPlain(value).data.find((x) => x < min || x > max);
    if (outside !== undefined) {
      throw invalidOption(`${name} starts at ${outside}, outside [${min}, ${max}]. Change the value or the bounds.`);
    }
    if (domain === 'real' && (prior?.type === 'gamma' || prior?.type === 'logNormal')) {
      throw invalidOption(`${name} can be negative, so its prior cannot be ${prior.type}. Use priors.normal().`);
    }
    return Object.freeze(spec);
  };
}

/**
 * What the data suggest. `below`, `above` and `spread` are on the scale that the value is learned
 * on, so for a positive value they are in nats.
 */
export interface Suggestion {
  /** One value, or one for each element. */
  readonly value: readonly number[];
  /** How far the default bounds are from the suggestion. */
  readonly below: number;
  readonly above: number;
  /** The standard deviation of the default prior, which is normal and centred on the suggestion. */
  readonly spread: number;
  /** A change that matters about as much as an e-fold change of a variance; 1 by default. */
  readonly unit?: readonly number[];
  /** Whether smaller starting values are worth trying, as they are for a lengthscale. */
  readonly explore?: boolean;
  /**
   * Other values that the data allow, and that descent would not reach, best first. The likelihood chooses. The
   * default prior is level between them, and the default bounds are measured from the outermost.
   */
  readonly candidates?: readonly (readonly number[])[];
}

/** A hyperparameter with nothing left out. Its lists have an entry for each element. */
export interface Parameter {
  readonly name: string;
  readonly start: Shaped;
  readonly fixed: boolean;
  readonly logarithmic: boolean;
  readonly explore: boolean;
  /** These are on the scale that it is learned on. */
  readonly lower: readonly number[];
  readonly upper: readonly number[];
  readonly centre: readonly number[];
  readonly unit: readonly number[];
  readonly candidates?: readonly (readonly number[])[];
  /** Whether the start is the user's, and may be only a rough guess at the first candidate. */
  readonly guessed?: boolean;
  /** The bounds that the user gave. */
  readonly limits?: Pick<Spec, 'min' | 'max'>;
  /** The user's prior, or the spread of the default one. */
  readonly prior: Prior | number;
}

function average(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value) / values.length;
}

/** The shape that a value takes: none if one number is to be shared, and otherwise the full shape. */
export function shapeOfValue(name: string, value: Shaped | undefined, full: Shape): Shape {
  if (value?.shape.length === 0) return [];
  if (!value || sameShape(value.shape, full) || sameShape([...value.shape, 1], full)) return full;
  throw invalidOption(
    `${name} has shape ${formatShape(value.shape)}, but these columns need ${formatShape(full)}. ` +
      'Give a value for each column, or one number for all.',
  );
}

export function resolveParameter(
  name: string,
  spec: Spec,
  domain: Domain,
  full: Shape,
  suggestion: Suggestion,
): Parameter {
  const logarithmic = domain !== 'real';
  const scaled = logarithmic ? Math.log : (x: number) => x;
  const given = spec.value === undefined ? undefined : fromPlain(spec.value);
  const shape = shapeOfValue(name, given, full);
  const spreadOut = (values: readonly number[]): number[] =>
    values.length === sizeOf(shape) ? [...values] : new Array(sizeOf(shape)).fill(average(values));

  const { min = logarithmic ? 0 : -Infinity, max = Infinity } = spec;
  const clamp = (x: number): number => Math.min(Math.max(x, min), max);
  const centre = spreadOut(suggestion.value.map(clamp).map(scaled));
  const data = given?.data ?? Float64Array.from(centre, (_, i) => clamp(suggestion.value[i % suggestion.value.length]));
  const from = [...data].map(scaled);
  const candidates = suggestion.candidates?.map((values) => spreadOut(values.map(clamp).map(scaled))) ?? [];
  const likely = centre.map((x, i) => [x, ...candidates.map((values) => values[i])]);
  return {
    name,
    start: { data, shape },
    fixed: spec.fixed === true || min === max || (logarithmic && data.includes(0)),
    logarithmic,
    explore: suggestion.explore === true && !given,
    lower: likely.map((x, i) =>
      spec.min === undefined ? Math.min(Math.min(...x) - suggestion.below, from[i]) : scaled(min),
    ),
    upper: likely.map((x, i) =>
      spec.max === undefined ? Math.max(Math.max(...x) + suggestion.above, from[i]) : scaled(max),
    ),
    centre,
    unit: spreadOut(suggestion.unit ?? [1]),
    ...((spec.min ?? spec.max) !== undefined && { limits: { min: spec.min, max: spec.max } }),
    ...(candidates.length > 0 && { candidates, guessed: given !== undefined }),
    prior: spec.prior ?? suggestion.spread,
  };
}

/** A specification with a learned value, kept within its bounds despite round-off. */
export function withValue(spec: Spec, { data, shape }: Shaped): Spec {
  const { min = -Infinity, max = Infinity } = spec;
  return Object.freeze({ ...spec, value: toPlain({ data: data.map((x) => Math.min(Math.max(x, min), max)), shape }) });
}

export function startsOf(parameters: readonly Parameter[]): Named<Shaped> {
  return Object.fromEntries(parameters.map(({ name, start }) => [name, start]));
}
