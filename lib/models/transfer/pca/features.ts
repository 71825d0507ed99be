// The whitened features φ(x) = k(x, Z)P that all tasks share, where PPᵀ is the pseudo-inverse of k(Z, Z).

import type { Shaped } from '../../../data/arrays.js';
import type { Units } from '../../../data/statistics.js';
import { Posterior } from '../../../gp/posterior.js';
import { PriorProcess } from '../../../gp/process.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Gaussian } from './geometry.js';

export interface Basis extends Units {
  /** With all its values set. */
  readonly kernel: Kernel;
  /** Z [m, columns]. */
  readonly anchors: Shaped;
  /** P [m, d]. */
  readonly whitener: Shaped;
}

/** Directions with less than this share of the greatest variance are lost in round-off. Smooth kernels have many. */
const NEGLIGIBLE = 1e-11;

/** The kernel's standardised process, and its features. */
export function traceBasis({ kernel, anchors, whitener, scale }: Basis): {
  prior: Posterior;
  features(x: Tensor): Tensor;
} {
  const z = tensor(anchors);
  const covariance = kernel.covariance(traceValues(kernel.valuesFor(anchors.shape[1], '')), z, 'float64', scale ** 2);
  const p = tensor(whitener);
  return { prior: new PriorProcess(covariance, full([], 0)), features: (x) => covariance.matrix(x, z).matmul(p) };
}

export async function basisFor(kernel: Kernel, anchors: Shaped, units: Units, signal?: AbortSignal): Promise<Basis> {
  const [m] = anchors.shape;
  const { values, vectors } = await evaluate(
    () => {
      const z = tensor(anchors);
      return eigh(
        kernel
          .operator(z, { other: z })
          .dense()
          .div(units.scale ** 2),
      );
    },
    { signal },
  );
  const d = Math.max(1, values.data.filter((value) => value > NEGLIGIBLE * values.data[m - 1]).length);
  const whitener = await evaluate(
    () =>
      tensor(vectors)
        .slice(m - d, m, 1)
        .div(
          tensor(values)
            .slice(m - d)
            .sqrt(),
        ),
    { signal },
  );
  return { kernel, anchors, whitener: whitener as Shaped, ...units };
}

/** With v ~ N(m, S): the mean is φ(x)ᵀm and the covariance k(x, x′) - φ(x)ᵀ(I - S)φ(x′), in standardised units. */
export class FeaturePosterior extends Posterior {
  readonly #basis: ReturnType<typeof traceBasis>;
  readonly #mean: Tensor;
  readonly #learned: Tensor;

  constructor(basis: Basis, { mean, covariance }: Gaussian) {
    super();
    this.#basis = traceBasis(basis);
    this.#mean = mean;
    this.#learned = eye(mean.size).sub(covariance);
  }

  mean(x: Tensor): Tensor {
    return this.#basis.features(x).mul(this.#mean).sum(-1);
  }

  variance(x: Tensor): Tensor {
    const phi = this.#basis.features(x);
    return this.#basis.prior.variance(x).sub(phi.matmul(this.#learned).mul(phi).sum(-1));
  }

  covariance(a: Tensor, b?: Tensor): Tensor {
    const { prior, features } = this.#basis;
    return prior.covariance(a, b).sub(
      features(a)
        .matmul(this.#learned)
        .matmul(features(b ?? a).transpose()),
    );
  }

  roundOff(x: Tensor): Tensor {
    return this.#basis.prior.roundOff(x);
  }
}
