// The part of a space in which the next trial may lie, and points spread over it.

import { Stream } from '../data/stream.js';
import { invalidOption, MatheronError } from '../errors.js';
import type { Box } from '../optim/quasi-newton.js';
import { ABSENT } from './conditions.js';
import { Slice } from './slice.js';
import { sobol } from './sobol.js';
import type { Point, SearchSpace } from './space.js';

/** Trials that are under way at once differ by at least this fraction of a real parameter's range. */
export const SEPARATION = 1e-3;
/** A local candidate moves this many coordinates, on average, or all of fewer. */
const MOVED_COORDINATES = 20;
/** The least and greatest standard deviation of a local step, as fractions of the region's side. */
const STEPS = [0.003, 0.3];
/** Projections spent on rounding a point within the constraints: for one candidate of many, and as a last resort. */
const PATIENCE = { usual: 12, utmost: 2000 };
/** A last resort tries at least so many points. */
const LAST_RESORTS = 32;

/** Whether two points differ only in real parameters, and those by less than `distance`. */
export function areClose({ axes }: SearchSpace, a: Point, b: Point, distance: number): boolean {
  for (let j = 0; j < a.length; j++) {
    if (axes[j].kind === 'real' ? Math.abs(a[j] - b[j]) >= distance : a[j] !== b[j]) return false;
  }
  return true;
}

export function pointsOf(data: Float64Array, d: number): Point[] {
  return Array.from({ length: data.length / d }, (_, i) => data.subarray(i * d, (i + 1) * d));
}

export function isExhausted(error: unknown): boolean {
  return error instanceof MatheronError && error.code === 'SPACE_EXHAUSTED';
}

/** The points that are spoken for. */
export interface Taken {
  readonly tried?: readonly Point[];
  readonly pending?: readonly Point[];
  /** The coordinates that are given, and NaN for the others. */
  readonly pinned?: Point;
  /** Whether a listed space's points may be tried again once all have been. */
  readonly repeats?: boolean;
}

/** A box of the cube, less the points that are taken or break a constraint. A batch is built by taking more. */
export class Region implements Box {
  readonly space: SearchSpace;
  readonly lower: Float64Array;
  readonly upper: Float64Array;
  readonly tried: readonly Point[];
  /** Trials that are under way, and those of this batch so far. */
  readonly pending: Point[] = [];
  readonly repeats: boolean;
  readonly #pinned: Point;
  /** How often each point has been taken. */
  readonly #uses = new Map<string, number>();
  /** A point is free if it has been taken no more often than this. */
  #allowance = 0;

  constructor(space: SearchSpace, { tried = [], pending = [], pinned, repeats = false }: Taken = {}) {
    this.space = space;
    this.#pinned = pinned ?? new Float64Array(space.d).fill(Number.NaN);
    this.lower = this.#pinned.map((u) => (Number.isNaN(u) ? 0 : u));
    this.upper = this.#pinned.map((u) => (Number.isNaN(u) ? 1 : u));
    this.tried = tried;
    this.repeats = repeats;
    for (const point of tried) this.#use(point);
    for (const point of pending) this.take(point);
  }

  /** A copy with one more coordinate given. What it takes is not taken here. */
  given(j: number, u: number, pending: readonly Point[] = this.pending): Region {
    const pinned = this.#pinned.with(j, u);
    const copy = new Region(this.space, { tried: this.tried, pending, pinned, repeats: this.repeats });
    copy.confine(this);
    return copy;
  }

