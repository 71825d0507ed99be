// The search direction of L-BFGS-B: Byrd, Lu, Nocedal and Zhu, "A Limited Memory Algorithm for Bound
// Constrained Optimization". The Hessian is modelled by B, the BFGS updates of θI by the latest steps.

import { accumulate, along, dot, factorLU, masked, scaled } from './vectors.js';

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
  const point = new Float64Array(x.length);
  for (let i = 0; i < x.length; i++) point[i] = Math.min(Math.max(x[i], lower[i]), upper[i]);
  return point;
}

/** How far each coordinate can go along a direction before it meets a bound. */
export function stepsToBounds(x: Float64Array, direction: Float64Array, { lower, upper }: Box): Float64Array {
  return direction.map((d, i) => (d === 0 ? Infinity : ((d > 0 ? upper[i] : lower[i]) - x[i]) / d));
}

interface Model {
  /** Bv. */
  times(v: Float64Array): Float64Array;
  /** Solves Bx = r over the coordinates marked free; r is 0 elsewhere. */
  solveFree(r: Float64Array, free: Float64Array): Float64Array;
}

/** Up to this many variables, B itself is smaller than its compact form. */
const DENSE_VARIABLES = 24;

class DenseModel implements Model {
  readonly #n: number;
  /** Row-major. */
  readonly #b: number[];

  constructor(pairs: readonly CurvaturePair[], theta: number, n: number) {
    const b = new Array<number>(n * n).fill(0);
    for (let i = 0; i < n; i++) b[i * n + i] = theta;
    this.#n = n;
    this.#b = b;
    for (const { s, y } of pairs) {
      const bs = this.times(s);
      const [gained, lost] = [1 / dot(s, y), 1 / dot(s, bs)];
      for (let i = 0; i < n; i++) {
        for (let j = 0; j < n; j++) b[i * n + j] += y[i] * y[j] * gained - bs[i] * bs[j] * lost;
      }
    }
  }

