// Climbing within a polytope, by the spectral projected gradient method of Birgin, Martínez and Raydan, "Nonmonotone
// Spectral Projected Gradient Methods on Convex Sets". The starts advance in step, one evaluation each a round.

import type { BatchObjective } from '../optim/multi-start.js';
import { along, dot } from '../optim/vectors.js';

export interface ProjectedStart {
  readonly x: Float64Array;
  /** The nearest allowed point, if it can be found. */
  project(x: Float64Array): Float64Array | undefined;
}

/** A step is accepted if it beats the worst of so many values before it. */
const MEMORY = 5;
/** The first move, the longest, and one that is not worth making, in any coordinate. */
const MOVE = { first: 0.02, most: 0.25, least: 1e-6 };
/** A start ends after so many rounds without gaining the tolerance. */
const PATIENCE = 8;

const longest = (x: Float64Array): number => x.reduce((most, u) => Math.max(most, Math.abs(u)), 0);

/** The lowest point that each start reaches. */
export async function descendProjected(
  objective: BatchObjective,
  starts: readonly ProjectedStart[],
  { maxIterations, tolerance }: { maxIterations: number; tolerance: number },
): Promise<{ x: Float64Array; value: number }[]> {
  const n = starts[0].x.length;
  const rows = new Float64Array(starts.length * n);
  const states = starts.map(({ x, project }, row) => {
    rows.set(x, row * n);
    const gradient: Float64Array = new Float64Array(n);
    return { x, project, gradient, rate: 0, recent: [] as number[], idle: 0, best: { x, value: Infinity } };
  });

  for (let round = 0; round < maxIterations && states.some(({ idle }) => idle < PATIENCE); round++) {
    const [values, gradients] = await objective(rows);
    for (const [row, state] of states.entries()) {
      if (state.idle >= PATIENCE) continue;
      const [value, x, gradient] = [values[row], ...[rows, gradients].map((all) => all.slice(row * n, (row + 1) * n))];
      state.idle = value < state.best.value - tolerance ? 0 : state.idle + 1;
      if (value < state.best.value) state.best = { x, value };
      if ((round === 0 || value < Math.max(...state.recent)) && gradient.every(Number.isFinite)) {
        const [s, y] = [along(x, state.x, -1), along(gradient, state.gradient, -1)];
        const rate =
          round === 0 ? MOVE.first / longest(gradient) : dot(s, y) > 0 ? dot(s, s) / dot(s, y) : 4 * state.rate;
        Object.assign(state, { x, gradient, rate, recent: [...state.recent, value].slice(-MEMORY) });
      } else state.rate /= 4;

      const target = state.rate < Infinity ? state.project(along(state.x, state.gradient, -state.rate)) : undefined;
      const move = along(target ?? state.x, state.x, -1);
      if (!(longest(move) > MOVE.least)) state.idle = PATIENCE;
      else if (longest(move) <= MOVE.most) rows.set(target as Float64Array, row * n);
      else {
        state.rate *= MOVE.most / longest(move);
        rows.set(state.project(along(state.x, move, MOVE.most / longest(move))) ?? state.x, row * n);
      }
    }
  }
  return states.map(({ best }) => best);
}
