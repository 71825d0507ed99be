// A kernel, multiplied out into a sum of products, as traced matrices and products. Built-in factors
// share one fused native call; terms with a custom factor are evaluated in blocks of rows.

import type { DType } from '../data/dtype.js';
import { broadcastShapes, sizeOf } from '../data/shape.js';
import type { Covariance } from '../linalg/kernel-operator.js';
import { arange, full } from '../tensor/primitives/elementwise.js';
import { type FusedKernel, kernelMatrix, kernelProduct, kernelTriangle } from '../tensor/primitives/kernel.js';
import { concat, stack } from '../tensor/primitives/layout.js';
import { map, scan } from '../tensor/primitives/loops.js';
import { batchOf, withBatch } from '../tensor/primitives/matmul.js';
import type { Tensor } from '../tensor/tensor.js';
import { fourierFeatures } from './fourier-features.js';
import type { BuiltInFactor, CustomFactor, Term } from './terms.js';

/** Entries in one block of a custom kernel's rows. */
const BLOCK_ENTRIES = 2 ** 19;

function isBuiltIn(factor: BuiltInFactor | CustomFactor): factor is BuiltInFactor {
  return 'profile' in factor;
}

function isFused(term: Term): boolean {
  return term.factors.every(isBuiltIn);
}

/** Applies a function of two sets of points to each pair in a batch. */
function overBatch(a: Tensor, b: Tensor, f: (a: Tensor, b: Tensor) => Tensor): Tensor {
  const batch = broadcastShapes('kernel', batchOf(a), batchOf(b));
  if (batch.length === 0) return f(a, b);
  const items = [a, b].map((x) => withBatch(x, batch).reshape([sizeOf(batch), ...x.shape.slice(-2)]));
  const result = map(([left, right]: Tensor[]) => f(left, right), items);
  return result.reshape([...batch, ...result.shape.slice(1)]);
}

/** Computes f's rows for the points `a` a block at a time, in its derivative too. */
function inBlocks(a: Tensor, b: Tensor, f: (rows: Tensor) => Tensor): Tensor {
  const n = a.shape[a.rank - 2];
  const blocks = Math.min(n, Math.ceil((sizeOf(a.shape.slice(0, -1)) * b.shape[b.rank - 2]) / BLOCK_ENTRIES));
  if (blocks <= 1) return f(a);
  const height = Math.ceil(n / blocks);
  // The last block is filled up with copies of the last row.
  const rows = arange(blocks * height)
    .minimum(n - 1)
    .reshape([blocks, height]);
  const { outputs } = scan((state: Tensor[], indices: Tensor) => ({ state, output: f(a.take(indices, -2)) }), [], rows);
  const batch = outputs.shape.slice(1, -2);
  const inOrder = outputs.transpose([...batch.map((_, axis) => axis + 1), 0, -2, -1]);
  return inOrder.reshape([...batch, blocks * height, -1]).slice(0, n, -2);
}

/** Terms of built-in factors alone. */
class FusedTerms {
  readonly #terms: readonly Term[];
  readonly #factors: readonly BuiltInFactor[];
  readonly #dtype: DType;

  constructor(terms: readonly Term[], dtype: DType) {
    this.#terms = terms;
    this.#factors = [...new Set(terms.flatMap(({ factors }) => factors.filter(isBuiltIn)))];
    this.#dtype = dtype;
  }

  /** The native kernel, and its features for each set of points. They are narrowed only at the end. */
  on(a: Tensor, b: Tensor): [FusedKernel, Tensor, Tensor] {
    const parts = this.#factors.map((factor) => factor.features(a));
    let end = 0;
    const factors = this.#factors.map(({ profile, degree = 1 }, i) => {
      const begin = end;
      end += parts[i].shape[parts[i].rank - 1];
      return { profile, degree, begin, end };
    });
    const terms = this.#terms.map((term) =>
      term.factors.filter(isBuiltIn).map((factor) => this.#factors.indexOf(factor)),
    );
    const kernel = {
      form: { factors, terms },
      weights: this.#vector(this.#terms.map(({ weight }) => weight)),
      shapes: this.#vector(this.#factors.map(({ shape }) => shape ?? full([], 1))),
    };
    const u = this.#join(parts, a);
    return [
      kernel,
      u,
      a === b
        ? u
        : this.#join(
            this.#factors.map((factor) => factor.features(b)),
            b,
          ),
    ];
  }

  #vector(scalars: readonly Tensor[]): Tensor {
    return scalars.length > 0 ? stack(scalars).cast(this.#dtype) : full([0], 0, this.#dtype);
  }

  #join(parts: readonly Tensor[], points: Tensor): Tensor {
    return (parts.length > 0 ? concat(parts, -1) : points.slice(0, 0, -1)).cast(this.#dtype);
  }
}

