// A Gaussian null with a Gamma tail on each side, and a Potts prior that favours neighbours with one label,
// after Woolrich et al., "Mixture Models with Adaptive Spatial Regularization for Segmentation with an
// Application to FMRI Data". It is fitted by mean-field EM, matching the tails' moments, and the
// prior by its pseudo-likelihood.

import { arange, full, where } from '../../../tensor/primitives/elementwise.js';
import { concat, stack } from '../../../tensor/primitives/layout.js';
import { scan } from '../../../tensor/primitives/loops.js';
import { LOG_2PI, lgamma, logSumExp } from '../../../tensor/special.js';
import type { Tensor } from '../../../tensor/tensor.js';

const ITERATIONS = 25;
/** A tail's mean is at least this many of the null's deviations out, or it would take the null's own flank. */
const SEPARATION = 3;
/** The coupling's start, and its ceiling: labels with clean edges would drive it up without end. */
const COUPLING = { start: 0.5, most: 2 };
const TINY = 1e-12;

/** The sum over each voxel's neighbours along every axis but the first. */
function neighbourSum(q: Tensor): Tensor {
  return q.shape.reduce(
    (sum: Tensor, size, axis) => {
      if (axis === 0 || size === 1) return sum;
      const edge = full(q.shape.with(axis, 1), 0);
      return sum
        .add(concat([q.slice(1, size, axis), edge], axis))
        .add(concat([edge, q.slice(0, size - 1, axis)], axis));
    },
    full(q.shape, 0),
  );
}

function moments(z: Tensor, weights: Tensor): { mean: Tensor; variance: Tensor } {
  const total = weights.sum().add(TINY);
  const mean = z.mul(weights).sum().div(total);
  return { mean, variance: z.sub(mean).square().mul(weights).sum().div(total) };
}

/** The log-density at t of a Gamma with the weighted moments of t, no narrower than the null and with a mode. */
function tailDensity(t: Tensor, weights: Tensor): Tensor {
  const found = moments(t, weights);
  const mean = found.mean.maximum(SEPARATION);
  const rate = mean.div(found.variance.maximum(1).minimum(mean.square().div(2)));
  const shape = mean.mul(rate);
  const normaliser = shape.mul(rate.log()).sub(lgamma(shape));
  return where(t.greater(0), t.maximum(TINY).log().mul(shape.sub(1)).sub(t.mul(rate)).add(normaliser), -Infinity);
}

/** A Newton step, of at most 1/4, towards the prior expecting as much agreement between neighbours as the labels q have. */
function nextCoupling(coupling: Tensor, q: Tensor, prior: Tensor, neighbours: Tensor): Tensor {
  const surprise = neighbours.sub(prior.mul(neighbours).sum(0));
  const move = q.mul(surprise).sum().div(prior.mul(surprise.square()).sum().add(TINY));
  return coupling.add(move.maximum(-0.25).minimum(0.25)).maximum(0).minimum(COUPLING.most);
}

/** The probability that each voxel of one map belongs to a tail. Voxels at exactly 0 are masked. */
export function tailProbabilities(z: Tensor, fixedCoupling?: number): Tensor {
  const seen = z.abs().greater(0);
  const standard = (weights: Tensor): Tensor => {
    const { mean, variance } = moments(z, weights);
    return z.sub(mean).div(variance.sqrt().maximum(TINY));
  };
  const softmax = (logits: Tensor): Tensor => logits.sub(logSumExp(logits, 0)).exp().mul(seen);
  const logCounts = (q: Tensor): Tensor =>
    q
      .reshape([3, -1])
      .sum(1)
      .add(1)
      .log()
      .reshape([3, ...z.shape.map(() => 1)]);
  /** Labels q [3, …] are null, high and low. Each has a bias, which moves until the prior expects as many as are found. */
  const step = ({ q, bias, coupling }: Record<'q' | 'bias' | 'coupling', Tensor>) => {
    const [ofNull, high, low] = [0, 1, 2].map((k) => q.slice(k, k + 1).reshape(z.shape));
    const t = standard(ofNull);
    const densities = stack([t.square().add(LOG_2PI).mul(-0.5), tailDensity(t, high), tailDensity(t.neg(), low)]);
    const neighbours = neighbourSum(q);
    const learned =
      fixedCoupling === undefined
        ? nextCoupling(coupling, q, softmax(neighbours.mul(coupling).add(bias)), neighbours)
        : coupling;
    const votes = neighbours.mul(learned);
    const moved = bias.add(logCounts(q)).sub(logCounts(softmax(votes.add(bias))));
    return { state: { q: softmax(densities.add(votes).add(moved)), bias: moved, coupling: learned } };
  };
  const t = standard(seen);
  const start = stack([t.abs().lessEqual(2), t.greater(2), t.less(-2)]).mul(seen);
  return scan(
    step,
    { q: start, bias: logCounts(start), coupling: full([], fixedCoupling ?? COUPLING.start) },
    arange(ITERATIONS),
  )
    .state.q.slice(1)
    .sum(0)
    .minimum(1);
}
