import type { Precision } from '../data/dtype.js';
import * as check from '../data/options.js';
import { checkShape, formatShape, sameShape } from '../data/shape.js';
import { invalidInput, invalidOption } from '../errors.js';
import { cholesky, solveTriangular } from '../tensor/primitives/cholesky.js';
import { arange, realType, where } from '../tensor/primitives/elementwise.js';
import { checkTypes } from '../tensor/primitives/loops.js';
import { checkPrecision } from '../tensor/primitives/random.js';
import type { Tensor } from '../tensor/tensor.js';
import { checkOperator, type DiagonalSplit, LinearOperator } from './operator.js';
import {
  ElementwiseProductOperator,
  InterpolationOperator,
  KroneckerOperator,
  MaskedOperator,
} from './operators-structured.js';
import { symmetricToeplitz } from './operators-toeplitz.js';

function checkRank(x: Tensor, rank: number, operation: string): Tensor {
  realType(operation, [x]);
  if (x.rank === rank) return x;
  throw invalidInput(
    `${operation}: expected ${rank === 1 ? 'a vector' : 'a matrix'}, but got ${formatShape(x.shape)}.`,
  );
}

function total(terms: readonly Tensor[]): Tensor {
  return terms.reduce((sum, term) => sum.add(term));
}

class DenseOperator extends LinearOperator {
  readonly #matrix: Tensor;

  constructor(matrix: Tensor) {
    super([matrix.shape[0], matrix.shape[1]], matrix.dtype);
    this.#matrix = matrix;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#matrix.matmul(x);
  }
  override rows(indices: Tensor): Tensor {
    return this.#matrix.take(indices);
  }
  override diagonal(): Tensor {
    return this.#matrix.diagonal();
  }
  override dense(): Tensor {
    return this.#matrix;
  }
}

class DiagonalOperator extends LinearOperator {
  readonly #entries: Tensor;

  constructor(entries: Tensor) {
    super([entries.size, entries.size], entries.dtype);
    this.#entries = entries;
  }

