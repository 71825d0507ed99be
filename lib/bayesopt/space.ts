// What is searched: parameters as points of the unit cube, and those points as a surrogate's inputs.

import type { Shaped } from '../data/arrays.js';
import { isRecord } from '../data/options.js';
import { describe, invalidInput, invalidOption } from '../errors.js';
import { type Recipe, recipe } from '../optim/recipe.js';
import { where } from '../tensor/primitives/elementwise.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Axis, axisOfColumn, type Choice, type Choices, isChoice, type NumericRange, readAxis } from './axes.js';

/** Parameters by name, or a table of candidates whose rows all have the same names. */
export type Space = Readonly<Record<string, NumericRange | Choices>> | readonly object[];

/** The type of a space's points. */
export type Params<S extends Space = Space> = S extends readonly (infer Row)[]
  ? Row
  : { -readonly [Name in keyof S]: S[Name] extends { readonly choices: readonly (infer Value)[] } ? Value : number };

/** Parameters, whatever the space. */
export type Settings = Record<string, Choice>;

/** A coordinate for each parameter. */
export type Point = Float64Array;

/** A discrete space with at most this many points is searched as a table. */
const LISTED_POINTS = 2048;
const MAX_FEATURES = 4096;

const unchanged = () => (x: Tensor) => x;

function oneHot({ source, counts, levels }: Record<'source' | 'counts' | 'levels', Tensor>) {
  return (x: Tensor): Tensor => {
    const copies = x.take(source, -1);
    return where(counts, copies.mul(counts).floor().equal(levels), copies);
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
  /** How many points there are. */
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

  constructor(given: unknown) {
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

    const features = this.axes.flatMap(({ kind, count }, j) =>
      kind === 'choice' ? Array.from({ length: count }, (_, level) => [j, count, level]) : [[j, 0, 0]],
    );
    if (features.length > MAX_FEATURES) {
      throw invalidOption(`options.space has ${features.length} numbers and choices; the limit is ${MAX_FEATURES}.`);
    }
    this.sources = Int32Array.from(features, ([source]) => source);
    this.#counts = Float64Array.from(features, ([, count]) => count);
    this.#levels = Float64Array.from(features, ([, , level]) => level);
    this.embedding = this.#counts.some(Boolean)
      ? recipe(oneHot, { source: this.sources, counts: this.#counts, levels: this.#levels })
      : recipe(unchanged, {});

    if (rows) {
      const points = rows.map((row) => this.locate(row, 'row'));
      this.#rows = new Map(points.map((point, i) => [this.key(point), rows[i]]));
      this.listed = [...new Map(points.map((point) => [this.key(point), point])).values()];
    }
    this.size = this.listed?.length ?? this.axes.reduce((size, { count }) => size * count, 1);
    if (this.size <= LISTED_POINTS) this.listed ??= Array.from({ length: this.size }, (_, i) => this.pointAt(i));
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
    return Float64Array.from(this.names, (key, j) =>
      Object.hasOwn(params, key) ? this.axes[j].toUnit(params[key], `${name}.${key}`) : Number.NaN,
    );
  }

  /** The point of a full set of parameters, which may lie between the rows of a table. */
  locate(params: unknown, name: string): Point {
    const point = this.pin(params, name);
    const missing = point.findIndex(Number.isNaN);
    if (missing >= 0) throw invalidInput(`${name}.${this.names[missing]} is missing. Give every parameter.`);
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
    return Object.fromEntries(this.names.map((name, j) => [name, this.axes[j].fromUnit(point[j])]));
  }

  /** Moves any point of the cube, in place, to the one that it stands for. */
  snap(point: Point): Point {
    for (let j = 0; j < point.length; j++) point[j] = this.axes[j].snap(point[j]);
    return point;
  }

  /** Equal for points that are the same trial: real parameters are told apart to a ten-millionth of their range. */
  key(point: Point): string {
    const tabled = Array.isArray(this.description);
    return point.map((u, j) => (this.axes[j].kind === 'real' && !tabled ? Math.round(u * 1e7) : u)).join();
  }

  /** The i-th point of a discrete space, among those that agree with `pinned`. */
  pointAt(i: number, pinned?: Point): Point {
    let rest = i;
    return Float64Array.from(this.axes, ({ count, level }, j) => {
      if (pinned && !Number.isNaN(pinned[j])) return pinned[j];
      const digit = rest % count;
      rest = (rest - digit) / count;
      return level(digit);
    });
  }

  /** A surrogate's inputs [n, features]. */
  features(points: readonly Point[]): Shaped {
    const width = this.sources.length;
    const data = new Float64Array(points.length * width);
    for (const [i, point] of points.entries()) {
      for (let k = 0; k < width; k++) {
        const [u, count] = [point[this.sources[k]], this.#counts[k]];
        data[i * width + k] = count ? Number(Math.floor(u * count) === this.#levels[k]) : u;
      }
    }
    return { data, shape: [points.length, width] };
  }
}
