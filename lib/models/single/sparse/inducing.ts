// Where the inducing points start, and whether memory allows them.

import { pickRows, type Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import { type Fitted, systemOf } from '../../../gp/fitted.js';
import { bytesFor } from '../../../gp/inducing/low-rank.js';
import { kernelOperator } from '../../../linalg/kernel-operator.js';
import { shuffled } from '../../../optim/draws.js';
import { evaluate } from '../../../tensor/compile.js';
import { pivotedCholesky } from '../../../tensor/primitives/pivoted-cholesky.js';

export function requireRoom(rows: number, count: number, blockSize = 0): void {
  requireMemory(
    bytesFor(rows, count) + bytesFor(rows, Math.min(rows, blockSize)),
    `A sparse GP with ${rows} rows and ${count} inducing points`,
    `Use fewer of either${blockSize > 0 ? ', or a lower blockSize' : ''}.`,
  );
}

/**
 * Takes in turn the row of greatest variance given those before it, which is the pivot of a Cholesky
 * factorisation: Burt, Rasmussen and van der Wilk, "Convergence of Sparse Variational Inference in
 * Gaussian Processes Regression". If the variance runs out first, random rows make up the count.
 */
export async function greedyPoints(fitted: Fitted, count: number, seed: number, signal?: AbortSignal): Promise<Shaped> {
  const { x } = fitted.regression.observations;
  const [n, d] = x.shape;
  if (count >= n) return x;
  const pivots = await evaluate(
    () => {
      const { covariance, x } = systemOf(fitted);
      const prior = kernelOperator(covariance, x, x);
      return pivotedCholesky(prior.diagonal(), (rows) => prior.rows(rows), count).pivots;
    },
    { signal },
  );
  const rows = new Set(pivots.data.filter((pivot) => pivot >= 0));
  const spare = rows.size < count ? await shuffled(n, seed, 2) : [];
  for (const row of spare) if (rows.size < count) rows.add(row);
  return { data: pickRows(x.data, d, [...rows]), shape: [count, d] };
}
