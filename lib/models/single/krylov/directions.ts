// The directions S along which the kernel matrix is observed, and how many of them are worth keeping.

import type { LinearOperator } from '../../../linalg/operator.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import { DeviceArray } from '../../../tensor/device-array.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { arange, where } from '../../../tensor/primitives/elementwise.js';
import { lanczos } from '../../../tensor/primitives/krylov.js';
import { eye, tril } from '../../../tensor/primitives/layout.js';
import { scan } from '../../../tensor/primitives/loops.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import { pivotedCholesky } from '../../../tensor/primitives/pivoted-cholesky.js';
import type { Tensor } from '../../../tensor/tensor.js';

/** K_M x = y_M, with no noise in the matrix. */
export interface Equation {
  readonly matrix: LinearOperator;
  readonly targets: Tensor;
}

/** a / b, or 0 where b is not positive. */
function ratio(a: Tensor, b: Tensor): Tensor {
  return where(b.greater(0), a.div(b), 0);
}

/** Hestenes and Stiefel's recurrence, whose directions soon lose their conjugacy. */
function textbookDirections({ matrix, targets }: Equation, steps: number): Tensor {
  const advance = ([r, d]: Tensor[]) => {
    const product = matrix.matmul(d);
    const energy = r.square().sum();
    const next = r.sub(product.mul(ratio(energy, d.mul(product).sum())));
    return { state: [next, next.add(d.mul(ratio(next.square().sum(), energy)))], output: d.reshape([-1]) };
  };
  const directions = scan(advance, [targets, targets], arange(steps)).outputs;
  return ratio(directions, directions.square().sum(1).sqrt().expand(1));
}

/** Each gives `steps` directions as rows of unit length, or of zeros once it has no more. */
export const BASES = {
  /** Only the span matters, and this is that of fully reorthogonalised CG. */
  lanczos: ({ matrix, targets }, steps) => lanczos((x) => matrix.matmul(x), targets, steps).basis,
  cg: textbookDirections,
  /** Rows of the identity, in greedy order: subset of regressors, with the DTC variance. */
  points({ matrix }, steps) {
    const { pivots } = pivotedCholesky(matrix.diagonal(), (rows) => matrix.rows(rows), steps);
    return pivots.expand(1).equal(arange(matrix.shape[0])).cast('float64');
  },
  /** The leading eigenvectors: the projected Bayes regressor, for Mercer's expansion over the M points. */
  eigen({ matrix }, steps) {
    const falling = arange(steps)
      .neg()
      .add(matrix.shape[0] - 1);
    return eigh(matrix.dense()).vectors.transpose().take(falling);
  },
} satisfies Record<string, (equation: Equation, steps: number) => Tensor>;

export type Stop = 'tolerance' | 'steps' | 'breakdown';

export interface Directions {
  /** D = chol(SᵀK_M S)⁻¹Sᵀ, so that D K_M Dᵀ = I: [P, M], or one row of zeros if P = 0. */
  readonly whitened: DeviceArray;
  /** |y_M - K_M x| / |y_M| for the solution x in the span of the first 0, 1, …, P directions. */
  readonly residuals: readonly number[];
  readonly stop: Stop;
}

export interface Search {
  readonly basis: keyof typeof BASES;
  readonly steps: number;
  readonly tolerance: number;
}

/** Past this condition number of SᵀK_M S, a further direction is mostly round-off. */
const MAX_CONDITION = 1e12;

/** Whitens directions, given their products and G = SᵀK_M S, and measures each leading set of them. */
function whiten(directions: Tensor, products: Tensor, gram: Tensor, targets: Tensor) {
  const [count] = gram.shape;
  const { factor, failed } = cholesky(gram);
  const whitened = solveTriangular(factor, directions);
  // The directions are now conjugate, so x after p steps is the sum of the first p terms of DᵀDy.
  const terms = tril(whitened.matmul(targets).transpose().broadcastTo([count, count]));
  const left = targets.transpose().sub(terms.matmul(solveTriangular(factor, products)));
  return {
    failed,
    whitened: keep(whitened),
    residuals: ratio(left.square().sum(1), targets.square().sum()).sqrt(),
    conditions: solveTriangular(factor, eye(count)).square().sum(1).mul(gram.diagonal().max()),
  };
}

async function searchAll(
  equation: () => Equation,
  { basis, steps, tolerance }: Search,
  signal?: AbortSignal,
): Promise<Directions> {
  const { arrays, size } = await evaluate(
    () => {
      const { matrix, targets } = equation();
      const directions = BASES[basis]({ matrix, targets }, steps);
      const products = matrix.matmul(directions.transpose()).transpose();
      const gram = directions.matmul(products.transpose());
      return { arrays: [directions, products, gram, targets].map(keep), size: targets.abs().max() };
    },
    { signal },
  );
  const first = size.data[0] > 0 ? 1 : 0;
  const stopAfter = (count: number, residual: number): Stop =>
    residual <= tolerance && first > 0 ? 'tolerance' : count < steps ? 'breakdown' : 'steps';

  try {
    for (let count = steps; count > 0; ) {
      const leading = () => {
        const [directions, products, gram] = arrays.slice(0, 3).map((array) => tensor(array).slice(0, count));
        return whiten(directions, products, gram.slice(0, count, 1), tensor(arrays[3]));
      };
      const { failed, whitened, conditions, residuals } = await evaluate(leading, { signal });
      const sound = failed.data[0] > 0 ? failed.data[0] - 1 : conditions.data.findIndex((c) => !(c < MAX_CONDITION));
      const enough = first > 0 ? residuals.data.findIndex((residual) => residual <= tolerance) + 1 : 0;
      const wanted = Math.min(sound < 0 ? count : sound, enough || count);
      if (wanted === count) {
        return { whitened, residuals: [first, ...residuals.data], stop: stopAfter(count, residuals.data[count - 1]) };
      }
      whitened.dispose();
      count = wanted;
    }
    return { whitened: noDirections(arrays[0].shape[1]), residuals: [first], stop: first ? 'breakdown' : 'tolerance' };
  } finally {
    for (const array of arrays) array.dispose();
  }
}

/** Takes directions until the residual is within the tolerance, the next is negligible, or the steps run out. */
export async function findDirections(
  equation: () => Equation,
  search: Search,
  signal?: AbortSignal,
): Promise<Directions> {
  // A smooth kernel stops within a few steps, so a short search goes first.
  const short = Math.floor(search.steps / 8);
  if (search.basis === 'lanczos' && short >= 16) {
    const found = await searchAll(equation, { ...search, steps: short }, signal);
    if (found.stop !== 'steps') return found;
    found.whitened.dispose();
  }
  return searchAll(equation, search, signal);
}

/** One feature that is 0 everywhere leaves the prior as it was. */
export function noDirections(points: number): DeviceArray {
  return DeviceArray.from({ data: new Float64Array(points), shape: [1, points] });
}
