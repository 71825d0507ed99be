// Choosing inducing points, and making them a parameter.

import { checkPoints, pickPoints, type Shaped } from '../../data/arrays.js';
import { requireMemory } from '../../data/memory.js';
import * as check from '../../data/options.js';
import type { Column } from '../../data/statistics.js';
import type { Kernel } from '../../kernels/kernel.js';
import { someOf } from '../../optim/draws.js';
import { type Parameter, resolveParameter, toPlain } from '../../optim/hyperparameter.js';
import { compile } from '../../tensor/compile.js';
import { pivotedCholesky } from '../../tensor/primitives/pivoted-cholesky.js';
import { random } from '../../tensor/primitives/random.js';
import { JITTER } from './block.js';

/** Pivots of the kernel matrix, the largest or drawn in proportion to the residual; or uniform draws. */
export type Selection = 'pivoted' | 'randomlyPivoted' | 'random';

/** A count, or points with d columns. */
export function readInducing(value: unknown, d: number): number | Shaped {
  const name = 'options.inducing';
  return typeof value === 'number' ? check.integer(1)(value, name) : checkPoints(value, name, d);
}

/** Refuses m inducing points for some functions, if a step on this many rows would not fit. */
export function requireRoom(m: number, rows: number, functions = 1): void {
  requireMemory(64 * functions * m * (2 * m + rows), `A model of ${m} inducing points`, 'Lower options.inducing.');
}

/**
 * Up to `count` distinct candidates. Once the pivots explain the kernel, the rest are drawn at random,
 * for when it becomes rougher.
 */
export async function selectInducing(
  candidates: Shaped,
  count: number,
  { kernel, selection, seed, signal }: { kernel: Kernel; selection: Selection; seed: number; signal?: AbortSignal },
): Promise<Shaped> {
  const [n, d] = candidates.shape;
  const pivot = compile((x) => {
    const matrix = kernel.operator(x, { other: x });
    const options = { tolerance: JITTER, key: selection === 'pivoted' ? undefined : random.key(seed) };
    return pivotedCholesky(matrix.diagonal(), (rows) => matrix.rows(rows), Math.min(count, n), options).pivots;
  });
  const pivots = selection === 'random' ? [] : (await pivot.run([candidates], { signal })).data;
  const chosen = new Map<string, number>();
  for (const row of [...pivots, ...(await someOf(n, n, seed))]) {
    if (row >= 0 && chosen.size < count) chosen.set(candidates.data.subarray(row * d, (row + 1) * d).join(), row);
  }
  return pickPoints(candidates, [...chosen.values()]);
}

/** The parameter `inducing`, with no prior and no bounds. Its unit is about half the points' spacing. */
export function inducingParameter(z: Shaped, columns: readonly Column[], fixed: boolean): Parameter {
  const [m, d] = z.shape;
  const unit = Array.from(z.data, (_, i) => (columns[i % d].spread * m ** (-1 / d)) / 2);
  const suggestion = { value: [...z.data], unit, below: Infinity, above: Infinity, spread: Infinity };
  return resolveParameter('inducing', { value: toPlain(z), fixed }, 'real', z.shape, suggestion);
}
