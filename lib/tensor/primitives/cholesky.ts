import { dtypeCode } from '../../data/dtype.js';
import * as check from '../../data/options.js';
import { broadcastShapes, formatShape, sizeOf } from '../../data/shape.js';
import { invalidInput } from '../../errors.js';
import { apply, notDifferentiable, type Primitive } from '../graph.js';
import type { Tensor } from '../tensor.js';
import { realType } from './elementwise.js';
import { diag, orderOf, tril } from './layout.js';
import { batchOf, overColumns, withBatch } from './matmul.js';

/** [type, batch, n] of matrices [..., n, n]. */
function describeSquare(x: Tensor): number[] {
  return [dtypeCode(x.dtype), sizeOf(batchOf(x)), x.shape[x.rank - 1]];
}

const factorisation: Primitive<boolean> = {
  name: 'cholesky',
  kind: 'native',
  encode: ({ inputs: [a], attributes: jitter }) => [...describeSquare(a), Number(jitter)],
  // Murray, "Differentiation of the Cholesky decomposition": Ā = L⁻ᵀ Φ(LᵀL̄) L⁻¹, symmetrised, where
  // Φ keeps the lower triangle and halves the diagonal. The jitter counts as a constant.
  vjp({ outputs: [l] }, [g]) {
    if (!g) return [];
    const inner = l.transpose().matmul(g);
    const phi = tril(inner).sub(diag(inner.diagonal().mul(0.5)));
    const half = substitute(l, substitute(l, phi, true).transpose(), true);
    return [half.add(half.transpose()).mul(0.5)];
  },
};

const substitution: Primitive<boolean> = {
  name: 'triangularSolve',
  kind: 'native',
  encode: ({ inputs: [l, b], attributes: transposed }) => [
    ...describeSquare(l),
    b.shape[b.rank - 1],
    Number(transposed),
  ],
  vjp({ inputs: [l], outputs: [x], attributes: transposed }, [g], wanted) {
    const back = substitute(l, g as Tensor, !transposed);
    if (!wanted[0]) return [undefined, back];
    return [tril(transposed ? x.matmul(back.transpose()) : back.matmul(x.transpose())).neg(), back];
  },
};

const density: Primitive<undefined> = {
  name: 'gaussianLogDensity',
  kind: 'native',
  optionalOutput: 2,
  encode: ({ inputs: [k, , y] }) => [...describeSquare(k), y.shape[y.rank - 1]],
  vjp({ outputs: [, weights, slope] }, [g, ...others]) {
    if (others[0] || others[1]) throw notDifferentiable('gaussianLogDensity');
    if (!g) return [];
    const scale = g.reshape([...g.shape, 1, 1]);
    return [slope.mul(scale), slope.diagonal().mul(g.expand(-1)), weights.mul(scale).neg()];
  },
};

/** A batch of Cholesky factorisations, each of which succeeds or fails on its own. */
export interface CholeskyResult {
  /** Lower triangular L with LLᵀ = A + jitter·I; NaN where the factorisation failed. */
  factor: Tensor;
  /** `int32`: 0, or the order of the first leading minor that is not positive. */
  failed: Tensor;
  /** What was added to each diagonal. */
  jitter: Tensor;
}

const checkCholesky = check.options({ jitter: check.boolean });
const checkSolve = check.options({ transpose: check.boolean });

/**
 * Factors the symmetric part of A [..., n, n]. With `jitter`, a matrix that is singular to working
 * precision has its diagonal raised, tenfold at a time, until it is not.
 */
export function cholesky(a: Tensor, options?: { jitter?: boolean }): CholeskyResult {
  orderOf(a, 'cholesky');
  const dtype = realType('cholesky', [a]);
  const shape = batchOf(a);
  const allowed = checkCholesky(options, 'options').jitter ?? false;
  const [factor, failed, jitter] = apply(factorisation, [a], allowed, [a, { dtype: 'int32', shape }, { dtype, shape }]);
  return { factor, failed, jitter };
}

function substitute(l: Tensor, b: Tensor, transposed: boolean): Tensor {
  return apply(substitution, [l, b], transposed, [b])[0];
}

/** L⁻¹B, or L⁻ᵀB, for lower triangular L [..., n, n] and B [..., n, m]. */
export function solveTriangular(l: Tensor, b: Tensor, options?: { transpose?: boolean }): Tensor {
  realType('solveTriangular', [l, b]);
  if (orderOf(l, 'solveTriangular') !== b.shape.at(-2)) {
    throw invalidInput(
      `solveTriangular: ${formatShape(l.shape)} needs columns of its length, not ${formatShape(b.shape)}.`,
    );
  }
  const transposed = checkSolve(options, 'options').transpose ?? false;
  if (l.rank === 2) return overColumns(b, (columns) => substitute(l, columns, transposed));
  const batch = broadcastShapes('solveTriangular', batchOf(l), batchOf(b));
  return substitute(withBatch(l, batch), withBatch(b, batch), transposed);
}

/** (LLᵀ)⁻¹B. */
export function solveFactored(l: Tensor, b: Tensor): Tensor {
  return solveTriangular(l, solveTriangular(l, b), { transpose: true });
}

/** log det LLᵀ. */
export function logDeterminantFactored(l: Tensor): Tensor {
  return l.diagonal().log().sum(-1).mul(2);
}

/**
 * The log-density of the columns of Y [..., n, c] under N(0, K + diag d), fused with its first
 * derivative, and the weights (K + diag d)⁻¹Y. Only the upper triangle of K is read.
 */
export function denseLogDensity(k: Tensor, d: Tensor, y: Tensor): { value: Tensor; weights: Tensor; jitter: Tensor } {
  const each = { dtype: realType('gaussianLogDensity', [k, d, y]), shape: batchOf(k) };
  const inputs = [k, d.broadcastTo(k.shape.slice(0, -1)), withBatch(y, each.shape)];
  const [value, weights, , jitter] = apply(density, inputs, undefined, [each, inputs[2], k, each]);
  return { value, weights, jitter };
}