  times(v: Float64Array): Float64Array {
    const [n, b] = [this.#n, this.#b];
    const product = new Float64Array(n);
    for (let i = 0; i < n; i++) for (let j = 0; j < n; j++) product[i] += b[i * n + j] * v[j];
    return product;
  }

  /** By elimination, which needs no pivoting since B is positive definite. */
  solveFree(r: Float64Array, free: Float64Array): Float64Array {
    const [n, a, x] = [this.#n, this.#b.slice(), r.slice()];
    for (let k = 0; k < n; k++) {
      for (let i = k + 1; free[k] && i < n; i++) {
        const multiple = (free[i] * a[i * n + k]) / a[k * n + k];
        for (let j = k + 1; j < n; j++) a[i * n + j] -= multiple * a[k * n + j];
        x[i] -= multiple * x[k];
      }
    }
    for (let i = n - 1; i >= 0; i--) {
      for (let j = i + 1; j < n; j++) x[i] -= a[i * n + j] * x[j];
      x[i] = free[i] ? x[i] / a[i * n + i] : 0;
    }
    return x;
  }
}

const knownProducts = new WeakMap<Float64Array, WeakMap<Float64Array, number>>();

/** `dot`, remembered. An iteration adds one pair, so its cost is then linear in the memory. */
function product(a: Float64Array, b: Float64Array): number {
  const known = knownProducts.get(a) ?? new WeakMap<Float64Array, number>();
  const value = known.get(b) ?? knownProducts.get(b)?.get(a) ?? dot(a, b);
  knownProducts.set(a, known.set(b, value));
  return value;
}

/** B = θI - W M Wᵀ, with W = [Y, S]. */
class CompactModel implements Model {
  readonly #theta: number;
  /** W's columns. */
  readonly #w: Float64Array[];
  /** M⁻¹ = [[-D, Lᵀ/θ], [L/θ, SᵀS/θ]], where SᵀY = L + D + an upper triangle. */
  readonly #inverseM: Float64Array[];
  readonly #applyM: (v: Float64Array) => Float64Array;

  constructor(pairs: readonly CurvaturePair[], theta: number) {
    const m = pairs.length;
    this.#theta = theta;
    this.#w = [...pairs.map(({ y }) => y), ...pairs.map(({ s }) => s)];
    this.#inverseM = this.#w.map(() => new Float64Array(2 * m));
    const set = (i: number, j: number, value: number): void => {
      this.#inverseM[i][j] = value;
      this.#inverseM[j][i] = value;
    };
    for (let i = 0; i < m; i++) {
      set(i, i, -product(pairs[i].s, pairs[i].y));
      for (let j = 0; j < i; j++) set(m + i, j, product(pairs[i].s, pairs[j].y) / theta);
      for (let j = 0; j <= i; j++) set(m + i, m + j, product(pairs[i].s, pairs[j].s) / theta);
    }
    this.#applyM = factorLU(this.#inverseM.map((row) => row.slice()));
  }

  times(v: Float64Array): Float64Array {
    const coefficients = this.#applyM(Float64Array.from(this.#w, (column) => dot(column, v)));
    return this.#w.reduce((sum, column, k) => accumulate(sum, column, -coefficients[k]), scaled(v, this.#theta));
  }

  /** By the Woodbury identity. Few coordinates are held, so WᵀW over the others is the whole less theirs. */
  solveFree(r: Float64Array, free: Float64Array): Float64Array {
    const [w, theta] = [this.#w, this.#theta];
    const held = [...free.keys()].filter((i) => !free[i]);
    const parts = w.map((column) => Float64Array.from(held, (i) => column[i]));
    const core = this.#inverseM.map((row, i) =>
      row.map((entry, j) => entry - (product(w[i], w[j]) - dot(parts[i], parts[j])) / theta),
    );
    const coefficients = factorLU(core)(Float64Array.from(w, (column) => dot(column, r)));
    const sum = w.reduce((total, column, k) => accumulate(total, column, coefficients[k] / theta), r.slice());
    return masked(scaled(sum, 1 / theta), free);
  }
}

/** The first minimum of the model along the projected path of steepest descent. */
function cauchyPoint(model: Model, x: Float64Array, gradient: Float64Array, box: Box): Float64Array {
  const direction = scaled(gradient, -1);
  const breaks = stepsToBounds(x, direction, box);
  const order: number[] = [];
  for (let i = 0; i < x.length; i++) if (breaks[i] < Infinity) order.push(i);
  order.sort((i, j) => breaks[i] - breaks[j]);
  // One coordinate that meets no bound stands for the last, endless segment.
  const endless = direction.findIndex((d, i) => d !== 0 && breaks[i] === Infinity);
  if (endless >= 0) order.push(endless);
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

/** -B⁻¹g by the two-loop recursion, which is all that is needed where there are no bounds. */
function freeStep(pairs: readonly CurvaturePair[], theta: number, gradient: Float64Array): Float64Array {
  const rest = scaled(gradient, -1);
  const shares = pairs.toReversed().map(({ s, y }) => {
    const share = dot(s, rest) / dot(s, y);
    accumulate(rest, y, -share);
    return share;
  });
  const step = scaled(rest, 1 / theta);
  for (const { s, y } of pairs) accumulate(step, s, (shares.pop() as number) - dot(y, step) / dot(s, y));
  return step;
}

/** A feasible step from x towards the model's minimum. With no pairs, the step is at most 1 long. */
export function searchDirection(
  pairs: readonly CurvaturePair[],
  x: Float64Array,
  gradient: Float64Array,
  box: Box,
): Float64Array {
  const last = pairs.at(-1);
  const theta = last ? dot(last.y, last.y) / dot(last.s, last.y) : Math.max(1, Math.sqrt(dot(gradient, gradient)));
  if (box.lower.every((bound, i) => bound === -Infinity && box.upper[i] === Infinity))
    return freeStep(pairs, theta, gradient);
  const model = x.length <= DENSE_VARIABLES ? new DenseModel(pairs, theta, x.length) : new CompactModel(pairs, theta);
  const cauchy = cauchyPoint(model, x, gradient, box);
  const free = cauchy.map((value, i) => Number(value > box.lower[i] && value < box.upper[i]));
  const slope = along(gradient, model.times(along(cauchy, x, -1)), 1);
  const newton = model.solveFree(masked(scaled(slope, -1), free), free);

  // Project the Newton point if that still descends, and otherwise stop at the first bound: Morales
  // and Nocedal, "Remark on Algorithm 778".
  const projected = along(project(along(cauchy, newton, 1), box), x, -1);
  if (dot(projected, gradient) < 0) return projected;
  const room = stepsToBounds(cauchy, newton, box).reduce((a, b) => Math.min(a, b), 1);
  return along(along(cauchy, newton, room), x, -1);
}
