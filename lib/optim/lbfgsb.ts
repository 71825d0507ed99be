import { lineSearch } from './line-search.js';
import { type Box, type CurvaturePair, project, searchDirection, stepsToBounds } from './quasi-newton.js';
import { along, dot } from './vectors.js';

/** An objective at one point. */
export interface Evaluation {
  /** Anything but a finite number marks the point as infeasible. */
  readonly value: number;
  readonly gradient: Float64Array;
  /** How far a stochastic value may be from the one that the gradients integrate to. */
  readonly uncertainty?: number;
}

export type Objective = (x: Float64Array) => Promise<Evaluation>;

export interface Minimum {
  readonly x: Float64Array;
  /** Infinity if no feasible point was found. */
  readonly value: number;
  readonly iterations: number;
  /** False if the iterations ran out while it was still improving. */
  readonly converged: boolean;
  /** What was learned of the Hessian, for a similar problem to start from. */
  readonly curvature: readonly CurvaturePair[];
}

export interface LbfgsbOptions extends Box {
  readonly maxIterations: number;
  /** Stops when two iterations in a row each lower the value by no more than this. */
  readonly tolerance: number;
  /** The most that one iteration may move any coordinate. */
  readonly maxMove?: number;
  /** How many steps the model of the Hessian remembers; 20 by default. */
  readonly memory?: number;
  readonly curvature?: readonly CurvaturePair[];
  /** Whether the start is the minimum of a similar function. It then stands unless the model promises a real gain. */
  readonly confirming?: boolean;
  readonly onIteration?: (value: number) => void;
}

function isFeasible({ value, gradient }: Evaluation): boolean {
  return Number.isFinite(value) && gradient.every(Number.isFinite);
}

/** Minimises a smooth function within bounds. */
export async function lbfgsb(objective: Objective, start: Float64Array, options: LbfgsbOptions): Promise<Minimum> {
  const { maxIterations, tolerance, maxMove = Infinity, memory = 20 } = options;
  let x = project(start, options);
  const first = await objective(x);
  if (!isFeasible(first)) return { x, value: Infinity, iterations: 0, converged: false, curvature: [] };
  let { value, gradient } = first;
  let pairs = options.curvature ?? [];
  let iterations = 0;
  let stalls = options.confirming ? 1 : 0;

  while (iterations < maxIterations && stalls < 2) {
    const full = searchDirection(pairs, x, gradient, options);
    const longest = full.reduce((most, d) => Math.max(most, Math.abs(d)), 0);
    const direction = longest > maxMove ? full.map((d) => (d * maxMove) / longest) : full;
    const origin = { step: 0, value, slope: dot(gradient, direction) };
    if (options.confirming && iterations === 0 && -origin.slope <= 2 * tolerance) {
      return { x, value, iterations, converged: true, curvature: pairs };
    }
    const room = stepsToBounds(x, direction, options).reduce((a, b) => Math.min(a, b), maxMove / longest);

    const evaluate = async (step: number) => {
      const point = project(along(x, direction, step), options);
      const found = await objective(point);
      const slope = dot(found.gradient, direction);
      // An estimated gradient is not the derivative of an estimated value. Within the value's
      // uncertainty, trust the gradients: the trapezoid rule gives a value that agrees with them.
      const { uncertainty = 0 } = found;
      const integrated = origin.value + (step * (origin.slope + slope)) / 2;
      const agreed = Math.min(Math.max(integrated, found.value - uncertainty), found.value + uncertainty);
      return { step, slope, value: isFeasible(found) ? agreed : Infinity, point, gradient: found.gradient };
    };
    const next = origin.slope < 0 ? await lineSearch(evaluate, origin, Math.max(1, room), tolerance) : undefined;
    if (!next) {
      // The model may be what failed, so try once more from steepest descent.
      stalls += pairs.length > 0 ? 1 : 2;
      if (stalls < 2) pairs = [];
      continue;
    }

    const [s, y] = [along(next.point, x, -1), along(next.gradient, gradient, -1)];
    if (dot(s, y) > 1e-10 * Math.sqrt(dot(s, s) * dot(y, y))) pairs = [...pairs, { s, y }].slice(-memory);
    stalls = value - next.value <= tolerance ? stalls + 1 : 0;
    ({ point: x, value, gradient } = next);
    iterations++;
    options.onIteration?.(value);
  }
  return { x, value, iterations, converged: stalls >= 2, curvature: pairs };
}

/** The earlier minimum, unless the later is lower by more than the tolerance. */
export function lowerOf<M extends Pick<Minimum, 'value'>>(earlier: M, later: M, tolerance: number): M {
  return later.value < earlier.value - tolerance ? later : earlier;
}
