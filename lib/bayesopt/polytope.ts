// The point of a polytope that is nearest the origin, by the dual active-set method of Goldfarb and Idnani, "A
// numerically stable dual method for solving strictly convex quadratic programs". It also proves a polytope empty.

import { along, dot } from '../optim/vectors.js';

/** The points x with normal·x ≥ offset - tolerance. The normal has length 1. */
export interface Halfspace {
  readonly normal: Float64Array;
  readonly offset: number;
  readonly tolerance: number;
}

/** A normal whose part outside the span of the active ones is shorter than this depends on them. */
const DEPENDENT = 1e-11;

/** An active halfspace, with its multiplier and its columns of the QR factors of the active normals. */
interface Active {
  readonly side: Halfspace;
  multiplier: number;
  q: Float64Array;
  r: Float64Array;
}

/** normal = rest + Qr, by Gram and Schmidt's method, twice over. */
function split(normal: Float64Array, active: readonly Active[]): { rest: Float64Array; r: Float64Array } {
  const [rest, r] = [normal.slice(), new Float64Array(active.length + 1)];
  for (let k = 0; k < 2 * active.length; k++) {
    const { q } = active[k % active.length];
    const share = dot(q, rest);
    r[k % active.length] += share;
    for (let j = 0; j < rest.length; j++) rest[j] -= share * q[j];
  }
  r[active.length] = Math.sqrt(dot(rest, rest));
  return { rest, r };
}

function activate(active: Active[], side: Halfspace, multiplier: number): void {
  const { rest, r } = split(side.normal, active);
  active.push({ side, multiplier, r, q: rest.map((x) => x / r[active.length]) });
}

/** Undefined if the halfspaces have no point in common. */
export function nearestToOrigin(sides: readonly Halfspace[], dimensions: number): Float64Array | undefined {
  let x: Float64Array = new Float64Array(dimensions);
  const active: Active[] = [];
  const shortfall = ({ normal, offset }: Halfspace): number => offset - dot(normal, x);
  // The method is finite. The limit guards against round-off.
  for (let round = 0; round < 10 * sides.length + 10; round++) {
    const excesses = sides.map((side) => shortfall(side) - side.tolerance);
    for (const { side } of active) excesses[sides.indexOf(side)] = 0;
    const worst = Math.max(0, ...excesses);
    if (worst === 0) return x;
    const entering = sides[excesses.indexOf(worst)];

    for (let multiplier = 0; ; ) {
      const { rest, r } = split(entering.normal, active);
      const length = r[active.length];
      // Back substitution turns r into the rates at which the active multipliers fall.
      for (let k = active.length - 1; k >= 0; k--) {
        r[k] /= active[k].r[k];
        for (let i = 0; i < k; i++) r[i] -= r[k] * active[k].r[i];
      }
      const limits = active.map((one, k) => (r[k] > DEPENDENT ? one.multiplier / r[k] : Infinity));
      const full = length > DEPENDENT ? shortfall(entering) / length ** 2 : Infinity;
      const step = Math.min(full, ...limits);
      if (!(step < Infinity)) return undefined;
      if (full < Infinity) x = along(x, rest, step);
      for (const [k, one] of active.entries()) one.multiplier -= step * r[k];
      multiplier += step;
      if (step === full) {
        activate(active, entering, multiplier);
        break;
      }
      for (const later of active.splice(limits.indexOf(step)).slice(1)) activate(active, later.side, later.multiplier);
    }
  }
  return undefined;
}
