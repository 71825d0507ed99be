// Rasmussen and Williams, "Gaussian Processes for Machine Learning", algorithm 2.1.

import { evaluate, keep } from '../../tensor/compile.js';
import type { DeviceArray } from '../../tensor/device-array.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../tensor/primitives/cholesky.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { LOG_2PI } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import { type Factors, type Problem, type Solution, unsolvable } from './factors.js';

function factorsFrom(factor: DeviceArray): Factors {
  const whiten = (cross: Tensor): Tensor => solveTriangular(tensor(factor), cross);
  return {
    arrays: [factor],
    inverse: () => ({
      between: (a, b) => whiten(a).transpose().matmul(whiten(b)),
      diagonal: (a) => whiten(a).square().sum(-2),
    }),
  };
}

export async function solveByCholesky({ system, signal }: Problem): Promise<Solution> {
  const { factor, weights, scalars } = await evaluate(
    () => {
      const { operator, targets } = system();
      const { factor, jitter } = cholesky(operator.dense(), { jitter: true });
      const whitened = solveTriangular(factor, targets);
      const weights = solveTriangular(factor, whitened, { transpose: true });
      const error = operator.matmul(weights).add(weights.mul(jitter)).sub(targets);
      const size = targets.square().sum();
      const logDensity = whitened.square().sum().add(logDeterminantFactored(factor)).cast('float64');
      return {
        factor: keep(factor),
        weights: keep(weights),
        scalars: [
          logDensity.add(targets.size * LOG_2PI).mul(-0.5),
          error
            .square()
            .sum()
            .div(size.add(size.equal(0)))
            .sqrt(),
          jitter,
        ],
      };
    },
    { signal },
  );
  const [logDensity, residual, jitter] = scalars.map(({ data }) => data[0]);
  if (!Number.isFinite(logDensity)) {
    for (const array of [factor, weights]) array.dispose();
    throw unsolvable();
  }
  return {
    factors: factorsFrom(factor),
    weights,
    logDensity,
    standardError: 0,
    jitter,
    residual,
    iterations: 0,
    converged: true,
  };
}
