// Exact inference on a table with g gaps, from the eigensolve of the complete one, in O(n³ + g·n²T + g²nT).
//
// Let C be the complete table's covariance, E the columns of the identity at the gaps, LLᵀ = EᵀC⁻¹E and
// W = C⁻¹EL⁻ᵀ. By block inversion the observed entries' covariance has the inverse C⁻¹ - WWᵀ, which is zero
// at the gaps, and the log-determinant log det C + log det LLᵀ.

import { applyInverse, diagonalise, type Eigensystem, kroneckerLogDensity } from '../../../linalg/kronecker.js';
import { directOutcome } from '../../../linalg/solver.js';
import { stopGradient, withGradientOf } from '../../../tensor/primitives/aliases.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, full } from '../../../tensor/primitives/elementwise.js';
import { modeProducts } from '../../../tensor/primitives/kronecker.js';
import { LOG_2PI } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type Engine, gridCovariance, refined } from './engines.js';
import { MaskedPosterior, type Prior } from './masked-posterior.js';
import type { Table } from './table.js';

type Solution = { readonly system: Eigensystem; readonly correction: Tensor; readonly weights: Tensor };

export function fewGapsEngine(table: Table): Engine<Solution> {
  const entries = table.y.data;
  const gaps = Int32Array.from(entries.keys()).filter((i) => Number.isNaN(entries[i]));

  /** (C⁻¹ - WWᵀ)B for tables B [c, n, T]. The `correction` is Wᵀ [g, n·T]. */
  const inverse = (system: Eigensystem, correction: Tensor, tables: Tensor): Tensor => {
    const excess = tables.reshape([-1, entries.length]).matmul(correction.transpose()).matmul(correction);
    return applyInverse(system, tables).sub(excess.reshape(tables.shape));
  };

  const condition = ({ terms: [{ input, tasks }], noise }: Prior) => {
    const covariance = gridCovariance(input.matrix(), tasks, noise);
    const { system } = diagonalise(covariance);
    const positions = tensor(gaps);
    const units = positions.expand(1).equal(arange(entries.length)).cast('float64');
    const solved = applyInverse(system, units.reshape([-1, ...table.shape])).reshape(units.shape);
    const { factor } = cholesky(solved.take(positions, 1), { jitter: true });
    const correction = solveTriangular(factor, solved);

    // With each gap filled by its conditional mean, the complete table has the observed entries' quadratic
    // form. That filling minimises the form, so it is constant for first derivatives.
    const y = table.spread(table.targets);
    const filling = solveTriangular(factor, correction.matmul(y.reshape([-1, 1])), { transpose: true });
    const filled = y.reshape(table.shape).sub(filling.transpose().matmul(units).reshape(table.shape));
    const complete = kroneckerLogDensity(covariance, filled).value;

    // d log det LLᵀ = -tr WᵀdC W.
    const w = stopGradient(correction.transpose().reshape([...table.shape, -1]));
    const product = modeProducts(w, [...covariance.signal, undefined]).add(w.mul(noise.expand(1)));
    const ofGaps = withGradientOf(logDeterminantFactored(factor), w.mul(product).sum().neg(), 'a table with gaps');
    const value = complete.sub(ofGaps.sub(gaps.length * LOG_2PI).mul(0.5));
    const weights = table.gather(applyInverse(system, filled));
    return { outcome: directOutcome(value, full([], 0)), solution: { system, correction, weights } };
  };

  return {
    logDensity: (prior) => condition(prior).outcome,
    condition,
    posterior: (prior, { system, correction, weights }, sampler) =>
      new MaskedPosterior(
        table,
        prior,
        weights,
        refined(table, prior, (b) => table.gather(inverse(system, correction, table.spread(b)))),
        sampler,
      ),
  };
}