export class ExpandedCovariance implements Covariance {
  readonly dtype: DType;
  readonly #smooth: readonly Term[];
  readonly #white: readonly Term[];
  readonly #fused: FusedTerms;
  readonly #custom: readonly Term[];

  constructor(terms: readonly Term[], dtype: DType) {
    this.dtype = dtype;
    this.#smooth = terms.filter(({ white }) => !white);
    this.#white = terms.filter(({ white }) => white);
    this.#fused = new FusedTerms(this.#smooth.filter(isFused), dtype);
    this.#custom = this.#smooth.filter((term) => !isFused(term));
  }

  matrix(a: Tensor, b: Tensor): Tensor {
    return this.#plusCustom(kernelMatrix(...this.#fused.on(a, b)), () =>
      inBlocks(a, b, (rows) => this.#customMatrix(rows, b)),
    );
  }

  triangle(a: Tensor): Tensor {
    const [kernel, u] = this.#fused.on(a, a);
    return this.#plusCustom(kernelTriangle(kernel, u), () => inBlocks(a, a, (rows) => this.#customMatrix(rows, a)));
  }

  product(a: Tensor, b: Tensor, x: Tensor): Tensor {
    return this.#plusCustom(kernelProduct(...this.#fused.on(a, b), x), () =>
      inBlocks(a, b, (rows) => this.#customMatrix(rows, b).matmul(x)),
    );
  }

  diagonal(a: Tensor): Tensor {
    return this.#diagonalOf(this.#smooth, a);
  }

  white(a: Tensor): Tensor | undefined {
    return this.#white.length > 0 ? this.#diagonalOf(this.#white, a) : undefined;
  }

  fused(a: Tensor): [FusedKernel, Tensor] | undefined {
    const [kernel, features] = this.#fused.on(a, a);
    return this.#custom.length === 0 ? [kernel, features] : undefined;
  }

  /** Near 0, each factor loses correlation in proportion to its squared distance, and counts by its terms' weight. */
  metric(a: Tensor): Tensor | undefined {
    const weights = new Map<BuiltInFactor, Tensor>();
    for (const { weight, factors } of this.#smooth) {
      for (const factor of factors.filter(isBuiltIn).filter(({ profile }) => profile !== 'power')) {
        weights.set(factor, weights.get(factor)?.add(weight) ?? weight);
      }
    }
    const parts = [...weights].map(([factor, weight]) => (factor.nearness ?? factor.features)(a).mul(weight.sqrt()));
    return parts.length > 0 ? concat(parts, -1) : undefined;
  }

  fourierFeatures(a: Tensor, count: number, key: Tensor): Tensor | undefined {
    return fourierFeatures(this.#smooth, a, count, key)?.cast(this.dtype);
  }

  #plusCustom(fused: Tensor, custom: () => Tensor): Tensor {
    if (this.#custom.length === 0) return fused;
    return this.#custom.length === this.#smooth.length ? custom() : fused.add(custom());
  }

  #customMatrix(a: Tensor, b: Tensor): Tensor {
    const matrices = this.#custom.map((term) => {
      const builtIn = term.factors.some(isBuiltIn)
        ? kernelMatrix(...new FusedTerms([term], this.dtype).on(a, b))
        : term.weight.cast(this.dtype);
      return term.factors.reduce(
        (product, factor) =>
          isBuiltIn(factor) ? product : product.mul(overBatch(a, b, factor.evaluate).cast(this.dtype)),
        builtIn,
      );
    });
    return matrices.reduce((sum, matrix) => sum.add(matrix));
  }

  #diagonalOf(terms: readonly Term[], a: Tensor): Tensor {
    const shape = a.shape.slice(0, -1);
    const timesFactor = (product: Tensor, factor: BuiltInFactor | CustomFactor): Tensor => {
      if (!isBuiltIn(factor)) {
        const each = a.expand(-2);
        return product.mul(overBatch(each, each, factor.evaluate).reshape(shape));
      }
      // Every profile of distance is 1 at distance 0.
      return factor.profile === 'power'
        ? product.mul(
            factor
              .features(a)
              .square()
              .sum(-1)
              .pow(factor.degree ?? 1),
          )
        : product;
    };
    const total = terms.reduce(
      (sum, { weight, factors }) => sum.add(factors.reduce(timesFactor, weight)),
      full(shape, 0),
    );
    return total.cast(this.dtype);
  }
}
