// The part of a space in which the next trial may lie, and points spread over it.

import type { Stream } from '../data/stream.js';
import { MatheronError } from '../errors.js';
import type { Box } from '../optim/quasi-newton.js';
import { sobol } from './sobol.js';
import type { Point, SearchSpace } from './space.js';

/** Trials that are under way at once differ by at least this fraction of a real parameter's range. */
export const SEPARATION = 1e-3;
/** A local candidate moves this many coordinates, on average, or all of fewer. */
const MOVED_COORDINATES = 20;
/** The least and greatest standard deviation of a local step, as fractions of the region's side. */
const STEPS = [0.003, 0.3];

/** Whether two points differ only in real parameters, and those by less than `distance`. */
export function areClose({ axes }: SearchSpace, a: Point, b: Point, distance: number): boolean {
  return a.every((u, j) => (axes[j].kind === 'real' ? Math.abs(u - b[j]) < distance : u === b[j]));
}

export function pointsOf(data: Float64Array, d: number): Point[] {
  return Array.from({ length: data.length / d }, (_, i) => data.subarray(i * d, (i + 1) * d));
}

/** A box of the cube, less the points that are taken. A batch is built by taking more. */
export class Region implements Box {
  readonly space: SearchSpace;
  readonly lower: Float64Array;
  readonly upper: Float64Array;
  /** Trials that are under way, and those of this batch so far. */
  readonly pending: Point[];
  readonly #pinned: Point;
  readonly #taken: Set<string>;

  /** `pinned` has the coordinates that are given, and NaN for the others. */
  constructor(space: SearchSpace, tried: readonly Point[], pending: readonly Point[], pinned: Point) {
    this.space = space;
    this.lower = pinned.map((u) => (Number.isNaN(u) ? 0 : u));
    this.upper = pinned.map((u) => (Number.isNaN(u) ? 1 : u));
    this.pending = [...pending];
    this.#pinned = pinned;
    this.#taken = new Set([...tried, ...pending].map((point) => space.key(point)));
  }

  /** Shrinks it to a box. Choices have no order, so they stay free. */
  confine({ lower, upper }: Box): void {
    for (const [j, { kind }] of this.space.axes.entries()) {
      if (kind !== 'choice' && Number.isNaN(this.#pinned[j])) [this.lower[j], this.upper[j]] = [lower[j], upper[j]];
    }
  }

  take(point: Point): void {
    this.pending.push(point);
    this.#taken.add(this.space.key(point));
  }

  isFree(point: Point): boolean {
    const { space } = this;
    if (this.#taken.has(space.key(point))) return false;
    return space.size < Infinity || !this.pending.some((other) => areClose(space, point, other, SEPARATION));
  }

  /** The point with the given coordinates in place of its own. */
  withPins(point: Point): Point {
    return point.map((u, j) => (Number.isNaN(this.#pinned[j]) ? u : this.#pinned[j]));
  }

  /** The bounds within which a gradient may move a point: its choices stay, and so may its integers. */
  boundsAt(point: Point, integers: 'free' | 'fixed'): Box {
    const { axes } = this.space;
    const stays = (j: number) => axes[j].kind === 'choice' || (axes[j].kind === 'integer' && integers === 'fixed');
    const side = (bounds: Float64Array) => bounds.map((bound, j) => (stays(j) ? point[j] : bound));
    return { lower: side(this.lower), upper: side(this.upper) };
  }

  /** The free points of a listed space: those inside the box, or failing that any. */
  remaining(): Point[] {
    const agrees = (point: Point) => point.every((u, j) => Number.isNaN(this.#pinned[j]) || u === this.#pinned[j]);
    const free = (this.space.listed as Point[]).filter((point) => agrees(point) && this.isFree(point));
    if (free.length === 0) throw this.#exhausted();
    const inside = free.filter((point) => point.every((u, j) => u >= this.lower[j] && u <= this.upper[j]));
    return inside.length > 0 ? inside : free;
  }

  /** Sobol points of the region. Some may be taken. */
  spread(count: number, stream: Stream): Point[] {
    const { d } = this.space;
    return pointsOf(sobol(count, d, stream).data, d).map((point) => {
      for (let j = 0; j < d; j++) point[j] = this.lower[j] + point[j] * (this.upper[j] - this.lower[j]);
      return this.space.snap(point);
    });
  }

  /** Sobol points in a random subset of the coordinates, and `centre` in the rest. */
  spreadAbout(centre: Point, count: number, stream: Stream): Point[] {
    const from = this.withPins(centre);
    return this.spread(count, stream).map((point) => {
      const moves = this.#moves(stream);
      for (let j = 0; j < point.length; j++) if (!moves(j)) point[j] = from[j];
      return point;
    });
  }

  /** Random steps of many lengths from each of the centres in turn. */
  near(centres: readonly Point[], count: number, stream: Stream): Point[] {
    const { axes, d } = this.space;
    return pointsOf(new Float64Array(centres.length > 0 ? count * d : 0), d).map((point, i) => {
      const centre = centres[i % centres.length];
      const length = STEPS[0] * (STEPS[1] / STEPS[0]) ** stream.uniform();
      const moves = this.#moves(stream);
      for (let j = 0; j < d; j++) {
        let u = centre[j];
        if (axes[j].kind === 'choice') u = stream.uniform() < length ? stream.uniform() : u;
        else if (moves(j)) u += length * (this.upper[j] - this.lower[j]) * stream.normal();
        point[j] = Math.min(Math.max(u, this.lower[j]), this.upper[j]);
      }
      return this.space.snap(point);
    });
  }

  /** The points that differ from this one in a single integer or choice. */
  neighbours(point: Point): Point[] {
    return this.space.axes.flatMap((axis, j) =>
      axis
        .neighbours(point[j])
        .filter((u) => u !== point[j] && u >= this.lower[j] && u <= this.upper[j])
        .map((u) => point.with(j, u)),
    );
  }

  /** The first free point of a list that is in order of preference, or failing that any free point. */
  firstFree(preferred: readonly Point[], stream: Stream): Point {
    const { space } = this;
    const found = preferred.find((point) => this.isFree(point));
    if (found) return found;
    if (space.listed) return this.remaining()[0];
    const size = space.axes.reduce((all, { count }, j) => (Number.isNaN(this.#pinned[j]) ? all * count : all), 1);
    // Of more distinct points than are taken, one is free.
    for (let i = 0; i < Math.min(size, this.#taken.size + 1); i++) {
      const point =
        size < Infinity
          ? space.pointAt(i, this.#pinned)
          : space.snap(this.withPins(this.lower.map(() => stream.uniform())));
      if (!this.#taken.has(space.key(point))) return point;
    }
    throw this.#exhausted();
  }

  #moves(stream: Stream): (coordinate: number) => boolean {
    const { d } = this.space;
    if (d <= MOVED_COORDINATES) return () => true;
    const certain = stream.below(d);
    return (j) => j === certain || stream.uniform() * d < MOVED_COORDINATES;
  }

  #exhausted(): MatheronError {
    const which = this.#pinned.every(Number.isNaN) ? `of ${this.space.size}` : 'with the given parameters';
    return new MatheronError(
      'SPACE_EXHAUSTED',
      `The space is exhausted: too few of its points ${which} are neither tried nor pending. Ask for fewer, or widen it.`,
    );
  }
}
