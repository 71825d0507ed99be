// Points that run along a column or over a map, with the other columns at typical values.

import type { Shaped } from '../data/arrays.js';
import { meanOf } from '../data/statistics.js';
import { medianAmong } from './dataset.js';
import { type Input, pointsOf, valuesOf } from './inputs.js';

export type Extent = readonly [low: number, high: number];

/** A column's categories, the commonest first. */
export function commonest(values: Float64Array): number[] {
  const tally = new Map<number, number>();
  for (const k of values) if (k >= 0) tally.set(k, (tally.get(k) ?? 0) + 1);
  return [...tally].sort(([, a], [, b]) => b - a).map(([k]) => k);
}

/** Each input's median or commonest category. */
export function typicalValues(inputs: readonly Input[], points: Shaped): number[] {
  return inputs.map((input) =>
    input.kind === 'category' ? commonest(valuesOf(points, input))[0] : medianAmong(valuesOf(points, input)),
  );
}

/** Copies of the typical row, in which some inputs take each of their values in turn. */
export function sweep(inputs: readonly Input[], points: Shaped, varied: ReadonlyMap<Input, ArrayLike<number>>): Shaped {
  const [{ length }] = varied.values();
  const columns = typicalValues(inputs, points).map((typical, j) =>
    Float64Array.from(varied.get(inputs[j]) ?? new Float64Array(length).fill(typical)),
  );
  return pointsOf(inputs, columns, false);
}

/** Longitudes that do not jump by a turn among themselves: as they are, unless they cross where the turn begins. */
export function unwrapped(longitudes: Float64Array): Float64Array {
  const [cos, sin] = [Math.cos, Math.sin].map((wave) =>
    meanOf(longitudes.map((degrees) => wave((degrees * Math.PI) / 180))),
  );
  const centre = (Math.atan2(sin, cos) * 180) / Math.PI;
  const near = longitudes.map((degrees) => degrees - 360 * Math.round((degrees - centre) / 360));
  const lengthOf = (values: Float64Array) =>
    values.reduce((a, b) => Math.max(a, b)) - values.reduce((a, b) => Math.min(a, b));
  return lengthOf(near) < 0.8 * lengthOf(longitudes) ? near : longitudes;
}

/** The two inputs that a map runs along: a location, or else a model's only two measures. */
export function axesOf(inputs: readonly Input[], location: readonly string[] = []): Input[] | undefined {
  const measures = inputs.filter(({ kind }) => kind === 'number');
  const axes =
    location.length > 0 ? location.flatMap((name) => measures.filter((input) => input.name === name)) : measures;
  return axes.length === 2 ? axes : undefined;
}

/** The coordinates of a grid's nodes, row by row, with a node at each end of an axis. */
export function gridOver(extents: readonly Extent[], [across, up]: readonly number[]): Float64Array[] {
  return extents.map(([low, high], axis) =>
    new Float64Array(across * up).map((_, i) => {
      const along = axis ? Math.floor(i / across) / (up - 1) : (i % across) / (across - 1);
      return Number((low + (high - low) * along).toPrecision(12));
    }),
  );
}
