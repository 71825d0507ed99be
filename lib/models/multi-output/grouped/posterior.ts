import { JointPosterior } from '../../../gp/joint-posterior.js';
import type { Moments } from '../../../likelihoods/quadrature.js';
import { map } from '../../../tensor/primitives/loops.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Mixture } from './mixture.js';

/** Applies a function of points [m, d] to each item of a batch. */
function overBatch(x: Tensor, f: (points: Tensor) => Tensor): Tensor {
  if (x.rank === 2) return f(x);
  const results = map(f, x.reshape([-1, ...x.shape.slice(-2)]));
  return results.reshape([...x.shape.slice(0, -2), ...results.shape.slice(1)]);
}

/** The moments of a mixture, by the law of total variance. */
export function pooled(mixture: Mixture, each: readonly Moments[]): Moments {
  const mean = mixture.average(each.map((moments) => moments.mean));
  return {
    mean,
    variance: mixture.average(each.map((moments) => moments.mean.sub(mean).square().add(moments.variance))),
  };
}

/** The outputs are not Gaussian. Their moments are exact, and samples are of the true posterior. */
export class GroupedPosterior extends JointPosterior {
  readonly #mixture: Mixture;

  constructor(mixture: Mixture) {
    super();
    this.#mixture = mixture;
  }

  mean(x: Tensor): Tensor {
    return overBatch(x, (points) => pooled(this.#mixture, this.#mixture.moments(points)).mean.transpose());
  }

  variance(x: Tensor): Tensor {
    return overBatch(x, (points) => pooled(this.#mixture, this.#mixture.moments(points)).variance.transpose());
  }

  covariance(x: Tensor): Tensor {
    const mixture = this.#mixture;
    return overBatch(x, (points) => {
      const means = mixture.moments(points).map(({ mean }) => mean.transpose().reshape([-1]));
      const offsets = means.map((mean) => mean.sub(mixture.average(means)));
      return mixture.average(
        mixture.covariances(points).map((within, k) => within.add(offsets[k].expand(1).mul(offsets[k]))),
      );
    });
  }

  draw(x: Tensor, key: Tensor, count: number): Tensor {
    const positions = random.uniform(random.fold(key, 0), [count, 1]);
    return overBatch(x, (points) =>
      this.#mixture
        .choose(this.#mixture.jointDraws(points, random.fold(key, 1), count), positions)
        .transpose([1, 2, 0]),
    );
  }
}
