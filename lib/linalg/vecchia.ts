// Each row given a few earlier ones: Vecchia, "Estimation and Model Identification for Continuous Spatial Processes".
// That makes A⁻¹ ≈ GᵀG, where row i of the sparse G whitens y_i given its neighbours.

import { currentDevice } from '../tensor/device.js';
import { cholesky, solveTriangular } from '../tensor/primitives/cholesky.js';
import { arange, where } from '../tensor/primitives/elementwise.js';
import { scatter } from '../tensor/primitives/indexing.js';
import { concat, diag } from '../tensor/primitives/layout.js';
import { map } from '../tensor/primitives/loops.js';
import type { Sets } from '../tensor/primitives/neighbours.js';
import { type Density, vecchiaLogDensity } from '../tensor/primitives/vecchia.js';
import { LOG_2PI } from '../tensor/special.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Covariance } from './kernel-operator.js';

/** The numbers in the matrices of one group of points: what stays in the cache, or what fills a GPU. */
const GROUP_ENTRIES = { cpu: 2 ** 16, cuda: 2 ** 23 };

/** Applies f to the rows of some tensors, in parallel, in groups. A row has matrices of `entries` numbers. */
export function inGroups(rows: readonly Tensor[], entries: number, f: (group: Tensor[]) => Tensor[]): Tensor[] {
  const [m] = rows[0].shape;
  const groups = Math.min(m, Math.ceil((m * entries) / GROUP_ENTRIES[currentDevice()]));
  if (groups <= 1) return f([...rows]);
  const size = Math.ceil(m / groups);
  const count = Math.ceil(m / size);
  // The last group is filled up with copies of the last row.
  const picked = arange(count * size)
    .minimum(m - 1)
    .reshape([count, size]);
  const found = map(
    f,
    rows.map((all) => all.take(picked)),
  );
  return found.map((part) => part.reshape([count * size, ...part.shape.slice(2)]).slice(0, m));
}

/** Each set's neighbours and then its row, [m, count + 1]. */
export function membersOf({ rows, neighbours }: Sets): Tensor {
  return concat([where(rows.less(0).expand(1), -1, neighbours), rows.expand(1)], 1);
}

/** The row of G for each of some sets [m, size], given their covariances [m, size, size]. A negative member gets 0. */
export function whiteningRows(covariances: Tensor, members: Tensor): Tensor {
  const [{ dtype }, [, size]] = [covariances, members.shape];
  const real = members.greaterEqual(0).cast(dtype);
  const padded = covariances
    .mul(real.expand(1))
    .mul(real.expand(2))
    .add(diag(real.equal(0)));
  const last = arange(size)
    .equal(size - 1)
    .cast(dtype)
    .expand(1);
  const { factor } = cholesky(padded, { jitter: true });
  return solveTriangular(factor, last, { transpose: true }).reshape(members.shape).mul(real);
}

/** What the fused primitive computes, for any kernel. */
export function tracedVecchia(covariance: Covariance, x: Tensor, noise: Tensor, y: Tensor, sets: Sets): Density {
  const members = membersOf(sets);
  const [[, size], safe] = [members.shape, members.maximum(0)];
  const [entries] = inGroups([members, x.take(safe), noise.take(safe)], size ** 2, ([own, points, variances]) => [
    whiteningRows(covariance.matrix(points, points).add(diag(variances)), own),
  ]);
  const z = entries.mul(y.take(safe)).sum(1);
  const real = sets.rows.greaterEqual(0).cast('float64');
  const logs = where(real, entries.slice(-1, undefined, 1).reshape([-1]), 1).log();
  const byRow = (values: Tensor) => scatter(values.reshape([-1]), safe.reshape([-1]), y.size);
  return {
    value: logs.sub(z.square().add(real.mul(LOG_2PI)).div(2)).sum(),
    weights: byRow(entries.mul(z.expand(1))),
    precisions: byRow(entries.square()),
  };
}

/** Σ log p(y_i | y at i's neighbours) over some sets, for points x [n, d] with noise and y [n], in float64. */
export function vecchiaDensity(covariance: Covariance, x: Tensor, noise: Tensor, y: Tensor, sets: Sets): Density {
  const fused = covariance.fused?.(x);
  return fused ? vecchiaLogDensity(...fused, noise, y, sets) : tracedVecchia(covariance, x, noise, y, sets);
}
