// The search direction of L-BFGS-B: Byrd, Lu, Nocedal and Zhu, "A Limited Memory Algorithm for Bound
// Constrained Optimization". The Hessian is modelled as B = θI - W M Wᵀ, with W = [Y, θS].

import { along, dot, factorLU } from './vectors.js';

export interface Box {
  readonly lower: Float64Array;
  readonly upper: Float64Array;
}

/** A step and the change of gradient along it. */
export interface CurvaturePair {
  readonly s: Float64Array;
  readonly y: Float64Array;
}

export function project(x: Float64Array, { lower, upper }: Box): Float64Array {
  return x.map((value, i) => Math.min(Math.max(value, lower[i]), upper[i]));
}

/** How far each coordinate can go along a direction before it meets a bound. */
export function stepsToBounds(x: Float64Array, direction: Float64Array, { lower, upper }: Box): Float64Array {
  return direction.map((d, i) => (d === 0 ? Infinity : ((d > 0 ? upper[i] : lower[i]) - x[i]) / d));
}

class Model {
  readonly theta: number;
  /** W's columns. */
  readonly w: Float64Array[];
  /** M⁻¹ = [[-D, Lᵀ], [L, θSᵀS]], where SᵀY = L + D + an upper triangle. */
  readonly #inverseM: Float64Array[];
  readonly #applyM: (v: Float64Array) => Float64Array;

  constructor(pairs: readonly CurvaturePair[], initialTheta: number) {
    const last = pairs.at(-1);
    const m = pairs.length;
    this.theta = last ? dot(last.y, last.y) / dot(last.s, last.y) : initialTheta;
    this.w = [...pairs.map(({ y }) => y), ...pairs.map(({ s }) => s.map((x) => this.theta * x))];
    this.#inverseM = this.w.map(() => new Float64Array(2 * m));
    const set = (i: number, j: number, value: number): void => {
      this.#inverseM[i][j] = value;
      this.#inverseM[j][i] = value;
    };
    for (let i = 0; i < m; i++) {
      set(i, i, -dot(pairs[i].s, pairs[i].y));
      for (let j = 0; j < i; j++) set(m + i, j, dot(pairs[i].s, pairs[j].y));
      for (let j = 0; j <= i; j++) set(m + i, m + j, this.theta * dot(pairs[i].s, pairs[j].s));
    }
    this.#applyM = factorLU(this.#inverseM.map((row) => row.slice()));
  }

  /** Bv. */
  times(v: Float64Array): Float64Array {
    const coefficients = this.#applyM(Float64Array.from(this.w, (column) => dot(column, v)));
    return this.w.reduce(
      (sum, column, k) => along(sum, column, -coefficients[k]),
      v.map((x) => this.theta * x),
    );
  }

  /** Solves Bx = r over the coordinates marked free, by the Woodbury identity; r is 0 elsewhere. */
  solveFree(r: Float64Array, free: Float64Array): Float64Array {
    const w = this.w.map((column) => column.map((x, i) => x * free[i]));
    const core = this.#inverseM.map((row, i) => row.map((entry, j) => entry - dot(w[i], w[j]) / this.theta));
    const coefficients = factorLU(core)(Float64Array.from(w, (column) => dot(column, r)));
    return w.reduce((sum, column, k) => along(sum, column, coefficients[k] / this.theta), r).map((x) => x / this.theta);
  }
}

/** The first minimum of the model along the projected path of steepest descent. */
function cauchyPoint(model: Model, x: Float64Array, gradient: Float64Array, box: Box): Float64Array {
  const direction = gradient.map((g) => -g);
  const breaks = stepsToBounds(x, direction, box);
  const order = [...breaks.keys()].filter((i) => direction[i] !== 0).sort((i, j) => breaks[i] - breaks[j] || 0);
  let point = x;
  let travelled = 0;
  for (const i of order) {
    if (breaks[i] > travelled) {
      const curved = model.times(direction);
      const best = -(dot(gradient, direction) + dot(along(point, x, -1), curved)) / dot(direction, curved);
      if (!(best > 0)) break;
      if (best < breaks[i] - travelled) return along(point, direction, best);
      point = along(point, direction, breaks[i] - travelled);
      travelled = breaks[i];
    }
    point = point.with(i, direction[i] > 0 ? box.upper[i] : box.lower[i]);
    direction[i] = 0;
  }
  return point;
}

/** A feasible step from x towards the model's minimum. With no pairs, the step is at most 1 long. */
export function searchDirection(
  pairs: readonly CurvaturePair[],
  x: Float64Array,
  gradient: Float64Array,
  box: Box,
): Float64Array {
  const model = new Model(pairs, Math.max(1, Math.sqrt(dot(gradient, gradient))));
  const cauchy = cauchyPoint(model, x, gradient, box);
  const free = cauchy.map((value, i) => Number(value > box.lower[i] && value < box.upper[i]));
  const slope = along(gradient, model.times(along(cauchy, x, -1)), 1);
  const newton = model.solveFree(
    slope.map((g, i) => -g * free[i]),
    free,
  );

  // Project the Newton point if that still descends, and otherwise stop at the first bound: Morales
  // and Nocedal, "Remark on Algorithm 778".
  const projected = along(project(along(cauchy, newton, 1), box), x, -1);
  if (dot(projected, gradient) < 0) return projected;
  const room = stepsToBounds(cauchy, newton, box).reduce((a, b) => Math.min(a, b), 1);
  return along(along(cauchy, newton, room), x, -1);
}
