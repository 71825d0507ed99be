// Maps from the user's values to a surrogate's, where higher is better and the spread is about 1.

import { meanOf, spreadAbout } from '../../data/statistics.js';

/** A monotone map and its inverse. */
export interface Scale {
  forward(value: number): number;
  inverse(utility: number): number;
}

/** Among the poorer half, no value is left more than this many times as far from the best as the one before. */
const WIDEST_GAP = 30;
/** Compression starts at this many times the distance from the best value to the third quartile. */
const FENCE = 4;

export function quantile(values: ArrayLike<number>, p: number): number {
  return Float64Array.from(values).sort()[Math.floor(p * (values.length - 1))];
}

/** The mean and the standard deviation, which for constant values is taken to be 1. */
export function momentsOf(values: Float64Array): { centre: number; spread: number } {
  const centre = meanOf(values);
  return { centre, spread: spreadAbout(values, centre) || 1 };
}

/** `sign` is 1 if high values are good. `spread` is the size of the new unit. */
export function linearScale(values: Float64Array, sign: number, spread = momentsOf(values).spread): Scale {
  const centre = meanOf(values);
  return { forward: (value) => (sign * (value - centre)) / spread, inverse: (z) => centre + sign * z * spread };
}

/** Linear over the bulk of the values, and logarithmic in those that are far worse. */
export function fencedScale(values: Float64Array, sign: number, spread?: number): Scale {
  const costs = values.map((value) => -sign * value);
  const best = quantile(costs, 0);
  const width = Math.max(quantile(costs, 0.75) - best, spread ?? 0);
  if (!(width > 0)) return linearScale(values, sign, spread);
  const fence = best + FENCE * width;
  const beyond = (cost: number, f: (x: number) => number) =>
    cost > fence ? fence + width * f((cost - fence) / width) : cost;
  const linear = linearScale(
    costs.map((cost) => beyond(cost, Math.log1p)),
    -1,
    spread,
  );
  return {
    forward: (value) => linear.forward(beyond(-sign * value, Math.log1p)),
    inverse: (z) => -sign * beyond(linear.inverse(z), Math.expm1),
  };
}

/** Linear between the pairs (from[i], to[i]), and constant beyond them. */
function interpolation(from: Float64Array, to: Float64Array): (x: number) => number {
  const order = [...from.keys()].sort((i, j) => from[i] - from[j]);
  return (x) => {
    const above = order.findIndex((i) => from[i] > x);
    if (above <= 0) return to[order.at(above) as number];
    const [i, j] = [order[above - 1], order[above]];
    return to[i] + ((x - from[i]) / (from[j] - from[i])) * (to[j] - to[i]);
  };
}

/** Any monotone map, from where it sends the values. */
export function scaleThrough(values: Float64Array, utilities: Float64Array): Scale {
  return { forward: interpolation(values, utilities), inverse: interpolation(utilities, values) };
}

/** How far each value falls short of the best, in standard deviations, with cliffs such as a penalty of 1e30 lowered. */
export function shortfalls(values: Float64Array, sign: number): Float64Array {
  // Halving keeps the differences finite.
  const costs = values.map((value) => (-sign * value) / 2);
  const order = [...costs.keys()].sort((i, j) => costs[i] - costs[j]);
  const gaps = costs.map((cost) => cost - costs[order[0]]);
  const lowered = gaps.slice();
  for (let k = Math.max(3, Math.ceil(order.length / 2)); k < order.length; k++) {
    const [i, before] = [order[k], order[k - 1]];
    if (gaps[before] > 0) lowered[i] = lowered[before] * Math.min(gaps[i] / gaps[before], WIDEST_GAP);
  }
  const { spread } = momentsOf(lowered);
  return lowered.map((gap) => gap / spread);
}

/** Each value's mid-rank, as a probability. */
export function ranksOf(values: Float64Array, sign: number): Float64Array {
  const below = (value: number) =>
    values.reduce((count, other) => count + (1 + Math.sign(sign * (value - other))) / 2, 0);
  return values.map((value) => below(value) / values.length);
}

/** The typical size of a constraint. */
export function sizeOfConstraint(values: Float64Array): number {
  const sizes = values.map(Math.abs);
  return quantile(sizes, 0.5) || quantile(sizes, 1) || 1;
}

/** Keeps a constraint's sign. `bilog` stretches the boundary, sign(c)·ln(1 + |c|); `auto` only tames the tails. */
export function scaledConstraint(values: Float64Array, transform: 'auto' | 'none' | 'bilog'): Float64Array {
  const size = sizeOfConstraint(values);
  const maps = {
    none: (c: number) => c,
    auto: (c: number) => 8 * Math.asinh(c / 8),
    bilog: (c: number) => Math.sign(c) * Math.log1p(Math.abs(c)),
  };
  return values.map((c) => maps[transform](c / size));
}
