// The values that a point's numbers may take under linear constraints, while its choices and its branch stay.

import type { Stream } from '../data/stream.js';
import type { Box } from '../optim/quasi-newton.js';
import { along, dot } from '../optim/vectors.js';
import type { Ruler } from './axes.js';
import { ABSENT } from './conditions.js';
import { ROUND_OFF, type Row } from './constraints.js';
import { type Halfspace, nearestToOrigin } from './polytope.js';
import type { Point, SearchSpace } from './space.js';

/** Real values stay this far inside an inequality, as a fraction of its size, so that it holds however it is summed. */
const MARGIN = 20 * ROUND_OFF;
/** Steps of a random walk between two samples, for each variable. */
const STRIDE = 3;

/** A row over the variables, with the other parameters' terms moved into its bounds. */
type Limit = Pick<Row, 'min' | 'max' | 'size'> & { readonly weights: Float64Array };

/** A polytope of values, in the user's units. */
export class Slice {
  /** Equal for points that have the same slice of a box. */
  readonly key: string;
  /** The parameters that may move. */
  readonly #variables: readonly number[];
  readonly #rulers: readonly Ruler[];
  readonly #bounds: Box;
  readonly #limits: readonly Limit[];

  constructor({ axes, conditions, constraints }: SearchSpace, point: Point, box: Box) {
    const rows = constraints?.rows ?? [];
    const involved = [...new Set(rows.flatMap(({ terms }) => terms.map(({ j }) => j)))];
    const moves = (j: number) =>
      axes[j].ruler &&
      point[j] !== ABSENT &&
      !conditions.parents.has(j) &&
      box.lower[j] < box.upper[j] &&
      axes[j].count > 1;
    const variables = involved.filter(moves);
    const side = (bounds: Float64Array) => Float64Array.from(variables, (j) => axes[j].fromUnit(bounds[j]) as number);
    this.key = involved.map((j) => (moves(j) ? '' : point[j])).join();
    this.#variables = variables;
    this.#rulers = variables.map((j) => axes[j].ruler as Ruler);
    this.#bounds = { lower: side(box.lower), upper: side(box.upper) };
    this.#limits = rows.flatMap(({ terms, min, max, size }) => {
      const weights = new Float64Array(variables.length);
      let held = 0;
      for (const { j, weight } of terms) {
        if (moves(j)) weights[variables.indexOf(j)] = weight;
        else if (point[j] !== ABSENT) held += weight * (axes[j].fromUnit(point[j]) as number);
      }
      return weights.some(Boolean) ? [{ weights, min: min - held, max: max - held, size }] : [];
    });
  }

  /** The nearest point of the slice, with integers and steps relaxed. `clipped` is the nearest of the box. */
  project(point: Point, clipped: Point): Point | undefined {
    const inside = this.#valuesOf(clipped);
    const units = inside.map((x, k) => this.#rulers[k].slope(x));
    const from = inside.map((x, k) => x + units[k] * (point[this.#variables[k]] - clipped[this.#variables[k]]));
    const values = this.#nearest(from, this.#bounds, units);
    return values && this.#pointOf(values, clipped);
  }

  /** The same, on their grids: depth-first branch and bound, which gives up after so many projections. */
  round(point: Point, patience: number): Point | undefined {
    const from = this.#valuesOf(point);
    const boxes = [this.#bounds];
    for (let left = patience + this.#variables.length; left > 0 && boxes.length > 0; left--) {
      const { lower, upper } = boxes.pop() as Box;
      const values = this.#nearest(from, { lower, upper });
      if (!values) continue;
      const k = this.#rulers.findIndex(({ around }, i) => around?.(values[i]).length === 2);
      if (k < 0) return this.#pointOf(values, point);
      const [below, above] = this.#rulers[k].around?.(values[k]) ?? [];
      const halves = [
        { lower, upper: upper.with(k, below) },
        { lower: lower.with(k, above), upper },
      ];
      boxes.push(...(values[k] - below < above - values[k] ? halves.reverse() : halves));
    }
    return undefined;
  }

  /**
   * Gives a function that moves a point to the next of a series of uniform samples, by hit and run. Each direction joins
   * two corners, so it keeps any equality and suits a thin shape.
   */
  sampler(stream: Stream): ((point: Point) => Point) | undefined {
    const { lower, upper } = this.#bounds;
    const n = lower.length;
    const widths = along(upper, lower, -1).map((width, k) => width || this.#rulers[k].slope(lower[k]));
    const corners = Array.from({ length: 4 * n }, (_, i) => {
      const towards = widths.map(
        (width, k) => (i < 2 * n ? Number(k === i >> 1) * (i % 2 ? 1 : -1) : stream.normal()) * width,
      );
      return this.#nearest(along(lower, towards, 10), this.#bounds, widths);
    }).filter((corner) => corner !== undefined);
    if (corners.length === 0) return undefined;
    let values: Float64Array = corners.reduce<Float64Array>(
      (mean, corner) => along(mean, corner, 1 / corners.length),
      new Float64Array(n),
    );

    const walk = (): void => {
      const direction = along(corners[stream.below(corners.length)], corners[stream.below(corners.length)], -1);
      let [back, ahead] = [-Infinity, Infinity];
      const confine = (at: number, rate: number, min: number, max: number, size: number): void => {
        if (Math.abs(rate) <= 1e3 * MARGIN * size) return;
        const ends = [(min - at) / rate, (max - at) / rate];
        [back, ahead] = [Math.max(back, Math.min(...ends)), Math.min(ahead, Math.max(...ends))];
      };
      for (let k = 0; k < n; k++) confine(values[k], direction[k], lower[k], upper[k], widths[k]);
      for (const { weights, min, max, size } of this.#limits) {
        confine(dot(weights, values), dot(weights, direction), min, max, size);
      }
      if (back < ahead && ahead - back < Infinity)
        values = along(values, direction, back + stream.uniform() * (ahead - back));
    };
    return (point) => {
      for (let step = 0; step < STRIDE * n; step++) walk();
      return this.#pointOf(values, point);
    };
  }

  #valuesOf(point: Point): Float64Array {
    return Float64Array.from(this.#variables, (j, k) => this.#rulers[k].valueAt(point[j]));
  }

  #pointOf(values: Float64Array, rest: Point): Point {
    const point = rest.slice();
    for (const [k, j] of this.#variables.entries()) point[j] = this.#rulers[k].placeOf(values[k]);
    return point;
  }

  /** Distance is in `units` of each variable: by default those of the cube, which on a log scale depend on the place. */
  #nearest(
    from: Float64Array,
    { lower, upper }: Box,
    units: Float64Array = from.map((x, k) => this.#rulers[k].slope(x)),
  ) {
    const n = from.length;
    const sides = (weights: Float64Array, min: number, max: number, size: number, margin = 0): Halfspace[] => {
      const scaled = weights.map((weight, k) => weight * units[k]);
      const [length, at] = [Math.hypot(...scaled), dot(weights, from)];
      const tolerance = (ROUND_OFF * Math.max(size, Math.abs(at))) / length;
      return [
        { normal: scaled.map((x) => x / length), offset: (min + margin - at) / length, tolerance },
        { normal: scaled.map((x) => -x / length), offset: (at - max + margin) / length, tolerance },
      ].filter(({ offset }) => offset > -Infinity);
    };
    const sizeOf = (k: number): number => Math.max(-lower[k], upper[k], Math.abs(from[k]));
    const box = Array.from(from, (_, k) =>
      sides(new Float64Array(n).fill(1, k, k + 1), lower[k], upper[k], sizeOf(k)),
    ).flat();
    const within = (margin: number) => {
      const rows = this.#limits.flatMap(({ weights, min, max, size }) => {
        const real = weights.some((weight, k) => weight !== 0 && !this.#rulers[k].around);
        return sides(weights, min, max, size, real && min < max ? margin * size : 0);
      });
      return nearestToOrigin([...rows, ...box], n);
    };
    // A polytope with no inside has no room for the margin.
    return (within(MARGIN) ?? within(0))?.map((move, k) => {
      const [value, slack] = [from[k] + move * units[k], ROUND_OFF * sizeOf(k)];
      return value <= lower[k] + slack ? lower[k] : value >= upper[k] - slack ? upper[k] : value;
    });
  }
}
