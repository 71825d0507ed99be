import { dtypeCode } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { formatShape } from '../../data/shape.js';
import { invalidInput, invalidOption } from '../../errors.js';
import { apply, type TensorType } from '../graph.js';
import { trace } from '../subgraph.js';
import type { Tensor } from '../tensor.js';
import { realType } from './elementwise.js';
import { nativeSolver } from './krylov.js';
import { checkTypes } from './loops.js';
import { checkKey } from './random.js';

/** The options of `pivotedCholesky`. */
export interface PivotedCholeskyOptions {
  /** Draws pivots in proportion to the residual diagonal. Without it, the largest is taken. */
  key?: Tensor;
  /** `int32` [rank]: use these pivots, in this order. Negative ones are skipped. */
  pivots?: Tensor;
  /** Stops once the residual's trace is this fraction of the matrix's; 0 by default. */
  tolerance?: number;
}

/** A partial Cholesky factor, with its pivots and what it leaves out. */
export interface PivotedCholeskyResult {
  /** F [rank, n] with FᵀF ≈ A. Rows that were not needed are zero. */
  factor: Tensor;
  /** `int32` [rank]; -1 for a row of zeros. */
  pivots: Tensor;
  /** The diagonal of A - FᵀF. */
  residual: Tensor;
}

const factorisation = nativeSolver('pivotedCholesky');

/** Pivots proposed at a time, unless greedy: enough for matrix products to do the work. */
const BLOCK = 48;

const checkOptions = check.options({
  key: (value) => checkKey(value as Tensor),
  pivots: (value) => value as Tensor,
  tolerance: check.nonNegative,
});

/**
 * A low-rank factor of a positive semidefinite matrix, from its `diagonal` [n] and a function from
 * `int32` indices [b] to those `rows` [b, n]. It has no derivative.
 */
export function pivotedCholesky(
  diagonal: Tensor,
  rows: (indices: Tensor) => Tensor,
  rank: number,
  options?: PivotedCholeskyOptions,
): PivotedCholeskyResult {
  const dtype = realType('pivotedCholesky', [diagonal]);
  if (diagonal.rank !== 1) {
    throw invalidInput(`pivotedCholesky: the diagonal must be [n], but is ${formatShape(diagonal.shape)}.`);
  }
  const n = diagonal.size;
  check.integer(1, n)(rank, 'rank');
  const { key, pivots: given, tolerance = 0 } = checkOptions(options, 'options');
  if (key && given) throw invalidOption('pivotedCholesky: give a key or pivots, not both.');
  const order: TensorType = { dtype: 'int32', shape: [rank] };
  const choice = given ? checkTypes([given], [order], 'pivotedCholesky: the pivots') : key ? [key] : [];
  const block = choice.length > 0 ? Math.min(BLOCK, rank) : 1;
  const body = trace([{ dtype: 'int32', shape: [block] }], ([indices]) =>
    checkTypes([rows(indices)], [{ dtype, shape: [block, n] }], 'pivotedCholesky: the rows'),
  );
  const [factor, pivots, residual] = apply(
    factorisation,
    [diagonal, ...choice, ...body.captured],
    [dtypeCode(dtype), n, rank, block, given ? 2 : choice.length, tolerance],
    [{ dtype, shape: [rank, n] }, order, diagonal],
    [body],
  );
  return { factor, pivots, residual };
}