  isGiven(j: number): boolean {
    return !Number.isNaN(this.#pinned[j]);
  }

  /** Shrinks it to a box. Choices have no order, so they stay free. */
  confine({ lower, upper }: Box): void {
    for (const [j, { kind }] of this.space.axes.entries()) {
      if (kind !== 'choice' && !this.isGiven(j)) [this.lower[j], this.upper[j]] = [lower[j], upper[j]];
    }
  }

  take(point: Point): void {
    this.pending.push(point);
    this.#use(point);
  }

  isTaken(point: Point): boolean {
    return this.#usesOf(point) > 0;
  }

  /** Whether it is a point of the space with the given parameters, taken or not. */
  includes(point: Point): boolean {
    return this.#agrees(point) && this.space.has(point) && this.#allows(point);
  }

  isFree(point: Point): boolean {
    const { space } = this;
    if (this.#usesOf(point) > this.#allowance || !(space.listed || this.#allows(point))) return false;
    return space.size < Infinity || !this.pending.some((other) => areClose(space, point, other, SEPARATION));
  }

  /** The point with the given coordinates in place of its own. */
  withPins(point: Point): Point {
    const moved = point.map((u, j) => (this.isGiven(j) ? this.#pinned[j] : u));
    return this.space.conditions.parents.size > 0 ? this.space.snap(moved) : moved;
  }

  /** The bounds within which a gradient may move a point: its choices and its branch stay, and so may its integers. */
  boundsAt(point: Point, integers: 'free' | 'fixed'): Box {
    const { axes, conditions } = this.space;
    const stays = (j: number) =>
      axes[j].kind === 'choice' ||
      point[j] === ABSENT ||
      conditions.parents.has(j) ||
      (axes[j].kind === 'integer' && (integers === 'fixed' || (!axes[j].ruler && this.space.constraints)));
    const side = (bounds: Float64Array) => bounds.map((bound, j) => (stays(j) ? point[j] : bound));
    return { lower: side(this.lower), upper: side(this.upper) };
  }

  /** The point of the space that a point of the cube stands for, moved within `box` to meet the constraints. */
  admit(point: Point, box: Box = this, patience = PATIENCE.usual): Point | undefined {
    const { space } = this;
    if (this.#allows(space.snap(point))) return point;
    const moved = space.constraints && new Slice(space, point, box).round(point, patience);
    return moved && this.#allows(space.snap(moved)) ? moved : undefined;
  }

  /** The free points of a listed space: those inside the box, or failing that any. */
  remaining(): Point[] {
    const agreeing = (this.space.listed as Point[]).filter((point) => this.#agrees(point));
    if (this.repeats)
      this.#allowance = agreeing.reduce((least, point) => Math.min(least, this.#usesOf(point)), Infinity);
    const free = agreeing.filter((point) => this.isFree(point));
    if (free.length === 0) throw this.#exhausted();
    const inside = free.filter((point) =>
      point.every((u, j) => u === ABSENT || (u >= this.lower[j] && u <= this.upper[j])),
    );
    return inside.length > 0 ? inside : free;
  }

  /** Sobol points of the box, which may break constraints. */
  lattice(count: number, stream: Stream): Point[] {
    const { d } = this.space;
    return pointsOf(sobol(count, d, stream).data, d).map((point) => {
      for (let j = 0; j < d; j++) point[j] = this.lower[j] + point[j] * (this.upper[j] - this.lower[j]);
      return this.space.snap(point);
    });
  }

  /** Sobol points of the region, with a uniform sample for each that breaks a constraint. Some may be taken. */
  spread(count: number, stream: Stream): Point[] {
    const samplers = new Map<string, ReturnType<Slice['sampler']>>();
    const replace = (point: Point): Point | undefined => {
      const slice = new Slice(this.space, point, this);
      if (!samplers.has(slice.key)) samplers.set(slice.key, slice.sampler(stream));
      const sample = samplers.get(slice.key)?.(point);
      return sample && this.admit(sample);
    };
    const points = this.lattice(count, stream).flatMap((point) => (this.#allows(point) ? [point] : [replace(point)]));
    return this.#filled(points, stream);
  }

  /** Sobol points in a random subset of the coordinates, and `centre` in the rest. */
  spreadAbout(centre: Point, count: number, stream: Stream): Point[] {
    const from = this.withPins(centre);
    const points = this.spread(count, stream).map((point) => {
      const moves = this.#moves(stream);
      return this.admit(point.map((u, j) => (moves(j) ? u : from[j])));
    });
    return this.#filled(points, stream);
  }

  /** Random steps of many lengths from each of the centres in turn. */
  near(centres: readonly Point[], count: number, stream: Stream): Point[] {
    const { axes, d } = this.space;
    const points = pointsOf(new Float64Array(centres.length > 0 ? count * d : 0), d).map((point, i) => {
      const centre = centres[i % centres.length];
      const length = STEPS[0] * (STEPS[1] / STEPS[0]) ** stream.uniform();
      const moves = this.#moves(stream);
      for (let j = 0; j < d; j++) {
        let u = centre[j] === ABSENT ? stream.uniform() : centre[j];
        if (axes[j].kind === 'choice') u = stream.uniform() < length ? stream.uniform() : u;
        else if (moves(j)) u += length * (this.upper[j] - this.lower[j]) * stream.normal();
        point[j] = Math.min(Math.max(u, this.lower[j]), this.upper[j]);
      }
      return this.admit(point);
    });
    return points.filter((point) => point !== undefined);
  }

  /** The points that differ from this one in a single integer or choice, and in whatever must then follow. */
  neighbours(point: Point): Point[] {
    return this.space.axes.flatMap((axis, j) =>
      (point[j] === ABSENT ? [] : axis.neighbours(point[j]))
        .filter((u) => u !== point[j] && u >= this.lower[j] && u <= this.upper[j])
        .map((u) => this.admit(point.with(j, u), { lower: this.lower.with(j, u), upper: this.upper.with(j, u) }))
        .filter((moved) => moved !== undefined),
    );
  }

  /** The first free point of a list that is in order of preference, or failing that any free point. */
  firstFree(preferred: readonly Point[], stream: Stream): Point {
    const { space } = this;
    const found = preferred.find((point) => this.isFree(point));
    if (found) return found;
    if (space.listed) {
      const free = this.remaining();
      return preferred.find((point) => this.isFree(point)) ?? free[0];
    }
    // Of more distinct points than are taken, one is free.
    const whole = new Region(space, { pinned: this.#pinned });
    const { points } = space.enumerate(this.#uses.size + LAST_RESORTS, this.#pinned);
    for (const [i, partial] of [...points, ...whole.lattice(LAST_RESORTS, stream)].entries()) {
      const filled = partial.map((u) => (Number.isNaN(u) ? stream.uniform() : u));
      const point = whole.admit(filled, whole, i === points.length ? PATIENCE.utmost : PATIENCE.usual);
      if (point && !this.isTaken(point)) return point;
    }
    throw this.#exhausted();
  }

  #use(point: Point): void {
    const key = this.space.key(point);
    this.#uses.set(key, (this.#uses.get(key) ?? 0) + 1);
  }

  #usesOf(point: Point): number {
    return this.#uses.get(this.space.key(point)) ?? 0;
  }

  #agrees(point: Point): boolean {
    return this.#pinned.every((u, j) => Number.isNaN(u) || u === point[j]);
  }

  /** A given parameter must be present, and every constraint must hold. */
  #allows(point: Point): boolean {
    if (point.some((u, j) => u === ABSENT && this.isGiven(j))) return false;
    return this.space.constraints?.allow(point) ?? true;
  }

  /** The points, with others of them in any gaps, so that their count shares programs. */
  #filled(points: readonly (Point | undefined)[], stream: Stream): Point[] {
    const found = points.filter((point) => point !== undefined);
    if (found.length === 0 && points.length > 0) found.push(this.firstFree([], stream));
    return points.map((_, i) => found[i % found.length]);
  }

  #moves(stream: Stream): (coordinate: number) => boolean {
    const { d } = this.space;
    if (d <= MOVED_COORDINATES) return () => true;
    const certain = stream.below(d);
    return (j) => j === certain || stream.uniform() * d < MOVED_COORDINATES;
  }

  #exhausted(): MatheronError {
    const { listed } = this.space;
    const which = !this.#pinned.every(Number.isNaN)
      ? ' with the given parameters'
      : listed
        ? ` of ${listed.length}`
        : '';
    return new MatheronError(
      'SPACE_EXHAUSTED',
      `The space is exhausted: too few of its points${which} are allowed, and neither tried nor pending. ` +
        'Ask for fewer, or widen it.',
    );
  }
}

/** Refuses a space that its constraints leave empty. */
export function requireRoom(space: SearchSpace): void {
  try {
    if (space.constraints) new Region(space).firstFree([], new Stream());
  } catch (error) {
    if (!isExhausted(error)) throw error;
    throw invalidOption(
      'options.constraints leave the space empty: no point meets them all. Loosen one, or widen the space.',
    );
  }
}
