// Dominance, hypervolume, and the boxes that tile what a front leaves undominated. Inside, higher is better.

import { type ArrayInput, readPoints } from '../data/arrays.js';
import * as check from '../data/options.js';
import { isList } from '../data/options.js';
import { invalidOption } from '../errors.js';

/** Whether low or high values of an objective are good. */
export type Direction = 'minimize' | 'maximize';

/** The options of `paretoFront` and `hypervolume`. */
export interface ParetoOptions {
  /** One for every objective, or one for each. They are minimised by default. */
  direction?: Direction | readonly Direction[];
}

type Vector = readonly number[];

/** A box in the space of objectives. */
export interface Cell {
  readonly lower: Vector;
  /** May be infinite. */
  readonly upper: Vector;
}

const checkOne = check.oneOf('minimize', 'maximize');

export const checkDirection: check.Check<Direction | Direction[]> = (value, name) =>
  Array.isArray(value) && value.length > 0
    ? value.map((each, i) => checkOne(each, `${name}[${i}]`))
    : checkOne(value, name);

export const checkNumbers: check.Check<number[]> = (value, name) =>
  Array.from(check.expect<number[]>('a list of numbers', isList)(value, name), (x, i) =>
    check.finite(x, `${name}[${i}]`),
  );

export const signOf = (direction: Direction): number => (direction === 'maximize' ? 1 : -1);

const atLeast = (a: Vector, b: Vector): boolean => a.every((x, m) => x >= b[m]);

/** The items that no other matches in every objective and beats in one, in their order. */
export function undominated<T>(items: readonly T[], vectorOf: (item: T) => Vector): T[] {
  const vectors = items.map(vectorOf);
  // In falling lexicographic order, only an earlier vector can dominate.
  const order = [...vectors.keys()].sort((i, j) => vectors[j].reduce((found, x, m) => found || x - vectors[i][m], 0));
  const front: number[] = [];
  for (const i of order) {
    if (!front.some((j) => atLeast(vectors[j], vectors[i]) && !atLeast(vectors[i], vectors[j]))) front.push(i);
  }
  return front.sort((i, j) => i - j).map((i) => items[i]);
}

/** Slices along the last objective, from the top. Each has the front of the points above it, less that objective. */
function* slices(points: readonly Vector[], reference: Vector) {
  const last = reference.length - 1;
  const sorted = points.filter((p) => p.every((x, m) => x > reference[m])).sort((a, b) => b[last] - a[last]);
  let front: Vector[] = [];
  let top = Infinity;
  for (const point of [...sorted, reference]) {
    if (point[last] < top) yield { front, top, bottom: point[last] };
    const rest = point.slice(0, last);
    if (!front.some((other) => atLeast(other, rest))) front = [...front.filter((other) => !atLeast(rest, other)), rest];
    top = point[last];
  }
}

const highest = (points: readonly Vector[], from: number): number =>
  points.reduce((most, [x]) => Math.max(most, x), from);

/** The volume above the reference that the points dominate. */
export function dominatedVolume(points: readonly Vector[], reference: Vector): number {
  if (reference.length === 1) return highest(points, reference[0]) - reference[0];
  let volume = 0;
  for (const { front, top, bottom } of slices(points, reference)) {
    if (front.length > 0) volume += (top - bottom) * dominatedVolume(front, reference.slice(0, -1));
  }
  return volume;
}

/** Disjoint boxes that fill the undominated region above the reference. A box runs through as many slices as it can. */
export function undominatedCells(points: readonly Vector[], reference: Vector): Cell[] {
  if (reference.length === 1) return [{ lower: [highest(points, reference[0])], upper: [Infinity] }];
  const cells: Cell[] = [];
  let open = new Map<string, { lower: number[]; upper: number[] }>();
  for (const { front, top, bottom } of slices(points, reference)) {
    const above = open;
    open = new Map();
    for (const { lower, upper } of undominatedCells(front, reference.slice(0, -1))) {
      const key = `${lower} ${upper}`;
      const cell = above.get(key) ?? { lower: [...lower, bottom], upper: [...upper, top] };
      cell.lower[lower.length] = bottom;
      if (!above.has(key)) cells.push(cell);
      open.set(key, cell);
    }
  }
  return cells;
}

/** Checks that a list has an entry for each objective. */
export function forEachObjective<T>(list: readonly T[], count: number, name: string): readonly T[] {
  if (list.length === count) return list;
  throw invalidOption(`${name} has ${list.length} entries, but there are ${count} objectives. Give one for each.`);
}

function readVectors(values: ArrayInput, options: unknown, width?: number): { vectors: Vector[]; signs: Vector } {
  const { direction = 'minimize' } = check.options({ direction: checkDirection })(options, 'options');
  const none = Array.isArray(values) && values.length === 0;
  const { data, shape } = none ? { data: [], shape: [0, width] } : readPoints(values, 'values', width);
  const [rows = 0, count = Array.isArray(direction) ? direction.length : 0] = shape;
  const each = Array.isArray(direction) ? direction : new Array<Direction>(count).fill(direction);
  const signs = forEachObjective(each, count, 'options.direction').map(signOf);
  return { vectors: Array.from({ length: rows }, (_, i) => signs.map((sign, m) => sign * data[i * count + m])), signs };
}

/** The positions of the rows of `values` [n, objectives] that no other row dominates. */
export function paretoFront(values: ArrayInput, options?: ParetoOptions): number[] {
  const { vectors } = readVectors(values, options);
  return undominated([...vectors.keys()], (i) => vectors[i]);
}

/** The exact volume of what the rows of `values` [n, objectives] dominate and what dominates `reference`. */
export function hypervolume(values: ArrayInput, reference: readonly number[], options?: ParetoOptions): number {
  const corner = checkNumbers(reference, 'reference');
  if (corner.length === 0) throw invalidOption('reference is empty. Give a value for each objective.');
  const { vectors, signs } = readVectors(values, options, corner.length);
  return dominatedVolume(
    vectors,
    corner.map((x, m) => x * signs[m]),
  );
}
