// Every link makes an output as a sum of products yᵢ = Σ f_a f_b, if constants count as functions that do not
// vary. For Gaussian f, Isserlis's theorem then gives the outputs' moments exactly, under any grouping.

import type { Values } from '../../../optim/parameter-space.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { scatter } from '../../../tensor/primitives/indexing.js';
import { concat } from '../../../tensor/primitives/layout.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { CheckedGrouping } from './grouping.js';

/** Latent functions, one group after another, so that a covariance is its blocks alone. */
export interface Latents {
  /** [functions, n]. */
  readonly mean: Tensor;
  /** [Σ group size², pairs of points]. */
  readonly covariance: Tensor;
}

/** The rows of some sums. Each term names its sum, and then a row of each operand to multiply. */
function sumsOfProducts(terms: readonly number[][], operands: readonly Tensor[], sums: number): Tensor {
  const indices = (k: number) =>
    tensor(
      terms.map((term) => term[k]),
      'int32',
    );
  if (terms.length === 0) return full([sums, operands[0].shape[1]], 0);
  return scatter(
    operands.map((operand, k) => operand.take(indices(k + 1))).reduce((a, b) => a.mul(b)),
    indices(0),
    sums,
  );
}

export class Link {
  readonly #grouping: CheckedGrouping;
  /** For each output, the rows [a, b] of its products. The constants come after the functions. */
  readonly #products: readonly (readonly [number, number][])[];
  /** For each row of a function: its group, its place in that, and where its row of the block begins. */
  readonly #places: { group: number; place: number; entry: number }[] = [];

  constructor(grouping: CheckedGrouping) {
    const { link, groups, functions, nodes, outputs } = grouping;
    const rowOf = new Array<number>(functions);
    let entry = 0;
    for (const [group, { functions: members }] of groups.entries()) {
      for (const [place, member] of members.entries()) {
        rowOf[member] = this.#places.push({ group, place, entry }) - 1;
        entry += members.length;
      }
    }
    const productOf = (i: number, j: number): [number, number] =>
      link === 'network' ? [rowOf[i * nodes + j], rowOf[outputs * nodes + j]] : [functions + i * nodes + j, rowOf[j]];
    this.#grouping = grouping;
    this.#products = Array.from({ length: outputs }, (_, i) =>
      link === 'identity' ? [[functions, rowOf[i]]] : Array.from({ length: nodes }, (_, j) => productOf(i, j)),
    );
  }

  /** The outputs [outputs, n] for values of the functions [functions, n]. */
  apply(f: Tensor, values: Values<Tensor>): Tensor {
    const all = this.#withConstants(f, values);
    const terms = this.#products.flatMap((products, i) => products.map((product) => [i, ...product]));
    return sumsOfProducts(terms, [all, all], this.#products.length);
  }

  /** E f_a f_b = μ_a μ_b + C_ab, from the covariance of each point with itself. */
  mean({ mean, covariance }: Latents, values: Values<Tensor>): Tensor {
    const terms = this.#products.flatMap((products, i) =>
      products.map(([a, b]) => [i, this.#entry(a, b)]).filter(([, entry]) => entry >= 0),
    );
    return this.apply(mean, values).add(sumsOfProducts(terms, [covariance], this.#products.length));
  }

  /**
   * The covariances of some pairs of outputs, given the means at the left and right of each pair of points:
   * cov(f_a f_b, f_c f_d) = Σ μμC over the four ways to pair one of each side, plus C_ac C_bd + C_ad C_bc.
   */
  covariance(
    pairs: readonly (readonly [number, number])[],
    means: readonly Tensor[],
    covariance: Tensor,
    values: Values<Tensor>,
  ): Tensor {
    const [linear, quadratic]: number[][][] = [[], []];
    for (const [sum, [i, k]] of pairs.entries()) {
      for (const [a, b] of this.#products[i]) {
        for (const [c, d] of this.#products[k].flatMap((product) => [product, product.toReversed()])) {
          const [first, second] = [this.#entry(a, c), this.#entry(b, d)];
          if (first >= 0) linear.push([sum, first, b, d]);
          if (second >= 0) linear.push([sum, second, a, c]);
          if (first >= 0 && second >= 0) quadratic.push([sum, first, second]);
        }
      }
    }
    const operands = [covariance, ...means.map((mean) => this.#withConstants(mean, values))];
    return sumsOfProducts(linear, operands, pairs.length).add(
      sumsOfProducts(quadratic, [covariance, covariance], pairs.length),
    );
  }

  variance({ mean, covariance }: Latents, values: Values<Tensor>): Tensor {
    return this.covariance(
      this.#products.map((_, i) => [i, i]),
      [mean, mean],
      covariance,
      values,
    );
  }

  /** The row of the covariance between two rows of functions, or -1 if they are independent. */
  #entry(a: number, b: number): number {
    const [left, right] = [this.#places[a], this.#places[b]];
    return left && left.group === right?.group ? left.entry + right.place : -1;
  }

  #withConstants(f: Tensor, values: Values<Tensor>): Tensor {
    const { link } = this.#grouping;
    if (link === 'network') return f;
    const constants = link === 'linear' ? values.weights.reshape([-1, 1]) : full([1, 1], 1);
    return concat([f, constants.broadcastTo([constants.size, f.shape[1]])]);
  }
}
