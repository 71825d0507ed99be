// L-BFGS-B from several starts at once.

import type { Tensor } from '../tensor/tensor.js';
import { type Evaluation, type LbfgsbOptions, lbfgsb, type Minimum } from './lbfgsb.js';
import type { Box } from './quasi-newton.js';
import { type Recipe, recipe, withFunction, withSlopes } from './recipe.js';

/** Values [starts] and gradients [starts, n] at the rows of x [starts, n]. */
export type BatchObjective = (x: Float64Array) => Promise<readonly Float64Array[]>;

export interface Start extends Box {
  readonly x: Float64Array;
}

/** One native call serves every start. Each keeps its own curvature and line search, so it ends where it would alone. */
export function lbfgsbInStep(
  objective: BatchObjective,
  starts: readonly Start[],
  options: Omit<LbfgsbOptions, keyof Box>,
): Promise<Minimum[]> {
  const n = starts[0].x.length;
  const rows = new Float64Array(starts.length * n);
  let waiting: { row: number; resolve(found: Evaluation): void; reject(error: unknown): void }[] = [];
  let running = starts.length;

  async function evaluateIfAllWait(): Promise<void> {
    if (running === 0 || waiting.length < running) return;
    const round = waiting;
    waiting = [];
    try {
      const [values, gradients] = await objective(rows);
      for (const { row, resolve } of round) {
        resolve({ value: values[row], gradient: gradients.subarray(row * n, (row + 1) * n) });
      }
    } catch (error) {
      for (const { reject } of round) reject(error);
    }
  }

  return Promise.all(
    starts.map(async ({ x, lower, upper }, row) => {
      const evaluate = (point: Float64Array) =>
        new Promise<Evaluation>((resolve, reject) => {
          rows.set(point, row * n);
          waiting.push({ row, resolve, reject });
          void evaluateIfAllWait();
        });
      try {
        return await lbfgsb(evaluate, x, { ...options, lower, upper });
      } finally {
        running--;
        void evaluateIfAllWait();
      }
    }),
  );
}

/** The best of the minima from some starts, which run side by side. One that fails has an infinite value, and loses. */
export function minimiseFrom(
  loss: Recipe<(theta: Tensor) => Tensor>,
  starts: readonly Float64Array[],
  options: LbfgsbOptions & { signal?: AbortSignal },
): Promise<Minimum> {
  return withFunction(recipe(withSlopes, { f: loss }), [starts[0].length], options.signal, async (evaluate) => {
    const objective = async (theta: Float64Array) => {
      const [[value], gradient] = await evaluate(theta);
      return { value, gradient };
    };
    const minima = await Promise.all(starts.map((start) => lbfgsb(objective, start, options)));
    return minima.reduce((best, minimum) => (minimum.value < best.value ? minimum : best));
  });
}
