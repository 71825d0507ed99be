// Trials that are spread evenly, with no model.

import type { Stream } from '../data/stream.js';
import { atTop, takeAtLevel } from './acquisitions/multi-fidelity.js';
import type { Ladder } from './fidelity.js';
import type { Region } from './region.js';
import type { Point } from './space.js';

/** Further points, for when some are taken already. */
const SPARES = 8;

/** Which points of a design to take. */
export interface Stretch {
  /** How many are spent. */
  readonly used: number;
  readonly count: number;
  /** The one that is the middle of the ranges. */
  readonly middleAt: number;
  readonly stream: Stream;
  readonly ladder?: Ladder;
}

/**
 * Takes the next points of a Sobol sequence. One is the middle of the ranges, which tend to be drawn about a good guess,
 * and which Sobol points avoid in many dimensions. A table gives its nearest rows.
 */
export function takeDesign(region: Region, { used, count, middleAt, stream, ladder }: Stretch): void {
  if (count === 0) return;
  const { space } = region;
  const current = (): Region => (ladder ? atTop(region, ladder) : region);
  const box = current();
  const middle = (point: Point): Point =>
    box.admit(point.map((u, j) => (space.axes[j].kind === 'choice' ? u : (box.lower[j] + box.upper[j]) / 2))) ?? point;
  const sequence = space.listed ? box.lattice(used + count, stream) : box.spread(used + 2 * count + SPARES, stream);
  const design = sequence.map((point, i) => (i === middleAt ? middle(point) : point)).slice(used);
  for (let i = 0; i < count; i++) {
    const nearest = (a: Point, b: Point) => (space.distance(b, design[i]) < space.distance(a, design[i]) ? b : a);
    const point = space.listed ? current().remaining().reduce(nearest) : current().firstFree(design.slice(i), stream);
    if (ladder) takeAtLevel(region, ladder, point);
    else region.take(point);
  }
}
