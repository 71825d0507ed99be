// Dai, Yan and Yin, "Graphical Multioutput Gaussian Process with Attention". Output i is a GP with the mean
// Σⱼ αᵢⱼmⱼ and the kernel Σⱼ αᵢⱼ²kⱼ, where αᵢᵢ = 1. Each output counts in its own standard deviations from its
// own average, so that outputs in any units can borrow from each other.

import type { Shaped } from '../../../data/arrays.js';
import type { Kernel } from '../../../kernels/kernel.js';
import type { LatentScale } from '../../../likelihoods/likelihood.js';
import type { Covariance } from '../../../linalg/kernel-operator.js';
import type { Values } from '../../../optim/parameter-space.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import { concat, eye, stack } from '../../../tensor/primitives/layout.js';
import { logSumExp } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { itemOf } from '../table.js';

/** All of a graphical model but its values. Those of output j are named `j.…`. */
export interface Structure {
  readonly kernels: readonly Kernel[];
  readonly scales: readonly LatentScale[];
  readonly parents: readonly (readonly number[])[];
  /** The similarities G or, if there is an `alignment` Θ, the rows s [outputs, r] of G = sΘsᵀ. */
  readonly signatures: Shaped;
  /** A point [1, d] near the data. */
  readonly origin: Shaped;
}

const LEAKY_SLOPE = 0.2;

/** α: a softmax over each output's parents and one more score of 0, with 1 on the diagonal. */
export function attentionOf({ parents, signatures }: Structure, values: Values<Tensor>): Tensor {
  const outputs = parents.length;
  const s = tensor(signatures);
  const similarity = values.alignment ? s.matmul(values.alignment).matmul(s.transpose()) : s;
  const raw = similarity.mul(values.weights).add(values.offsets);
  const linked = tensor(parents.map((list) => parents.map((_, j) => Number(list.includes(j)))));
  const scores = where(linked, where(raw.less(0), raw.mul(LEAKY_SLOPE), raw), -Infinity);
  return scores
    .sub(logSumExp(concat([scores, full([outputs, 1], 0)], 1)).expand(1))
    .exp()
    .add(eye(outputs));
}

/** A kernel that traces its matrix once for each set of points, so its users' cotangents are summed before they go back. */
class Shared {
  readonly covariance: Covariance;
  readonly #triangles = new Map<Tensor, Tensor>();

  constructor(covariance: Covariance) {
    this.covariance = covariance;
  }

  triangle(a: Tensor): Tensor {
    if (!this.#triangles.has(a)) this.#triangles.set(a, this.covariance.triangle(a));
    return this.#triangles.get(a) as Tensor;
  }
}

/** Σ weight·k. */
class WeightedSum implements Covariance {
  readonly dtype = 'float64';
  readonly #terms: readonly { readonly weight: Tensor; readonly base: Shared }[];

  constructor(terms: readonly { readonly weight: Tensor; readonly base: Shared }[]) {
    this.#terms = terms;
  }

  matrix(a: Tensor, b: Tensor): Tensor {
    return this.#sum(({ covariance }) => covariance.matrix(a, b));
  }
  triangle(a: Tensor): Tensor {
    return this.#sum((base) => base.triangle(a));
  }
  product(a: Tensor, b: Tensor, x: Tensor): Tensor {
    return this.#sum(({ covariance }) => covariance.product(a, b, x));
  }
  diagonal(a: Tensor): Tensor {
    return this.#sum(({ covariance }) => covariance.diagonal(a));
  }
  white(a: Tensor): Tensor | undefined {
    if (!this.#terms.some(({ base }) => base.covariance.white(a))) return undefined;
    return this.#sum(({ covariance }) => covariance.white(a) ?? full(a.shape.slice(0, -1), 0));
  }

  #sum(part: (base: Shared) => Tensor): Tensor {
    return this.#terms.map(({ weight, base }) => part(base).mul(weight)).reduce((sum, term) => sum.add(term));
  }
}

/** The outputs' priors, traced, in standard deviations. */
export class Attended {
  /** α. */
  readonly attention: Tensor;
  readonly values: Values<Tensor>;
  readonly #structure: Structure;

  readonly #bases: readonly Shared[];
  /** Each output's own m, [outputs]. */
  readonly #means: Tensor;

  constructor(structure: Structure, values: Values<Tensor>) {
    const { kernels, scales, origin } = structure;
    const near = tensor(origin);
    this.attention = attentionOf(structure, values);
    this.#structure = structure;
    this.values = values;
    this.#bases = kernels.map(
      (kernel, j) => new Shared(kernel.covariance(values, near, 'float64', scales[j].amplitude, `${j}.`)),
    );
    this.#means = stack(
      scales.map(({ mean, amplitude }, j) => values[`${j}.offset`].sub(mean).div(Math.sqrt(amplitude))),
    );
  }

  mean(i: number): Tensor {
    return itemOf(this.attention, i).mul(this.#means).sum();
  }

  covariance(i: number): Covariance {
    const row = itemOf(this.attention, i).square();
    return new WeightedSum(
      [i, ...this.#structure.parents[i]].map((j) => ({ weight: itemOf(row, j), base: this.#bases[j] })),
    );
  }

  noise(i: number): Tensor {
    return this.values[`${i}.noise`].div(this.#structure.scales[i].amplitude);
  }

  /** Output i's targets in standard deviations. */
  standardise(i: number, y: Tensor): Tensor {
    const { mean, amplitude } = this.#structure.scales[i];
    return y.sub(mean).div(Math.sqrt(amplitude));
  }

  /**
   * The prior at m points of output i and then its parents, in the user's units: a mean [members, m] and a
   * covariance [members·m, members·m]. In i's graph the parents are independent, and cov(fᵢ, fⱼ) = αᵢⱼkⱼ.
   */
  joint(i: number, x: Tensor): { mean: Tensor; covariance: Tensor } {
    const { parents, scales } = this.#structure;
    const members = [i, ...parents[i]];
    const [count, m, chosen] = [members.length, x.shape[0], tensor(members, 'int32')];
    const deviations = tensor(members.map((j) => [Math.sqrt(scales[j].amplitude)]));
    const mixing = concat([itemOf(this.attention, i).take(chosen).expand(0), eye(count).slice(1)]).mul(deviations);
    const priors = members
      .map((j) => this.#bases[j].covariance)
      .map((k) => k.matrix(x, x).add(eye(m).mul(k.white(x) ?? 0)));
    const blocks = mixing
      .expand(1)
      .mul(mixing)
      .matmul(stack(priors).reshape([count, -1]));
    const mean = mixing.matmul(this.#means.take(chosen).expand(1)).add(tensor(members.map((j) => [scales[j].mean])));
    return {
      mean: mean.broadcastTo([count, m]),
      covariance: blocks
        .reshape([count, count, m, m])
        .transpose([0, 2, 1, 3])
        .reshape([count * m, count * m]),
    };
  }
}
