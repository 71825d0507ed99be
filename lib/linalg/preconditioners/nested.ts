// Preconditioners whose inverse is itself applied by conjugate gradients, to a loose tolerance.

import { invalidInput, invalidOption } from '../../errors.js';
import { stopGradient } from '../../tensor/primitives/aliases.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { type InnerSolve, type LinearMap, type PcgOptions, pcg } from '../../tensor/primitives/krylov.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { LinearOperator } from '../operator.js';
import { operators } from '../operators.js';
import { type Preconditioner, Splitting } from './common.js';

/** When the inner solve stops: by default at a relative residual of 0.01, or after 100 iterations. */
export type InnerOptions = Pick<PcgOptions, 'tolerance' | 'maxIterations'>;

const INNER_DEFAULTS = { tolerance: 1e-2, maxIterations: 100 };
const MAX_NODES = 2 ** 22;

/** `cost` is how many products with A one product with P takes. */
function nested(name: string, product: LinearMap, cost: number, options: InnerOptions): Preconditioner {
  const iterate = (x: Tensor): InnerSolve => {
    const { solution, products } = pcg(product, x, { ...INNER_DEFAULTS, ...options });
    return { solution: stopGradient(solution), products: stopGradient(products).mul(cost) };
  };
  const refuse = (): never => {
    throw invalidOption(
      `The '${name}' preconditioner has no log-determinant or samples, so it serves only for solves. ` +
        "Use one that is factorised, such as 'pivotedCholesky'.",
    );
  };
  return { iterate, solve: (x) => iterate(x).solution, logDeterminant: refuse, sample: refuse };
}

function noiseOf({ noise }: Pick<Splitting, 'noise'>, name: string): Tensor {
  if (noise) return noise.expand(1);
  throw invalidInput(`The '${name}' preconditioner needs noise. Add operators.diagonal(…) to the operator.`);
}

/** P = A + δI, with δ = 100 times the noise unless it is given. */
export function regularised(operator: LinearOperator, shift: number | undefined, inner: InnerOptions): Preconditioner {
  const delta = shift ?? noiseOf({ noise: operator.split().diagonal }, 'regularised').mul(100);
  return nested('regularised', (x) => operator.matmul(x).add(x.mul(delta)), 1, inner);
}

/** A product on g nodes an axis costs g^(d + 1), which this holds to n^1.5. */
function defaultNodes(n: number, d: number): number {
  return Math.max(2, Math.round(n ** (1.5 / (d + 1))));
}

/**
 * P = W K_uu Wᵀ + N, where W picks each point's nearest node of a grid over the data. K_uu is the
 * Kronecker product of the kernel along each axis through the grid's centre, which is exact for the RBF.
 */
export function ski(operator: LinearOperator, nodes: number | undefined, inner: InnerOptions): Preconditioner {
  const splitting = new Splitting(operator);
  const { covariance, points } = splitting.source('ski');
  const [n, d] = points.shape;
  const g = nodes ?? defaultNodes(n, d);
  if (g ** d > MAX_NODES) {
    throw invalidOption(
      `The 'ski' preconditioner would have ${g} nodes on each of ${d} axes, but the limit is ${MAX_NODES} in all. ` +
        "Use fewer nodes or columns, or 'nystrom'.",
    );
  }
  const [low, high] = [points.min(0), points.max(0)];
  const spacing = high.sub(low).div(g - 1);
  const nearest = points
    .sub(low)
    .div(where(spacing.greater(0), spacing, 1))
    .add(0.5)
    .floor();
  const strides = tensor(Array.from({ length: d }, (_, axis) => [g ** (d - 1 - axis)]));
  const W = operators.interpolation(nearest.matmul(strides).cast('int32'), full([n, 1], 1, operator.dtype), g ** d);

  const centre = low.add(high).div(2);
  const variance = covariance.diagonal(centre.expand(0)).maximum(1e-30);
  const offsets = arange(g, 'float64')
    .sub((g - 1) / 2)
    .expand(1)
    .mul(spacing);
  const axes = Array.from({ length: d }, (_, axis) => {
    const line = centre.add(offsets.mul(arange(d, 'float64').equal(axis)));
    return operators.dense(covariance.matrix(line, line).div(axis === 0 ? 1 : variance));
  });
  const grid = operators.kronecker(...axes);
  const noise = splitting.safe(noiseOf(splitting, 'ski'));
  return nested('ski', (x) => W.matmul(grid.matmul(W.transposeMatmul(x))).add(x.mul(noise)), 0, inner);
}
