import { describe, invalidOption, MatheronError } from '../errors.js';

/** Checks one option, named by its path, and returns it typed. */
export type Check<T> = (value: unknown, name: string) => T;

export function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !ArrayBuffer.isView(value);
}

/** A check from a test and the words for what passes it. */
export function expect<T>(expectation: string, test: (value: unknown) => boolean): Check<T> {
  return (value, name) => {
    if (!test(value)) throw invalidOption(`${name} must be ${expectation}, but is ${describe(value)}.`);
    return value as T;
  };
}

function number(expectation: string, test: (value: number) => boolean): Check<number> {
  return expect(expectation, (value) => typeof value === 'number' && test(value));
}

export const finite = number('a finite number', Number.isFinite);
export const positive = number('a positive number', (value) => value > 0 && value < Infinity);
export const nonNegative = number('a number of at least 0', (value) => value >= 0 && value < Infinity);
export const bound = number('a number', (value) => !Number.isNaN(value));
export const fraction = number('a number between 0 and 1', (value) => value > 0 && value < 1);
export const seed = number('an integer', Number.isSafeInteger);
export const boolean = expect<boolean>('true or false', (value) => typeof value === 'boolean');
export const text = expect<string>('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const signal = expect<AbortSignal>('an AbortSignal', (value) => value instanceof AbortSignal);

export function integer(min: number, max = 2 ** 31 - 1): Check<number> {
  const range = max === 2 ** 31 - 1 ? `of at least ${min} (and below 2³¹)` : `from ${min} to ${max}`;
  return number(`an integer ${range}`, (value) => Number.isInteger(value) && value >= min && value <= max);
}

export function callback<T>(): Check<T> {
  return expect('a function', (value) => typeof value === 'function');
}

export function oneOf<const T extends string>(...choices: T[]): Check<T> {
  const list = choices.map((choice) => `'${choice}'`).join(', ');
  return expect(`one of ${list}`, (value) => choices.includes(value as T));
}

/** For an option that is checked later, once the data are known. */
export const later: Check<unknown> = (value) => value;

export function optional<T>(checkValue: Check<T>): Check<T | undefined> {
  return (value, name) => (value === undefined ? undefined : checkValue(value, name));
}

/** A check for a list of at least `least` items, each of which passes `checkItem`. */
export function listOf<T>(checkItem: Check<T>, least: 0 | 1 = 0): Check<T[]> {
  const checkList = expect<ArrayLike<unknown>>(
    least > 0 ? 'a list with items' : 'a list',
    (value) => isList(value) && value.length >= least,
  );
  return (value, name) => Array.from(checkList(value, name), (item, i) => checkItem(item, `${name}[${i}]`));
}

/** A check for settings that also takes `true`, for their defaults, and `false`. */
export function orFlag<T>(checkSettings: Check<T>): Check<T | false> {
  return (value, name) =>
    isRecord(value) ? checkSettings(value, name) : boolean(value, name) && checkSettings({}, name);
}

/** Reads data that were given as an option, so that a fault in them is the option's. */
export function asOption<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof MatheronError && error.code === 'INVALID_INPUT' ? invalidOption(error.message) : error;
  }
}

export type Checked<Checks> = { [Key in keyof Checks]?: Checks[Key] extends Check<infer T> ? T : never };

/** A check for an object of options, all optional. An unknown key is an error; `undefined` is absent. */
export function options<Checks extends Record<string, Check<unknown>>>(checks: Checks): Check<Checked<Checks>> {
  return (value, name) => {
    if (value === undefined) return {};
    if (!isRecord(value)) throw invalidOption(`${name} must be an object, but is ${describe(value)}.`);
    const checked: Record<string, unknown> = {};
    for (const [key, given] of Object.entries(value)) {
      if (!Object.hasOwn(checks, key)) {
        throw invalidOption(`${name}.${key} is not an option. Use any of: ${Object.keys(checks).join(', ')}.`);
      }
      if (given !== undefined) checked[key] = checks[key](given, `${name}.${key}`);
    }
    return checked as Checked<Checks>;
  };
}

/** As `options`, for an object in which every key of `checks` is checked, even if it is absent. */
export function fields<Checks extends Record<string, Check<unknown>>>(
  checks: Checks,
  others: Record<string, Check<unknown>> = {},
) {
  const checkGiven = options({ ...checks, ...others });
  return (value: unknown, name: string) => {
    const checked: Record<string, unknown> = checkGiven(value, name);
    for (const key of Object.keys(checks)) if (!(key in checked)) checks[key](undefined, `${name}.${key}`);
    return checked as { [Key in keyof Checks]: ReturnType<Checks[Key]> };
  };
}

/** The options of a call that takes only a signal. */
export const runOptions = options({ signal });
