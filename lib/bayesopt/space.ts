// What is searched: parameters as points of the unit cube, and those points as a surrogate's inputs.

import type { Shaped } from '../data/arrays.js';
import { isRecord } from '../data/options.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { type Recipe, recipe } from '../optim/recipe.js';
import { where } from '../tensor/primitives/elementwise.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Axis, axisOfColumn, type Choice, type Choices, isChoice, type NumericRange, readAxis } from './axes.js';
import { ABSENT, Conditions } from './conditions.js';
import { Constraints } from './constraints.js';

/** Parameters by name, or a table of candidates whose rows all have the same names. */
export type Space = Readonly<Record<string, NumericRange | Choices>> | readonly object[];

type ConditionalIn<S> = { [Name in keyof S]: S[Name] extends { readonly when: object } ? Name : never }[keyof S];
type WithOptional<T, Names> = [Names] extends [never]
  ? T
  : Omit<T, Names & keyof T> & Partial<Pick<T, Names & keyof T>>;

/** The type of a space's points. A parameter with `when` is optional. */
export type Params<S extends Space = Space> = S extends readonly (infer Row)[]
  ? Row
  : {
        -readonly [Name in keyof S]: S[Name] extends { readonly choices: readonly (infer Value)[] } ? Value : number;
      } extends infer All
    ? WithOptional<All, ConditionalIn<S>>
    : never;

/** Parameters, whatever the space. */
export type Settings = Record<string, Choice>;

/** A coordinate for each parameter: from 0 to 1, or `ABSENT`. */
export type Point = Float64Array;

/** A discrete space with at most this many points is searched as a table. */
const LISTED_POINTS = 2048;
const MAX_FEATURES = 4096;
/** Listing the points of a constrained space gives up after so many dead ends. */
const DEAD_ENDS = 50_000;
/** An absent number stands in the middle of its range, so that its branch is as near as it can be to the others. */
const MIDDLE = 0.5;

const unchanged = () => (x: Tensor) => x;

function embedded({ source, counts, levels }: Record<'source' | 'counts' | 'levels', Tensor>) {
  return (x: Tensor): Tensor => {
    const copies = x.take(source, -1);
    return where(counts, copies.mul(counts).floor().equal(levels), where(copies.less(0), MIDDLE, copies));
  };
}

function readRows(table: readonly unknown[]): Settings[] {
  const names = isRecord(table[0]) ? Object.keys(table[0]) : [];
  return Array.from(table, (row, i) => {
    if (!isRecord(row)) throw invalidOption(`options.space[${i}] is ${describe(row)}. Pass an object of parameters.`);
    const bad = [...names, ...Object.keys(row)].find((name) => !names.includes(name) || !isChoice(row[name]));
    if (bad === undefined) return structuredClone({ ...row }) as Settings;
    throw invalidOption(
      `options.space[${i}].${bad} is ${describe(row[bad])}. Give every row the same names, and finite JSON values.`,
    );
  });
}

/** A user's space, checked. */
export class SearchSpace {
  /** As the user gave it. */
  readonly description: Space;
  readonly names: readonly string[];
  readonly axes: readonly Axis[];
  readonly conditions: Conditions;
  readonly constraints?: Constraints;
  /** How many points there are, or if they are not listed, an upper bound. */
  readonly size: number;
  /** Every point, if there are few or they came as a table. */
  readonly listed?: readonly Point[];
  /** The parameter behind each feature. A choice has a feature for each value, and a number is its own. */
  readonly sources: Int32Array;
  /** `features`, traced for points [..., d]. */
  readonly embedding: Recipe<(x: Tensor) => Tensor>;
  readonly #counts: Float64Array;
  readonly #levels: Float64Array;
  readonly #rows?: Map<string, Settings>;