  protected multiply(x: Tensor): Tensor {
    return x.mul(this.#entries.expand(1));
  }
  override diagonal(): Tensor {
    return this.#entries;
  }
  override dense(): Tensor {
    return this.rows(arange(this.shape[0]));
  }
  override split(): DiagonalSplit {
    return { diagonal: this.#entries };
  }

  /** One elementwise formula, which fuses into a sum without ever being stored. */
  override rows(indices: Tensor): Tensor {
    // Row numbers are exact in float32 only up to 2²⁴.
    const dtype = this.shape[0] <= 2 ** 24 ? this.dtype : 'int32';
    return where(arange(this.shape[0], dtype).equal(indices.cast(dtype).expand(1)), this.#entries, 0);
  }
}

class LowRankOperator extends LinearOperator {
  readonly #left: Tensor;
  readonly #right: Tensor;

  constructor(left: Tensor, right: Tensor) {
    super([left.shape[0], right.shape[0]], left.dtype);
    this.#left = left;
    this.#right = right;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#left.matmul(this.#right.transpose().matmul(x));
  }
  override rows(indices: Tensor): Tensor {
    return this.#left.take(indices).matmul(this.#right.transpose());
  }
  override diagonal(): Tensor {
    return this.#left.mul(this.#right).sum(1);
  }
  override dense(): Tensor {
    return this.#left.matmul(this.#right.transpose());
  }
}

class SumOperator extends LinearOperator {
  readonly #terms: readonly LinearOperator[];

  constructor(terms: readonly LinearOperator[]) {
    super(terms[0].shape, terms[0].dtype);
    this.#terms = terms;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#sum((term) => term.matmul(x));
  }
  protected override multiplyTransposed(x: Tensor): Tensor {
    return this.#sum((term) => term.transposeMatmul(x));
  }
  override rows(indices: Tensor): Tensor {
    return this.#sum((term) => term.rows(indices));
  }
  override diagonal(): Tensor {
    return this.#sum((term) => term.diagonal());
  }
  override dense(): Tensor {
    return this.#sum((term) => term.dense());
  }
  override upperTriangle(): Tensor {
    return this.#sum((term) => term.upperTriangle());
  }

  override split(): DiagonalSplit {
    const parts = this.#terms.map((term) => term.split());
    const rests = parts.flatMap(({ rest }) => rest ?? []);
    const diagonals = parts.flatMap(({ diagonal }) => diagonal ?? []);
    return {
      rest: rests.length > 1 ? new SumOperator(rests) : rests[0],
      diagonal: diagonals.length > 0 ? total(diagonals) : undefined,
    };
  }

  #sum(of: (term: LinearOperator) => Tensor): Tensor {
    return total(this.#terms.map(of));
  }
}

class ProductOperator extends LinearOperator {
  readonly #factors: readonly LinearOperator[];

  constructor(factors: readonly LinearOperator[]) {
    super([factors[0].shape[0], factors[factors.length - 1].shape[1]], factors[0].dtype);
    this.#factors = factors;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#factors.reduceRight((columns, factor) => factor.matmul(columns), x);
  }

  protected override multiplyTransposed(x: Tensor): Tensor {
    return this.#factors.reduce((columns, factor) => factor.transposeMatmul(columns), x);
  }
}

/** Your own operator: a traced product, and shortcuts if you have them. */
export interface CustomOperator {
  shape: readonly [rows: number, columns: number];
  /** float64 by default. */
  dtype?: Precision;
  /** [columns, t] → [rows, t]. It must be linear, and may use any tensors in scope. */
  matmul(x: Tensor): Tensor;
  /** The diagonal. With `rows`, it makes the default preconditioner cheap. */
  diagonal?(): Tensor;
  /** `int32` indices [b] → those rows [b, columns]. */
  rows?(indices: Tensor): Tensor;
}

const checkCustom = check.options({
  shape: (value) => checkShape(value as number[], 'operators.custom'),
  dtype: checkPrecision,
  matmul: check.callback(),
  diagonal: check.callback(),
  rows: check.callback(),
});

class UserOperator extends LinearOperator {
  readonly #definition: CustomOperator;

  constructor(definition: CustomOperator) {
    super(definition.shape, definition.dtype ?? 'float64');
    this.#definition = definition;
  }

  protected multiply(x: Tensor): Tensor {
    return this.#checked(this.#definition.matmul(x), [this.shape[0], x.shape[1]], 'product');
  }

  override diagonal(): Tensor {
    return this.#checked(this.#definition.diagonal?.() ?? super.diagonal(), [this.shape[0]], 'diagonal');
  }

  override rows(indices: Tensor): Tensor {
    return this.#checked(
      this.#definition.rows?.(indices) ?? super.rows(indices),
      [indices.size, this.shape[1]],
      'rows',
    );
  }

  #checked(result: Tensor, shape: readonly number[], what: string): Tensor {
    return checkTypes([result], [{ dtype: this.dtype, shape }], `operators.custom: the ${what}`)[0];
  }
}

/** Checks that each operator fits the one before it. */
function checkChain(
  parts: readonly LinearOperator[],
  operation: string,
  fit: (before: LinearOperator, after: LinearOperator) => boolean,
): readonly LinearOperator[] {
  for (const part of parts.length > 0 ? parts : [undefined]) checkOperator(part, operation);
  if (parts.slice(1).every((part, i) => part.dtype === parts[i].dtype && fit(parts[i], part))) return parts;
  const types = parts.map(({ dtype, shape }) => dtype + formatShape(shape)).join(', ');
  throw invalidInput(`${operation}: the types and shapes ${types} do not fit together.`);
}

/** Builds operators from tensors and from each other. For a kernel matrix, see `Kernel.operator`. */
export const operators = {
  dense: (matrix: Tensor): LinearOperator => new DenseOperator(checkRank(matrix, 2, 'operators.dense')),

  diagonal: (entries: Tensor): LinearOperator => new DiagonalOperator(checkRank(entries, 1, 'operators.diagonal')),

  /** left·rightᵀ, for [rows, rank] and [columns, rank]. */
  lowRank(left: Tensor, right: Tensor = left): LinearOperator {
    const [, rank] = checkRank(left, 2, 'operators.lowRank').shape;
    const shape = [checkRank(right, 2, 'operators.lowRank').shape[0], rank];
    checkTypes([right], [{ dtype: left.dtype, shape }], 'operators.lowRank: the right factor');
    return new LowRankOperator(left, right);
  },

  sum: (...terms: LinearOperator[]): LinearOperator =>
    new SumOperator(checkChain(terms, 'operators.sum', (a, b) => sameShape(a.shape, b.shape))),

  /** The matrix product, in the order given. */
  product: (...factors: LinearOperator[]): LinearOperator =>
    new ProductOperator(checkChain(factors, 'operators.product', (a, b) => a.shape[1] === b.shape[0])),

  /** A ⊗ B ⊗ …, in which the last factor's index varies fastest. */
  kronecker: (...factors: LinearOperator[]): LinearOperator =>
    new KroneckerOperator(checkChain(factors, 'operators.kronecker', () => true)),

  /** The symmetric Toeplitz matrix with this first column, multiplied by FFT. */
  toeplitz: (column: Tensor): LinearOperator => symmetricToeplitz(checkRank(column, 1, 'operators.toeplitz')),

  /** A sparse [rows, columns] matrix with `weights` at the `int32` `indices`, both [rows, entries]. */
  interpolation(indices: Tensor, weights: Tensor, columns: number): LinearOperator {
    const { shape } = checkRank(weights, 2, 'operators.interpolation');
    checkTypes([indices], [{ dtype: 'int32', shape }], 'operators.interpolation: the indices');
    return new InterpolationOperator(indices, weights, check.integer(1)(columns, 'columns'));
  },

  /** The submatrix at these `int32` rows and, unless others are given, the same columns. */
  masked(operator: LinearOperator, rows: Tensor, columns: Tensor = rows): LinearOperator {
    const lists = [rows, columns].map((indices) => ({ dtype: 'int32' as const, shape: [indices?.size] }));
    checkTypes([rows, columns], lists, 'operators.masked: the indices');
    return new MaskedOperator(checkOperator(operator, 'operators.masked'), rows, columns);
  },

  /** The elementwise product of a square operator and root·rootᵀ, for a root [n, rank]. */
  elementwiseProduct(operator: LinearOperator, root: Tensor): LinearOperator {
    checkChain([operator, operators.lowRank(root)], 'operators.elementwiseProduct', (a, b) =>
      sameShape(a.shape, b.shape),
    );
    return new ElementwiseProductOperator(operator, root);
  },

  /** K_xu K_uu⁻¹ K_ux, from `cross` K_xu [n, m] and `inducing` K_uu [m, m]. */
  subsetOfRegressors(cross: Tensor, inducing: Tensor): LinearOperator {
    const { factor } = cholesky(checkRank(inducing, 2, 'operators.subsetOfRegressors'), { jitter: true });
    return operators.lowRank(
      solveTriangular(factor, checkRank(cross, 2, 'operators.subsetOfRegressors').transpose()).transpose(),
    );
  },

  /** The subset of regressors, with its diagonal restored to the kernel's own `diagonal` [n]. */
  fitc(cross: Tensor, inducing: Tensor, diagonal: Tensor): LinearOperator {
    const low = operators.subsetOfRegressors(cross, inducing);
    return operators.sum(
      low,
      operators.diagonal(checkRank(diagonal, 1, 'operators.fitc').sub(low.diagonal()).maximum(0)),
    );
  },

  custom(definition: CustomOperator): LinearOperator {
    const { shape, matmul } = checkCustom(definition, 'definition');
    if (shape?.length !== 2 || !matmul)
      throw invalidOption('operators.custom needs a shape [rows, columns] and matmul.');
    return new UserOperator(definition);
  },
};
