// Snell, Swersky and Zemel, "Prototypical Networks for Few-shot Learning". A class's logit is minus the squared
// distance from a row's features to the mean of those of its support rows. There is no inner loop.

import * as check from '../../data/options.js';
import { invalidOption } from '../../errors.js';
import { tabulate, type Weights } from '../../nn/named.js';
import { arange, where } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { Learner, type LearnerDefinition, type Task } from '../learner.js';

/** The options of `learners.prototypical`. */
export interface PrototypicalOptions {
  /** The rank of a learned linear map that is added to the features; 32 by default, and 0 for none. */
  rank?: number;
  /** Whether features are scaled to unit length first, as by default. */
  normalize?: boolean;
}

const checkOptions = check.options({ rank: check.integer(0, 4096), normalize: check.boolean });

/** The logits' scale at the start, where distances are in units of the support rows' spread. */
const SHARPNESS = 4;
/** The weight in the outer loss of the map's sum of squares, which holds it near the identity. */
const PULL = 0.01;
/** The logit of a class with no support rows. */
const ABSENT = -1e9;

/** The sum of squares of down·up, without forming it. */
function squaredSize({ down, up }: Weights): Tensor {
  return down.transpose().matmul(down).mul(up.matmul(up.transpose())).sum();
}

function logitsOf({ network, parameters, support }: Task, weights: Weights, x: Tensor, normalize: boolean): Tensor {
  const { down, up, logScale } = parameters.metric;
  const known = network.pass(weights, support.X);
  const embedded = (features: Tensor): Tensor => {
    const mapped = down ? features.add(features.matmul(down).matmul(up)) : features;
    return normalize ? mapped.div(mapped.square().sum(1).add(1e-30).sqrt().expand(1)) : mapped;
  };
  const [seen, asked] = [known, network.pass(weights, x, { statistics: known.statistics })].map(({ features }) =>
    embedded(features),
  );
  const [rows, queries] = [seen, asked].map((points) => points.sub(seen.mean(0)));
  const members = support.y.equal(arange(network.outputs, x.dtype));
  const counts = members.sum(0);
  const prototypes = members.transpose().matmul(rows).div(counts.maximum(1).expand(1));
  // A query's own length is the same for every class.
  const closeness = queries.matmul(prototypes.transpose()).mul(2).sub(prototypes.square().sum(1));
  const spread = rows.square().sum(1).mean().maximum(1e-12);
  return where(counts.greater(0), closeness.mul(logScale.exp()).div(spread), ABSENT);
}

/**
 * Classifies by the nearest class mean of the network's features, which it learns. With `linear` those are the inputs
 * themselves, so it starts as the nearest mean of a user's embeddings, and learns only a metric for them.
 */
export function prototypical(options?: PrototypicalOptions): Learner {
  const settings = { rank: 32, normalize: true, ...checkOptions(options, 'prototypical') };
  return new Learner({ type: 'prototypical', ...settings, format: 2 }, ({ network, loss }) => {
    if (loss !== 'crossEntropy') throw invalidOption("learners.prototypical classifies. Pass loss: 'crossEntropy'.");
    const { features } = network.definition;
    const rank = Math.min(settings.rank, features);
    const definition: LearnerDefinition = {
      steps: 0,
      parameters: (_, random) => ({
        metric: {
          logScale: tabulate([], () => Math.log(SHARPNESS)),
          ...(rank > 0 && {
            down: tabulate([features, rank], () => random.normal() / Math.sqrt(features)),
            up: tabulate([rank, features], () => 0),
          }),
        },
      }),
      rule: {
        initial: () => ({}),
        readOut: ({ start }) => start,
        step: (_, state) => state,
        ...(rank > 0 && { penalty: ({ parameters }: Task) => squaredSize(parameters.metric).mul(PULL) }),
      },
      predict: (task, weights, x) => logitsOf(task, weights, x, settings.normalize),
    };
    return definition;
  });
}