  constructor(given: unknown, constraints?: unknown) {
    const rows = Array.isArray(given) ? readRows(given) : undefined;
    const named = rows ? rows[0] : given;
    this.names = isRecord(named) ? Object.keys(named) : [];
    if (this.names.length === 0) {
      throw invalidOption('options.space must name a parameter, as in { x: { min: 0, max: 1 } }, or list candidates.');
    }
    this.axes = this.names.map((name) =>
      rows ? axisOfColumn(rows.map((row) => row[name])) : readAxis((given as Settings)[name], `options.space.${name}`),
    );
    this.description = rows ?? JSON.parse(JSON.stringify(given));
    this.conditions = new Conditions(rows ? [] : Object.values(given as object), this.names, this.axes);
    const limits = new Constraints(constraints ?? [], this.names, this.axes, this.conditions);
    this.constraints = limits.rows.length > 0 ? limits : undefined;

    const features = this.axes.flatMap(({ kind, count }, j) =>
      kind === 'choice' ? Array.from({ length: count }, (_, level) => [j, count, level]) : [[j, 0, 0]],
    );
    if (features.length > MAX_FEATURES) {
      throw invalidOption(`options.space has ${features.length} numbers and choices; the limit is ${MAX_FEATURES}.`);
    }
    this.sources = Int32Array.from(features, ([source]) => source);
    this.#counts = Float64Array.from(features, ([, count]) => count);
    this.#levels = Float64Array.from(features, ([, , level]) => level);
    this.embedding =
      this.#counts.some(Boolean) || this.conditions.parents.size > 0
        ? recipe(embedded, { source: this.sources, counts: this.#counts, levels: this.#levels })
        : recipe(unchanged, {});

    if (rows) {
      const points = rows.map((row) => this.locate(row, 'row'));
      this.#rows = new Map(points.map((point, i) => [this.key(point), rows[i]]));
      this.listed = [...new Map(points.map((point) => [this.key(point), point])).values()].filter((point) =>
        limits.allow(point),
      );
    } else if (this.axes.every(({ kind }) => kind !== 'real')) {
      const { points, whole } = this.enumerate(LISTED_POINTS);
      if (whole) this.listed = points;
    }
    this.size = this.listed?.length ?? this.axes.reduce((size, { count }) => size * count, 1);
  }

  get d(): number {
    return this.axes.length;
  }

  /** The coordinates of some of the parameters, with NaN for the others. */
  pin(params: unknown, name: string): Point {
    if (!isRecord(params)) throw invalidInput(`${name} is ${describe(params)}. Pass an object of parameters.`);
    const stranger = Object.keys(params).find((key) => !this.names.includes(key));
    if (stranger !== undefined) {
      throw invalidInput(`${name}.${stranger} is not in the space. Use only: ${this.names.join(', ')}.`);
    }
    return Float64Array.from(this.names, (key, j) => {
      const given = Object.hasOwn(params, key) && !(params[key] === undefined && this.conditions.isConditional(j));
      return given ? this.axes[j].toUnit(params[key], `${name}.${key}`) : Number.NaN;
    });
  }

  /** The point of a full set of parameters, which may lie between the rows of a table or break a constraint. */
  locate(params: unknown, name: string): Point {
    const point = this.pin(params, name);
    for (const j of this.conditions.order) {
      const [wanted, given] = [this.conditions.has(point, j), !Number.isNaN(point[j])];
      if (wanted && !given) throw invalidInput(`${name}.${this.names[j]} is missing. Give every parameter.`);
      if (given && !wanted)
        throw invalidInput(`${name}.${this.names[j]} is given, but its \`when\` does not hold. Leave it out.`);
      if (!wanted) point[j] = ABSENT;
    }
    return point;
  }

  /** Whether `locate` would accept them. */
  spans(params: unknown): boolean {
    try {
      return Boolean(this.locate(params, 'params'));
    } catch {
      return false;
    }
  }

  /** The point of parameters that are in the space. */
  encode(params: unknown, name: string): Point {
    const point = this.locate(params, name);
    const broken = this.constraints?.brokenBy(point) ?? -1;
    if (broken >= 0) throw invalidInput(`${name} is outside the space: it breaks constraints[${broken}]. Correct it.`);
    if (this.has(point)) return point;
    throw invalidInput(`${name} is outside the space: no row of the table has these values. Pass one of its rows.`);
  }

  /** False for a point between the rows of a table. */
  has(point: Point): boolean {
    return this.#rows?.has(this.key(point)) ?? true;
  }

  decode(point: Point): Settings {
    const row = this.#rows?.get(this.key(point));
    if (row) return structuredClone(row);
    return Object.fromEntries(
      this.names.flatMap((name, j) => (point[j] === ABSENT ? [] : [[name, this.axes[j].fromUnit(point[j])]])),
    );
  }

  /** Moves any point of the cube, in place, to the one that it stands for. */
  snap(point: Point): Point {
    const { axes, conditions } = this;
    for (const j of conditions.order) {
      point[j] = conditions.has(point, j) ? axes[j].snap(point[j] === ABSENT ? MIDDLE : point[j]) : ABSENT;
    }
    return point;
  }

  /** Equal for points that are the same trial: real parameters are told apart to a ten-millionth of their range. */
  key(point: Point): string {
    const tabled = Array.isArray(this.description);
    return point.map((u, j) => (this.axes[j].kind === 'real' && !tabled ? Math.round(u * 1e7) : u)).join();
  }

  /**
   * The first points that agree with `pinned`, with NaN for their other real coordinates: more than `most` of them, if
   * there are so many. `whole` says whether they are all.
   */
  enumerate(most: number, pinned?: Point): { points: Point[]; whole: boolean } {
    const { axes, conditions, constraints } = this;
    const [points, point] = [[] as Point[], new Float64Array(this.d).fill(Number.NaN)];
    let deadEnds = 0;
    const isEnough = (): boolean => points.length > most || deadEnds > DEAD_ENDS + most;
    const extend = (depth: number): void => {
      if (constraints && !constraints.allow(point)) return void deadEnds++;
      if (depth === point.length) return void points.push(point.slice());
      const j = conditions.order[depth];
      const pin = pinned?.[j] ?? Number.NaN;
      const only = conditions.has(point, j) ? pin : ABSENT;
      if (only === ABSENT && !Number.isNaN(pin)) return void deadEnds++;
      const varies = Number.isNaN(only) && axes[j].kind !== 'real';
      for (let i = 0; i < (varies ? axes[j].count : 1) && !isEnough(); i++) {
        point[j] = varies ? axes[j].level(i) : only;
        extend(depth + 1);
      }
      point[j] = Number.NaN;
    };
    extend(0);
    return { points, whole: !isEnough() };
  }

  /** The square of the distance between two points. Different choices are 1 apart, as are present and absent. */
  distance(a: Point, b: Point): number {
    let sum = 0;
    for (let j = 0; j < a.length; j++) {
      sum += this.axes[j].kind === 'choice' ? Number(a[j] !== b[j]) : Math.min(1, (a[j] - b[j]) ** 2);
    }
    return sum;
  }

  /** A surrogate's inputs [n, features]. */
  features(points: readonly Point[]): Shaped {
    const width = this.sources.length;
    const data = new Float64Array(points.length * width);
    for (const [i, point] of points.entries()) {
      for (let k = 0; k < width; k++) {
        const [u, count] = [point[this.sources[k]], this.#counts[k]];
        data[i * width + k] = count ? Number(Math.floor(u * count) === this.#levels[k]) : u === ABSENT ? MIDDLE : u;
      }
    }
    return { data, shape: [points.length, width] };
  }
}
