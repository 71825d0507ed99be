// One factor of a layer's weights: independent sparse variational GPs, one for each coordinate, that
// share a kernel and inducing points.

import { divergence, InducingPoints, marginals } from '../../gp/inducing/block.js';
import { ExpandedCovariance } from '../../kernels/covariance.js';
import type { Term } from '../../kernels/terms.js';
import type { Moments } from '../../likelihoods/quadrature.js';
import type { Scope } from '../../nn/scope.js';
import { zerosLike } from '../../tensor/autodiff.js';
import { arange, full, where } from '../../tensor/primitives/elementwise.js';
import { concat, eye } from '../../tensor/primitives/layout.js';
import { random } from '../../tensor/primitives/random.js';
import { smallest } from '../../tensor/primitives/select.js';
import type { Tensor } from '../../tensor/tensor.js';
import { squaredDistances } from '../prototypes/neighbors.js';
import type { Settings } from './options.js';

const JITTER = 1e-6;
/** At the start, the whitened means have this deviation, and q(v) that one. */
const [MEAN_DEVIATION, SPREAD] = [2, 0.01];

function factorOf(scope: Scope, kernel: Settings['kernel'], z: Tensor): Term['factors'][number] {
  const positive = (name: string): Tensor => scope.weight(name, [], { constant: 0 }).cast('float64').exp();
  const lengthscale = positive('logLengthscale');
  const scaled = (x: Tensor): Tensor => x.sub(z.mean(0)).div(lengthscale);
  if (kernel === 'cosine') {
    return { profile: 'power', features: (x) => x.div(x.square().sum(-1).add(1e-12).sqrt().expand(-1)) };
  }
  if (kernel === 'linear') {
    return { profile: 'power', features: (x) => concat([scaled(x), full(x.shape.with(-1, 1), 1)], -1) };
  }
  return {
    profile: kernel,
    features: scaled,
    shape: kernel === 'rationalQuadratic' ? positive('logAlpha') : undefined,
  };
}

/**
 * The means and variances [n, width] at inputs x [n, d], and KL(q(u) ‖ p(u)). The means start with a
 * mean square of about `size`. The algebra is in float64, since inducing points come close.
 */
export function factor(
  scope: Scope,
  x: Tensor,
  { width, size }: { width: number; size: number },
  { inducing: m, kernel, covariance }: Settings,
): Moments & { divergence: Tensor } {
  const wide = (...rule: Parameters<Scope['weight']>): Tensor => scope.weight(...rule).cast('float64');
  const z = wide('inducing', [m, x.shape[1]], { limit: 1 });
  const weight = wide('logVariance', [], { constant: Math.log(size / MEAN_DEVIATION ** 2) }).exp();
  const prior = new ExpandedCovariance([{ weight, factors: [factorOf(scope, kernel, z)] }], 'float64');

  const mean = wide('mean', [width, m], { limit: MEAN_DEVIATION * Math.sqrt(3) });
  // Below its diagonal this holds the root of q(v)'s covariance, and on it the logarithms.
  const raw = wide('root', covariance === 'separate' ? [width, m, m] : [m, m], { constant: 0 });
  const below = where(arange(m).less(arange(m).expand(1)), raw, 0);
  const root = where(eye(m), raw.exp().mul(SPREAD), below);

  const projection = new InducingPoints(prior, z, { jitter: JITTER }).project({ x: x.cast('float64') });
  const { variance } = marginals({ mean, root }, projection);
  const ofRoots = divergence({ mean: zerosLike(root.diagonal()), root }).mul(covariance === 'separate' ? 1 : width);
  return {
    mean: mean.matmul(projection.weights).transpose().cast(x.dtype),
    variance: variance.maximum(1e-12).broadcastTo([width, x.shape[0]]).transpose().cast(x.dtype),
    divergence: ofRoots.add(mean.square().sum().div(2)).cast(x.dtype),
  };
}

/** Inducing points drawn from real inputs x [n, d], and the median distance between them. */
export function placeAmong(x: Tensor, m: number, key: Tensor): { inducing: Tensor; logLengthscale: Tensor } {
  const n = x.shape[0];
  const shuffled = smallest(random.uniform(key, [n]), Math.min(m, n)).indices;
  const z = x.take(
    shuffled.take(
      arange(m, 'float64')
        .mul(shuffled.size / m)
        .cast('int32'),
    ),
  );
  const centred = z.sub(z.mean(0));
  const squares = squaredDistances(centred, centred).reshape([-1]);
  const median = smallest(squares, Math.ceil(squares.size / 2)).values.max();
  // With many repeats the median is round-off.
  const widest = squares.max();
  const lengthscale = where(median.greater(widest.mul(1e-5)), median, where(widest, widest, 1)).sqrt();
  const apart = random
    .normal(random.fold(key, 0), z.shape)
    .cast(z.dtype)
    .mul(1e-3 / Math.sqrt(z.shape[1]));
  return { inducing: z.add(apart.mul(lengthscale)), logLengthscale: lengthscale.log() };
}
