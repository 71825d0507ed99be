// A GP that has climbed one hill is sure, from that hill's shape, that nothing else is as high, and expected
// improvement then polishes the summit for ever. A second model, which sees that hill levelled, leads to the next.

import { pad } from '../../gp/process.js';
import { compute, recipe } from '../../optim/recipe.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { quantile } from '../surrogates/scales.js';
import { gaussianBelief, momentsAt, type Process } from './belief.js';
import { processesOf, type Situation } from './situation.js';

/**
 * A trial is on another hill if the way from it to the best may dip by this fraction of its height above the worst trial.
 * "May" allows so many standard deviations, at one of so many points.
 */
const VALLEY = { depth: 0.25, doubt: 2, points: 7 };

/** The least plausible value on the way between each of the points [n, d] and the first. */
function passes({ process: { f }, x }: { process: Process; x: Tensor }): Tensor {
  const steps = arange(VALLEY.points, 'float64').reshape([-1, 1, 1]);
  const stride = x.slice(0, 1).sub(x);
  const way = x.add(stride.mul(steps.add(1).div(VALLEY.points + 1)));
  const { mean, variance } = momentsAt(f, way);
  return mean.sub(variance.sqrt().mul(VALLEY.doubt)).min(0);
}

/** The situation if the best trial's hill were level ground, unless every trial is on that hill. */
export async function levelled(situation: Situation): Promise<Situation | undefined> {
  const { rated, region, surrogate, effort, workshop, configuration } = situation;
  const { surrogate: kind, earlier } = configuration;
  if (kind !== 'auto' || earlier.length > 0) return undefined;
  const {
    objectives: [process],
    constraints,
  } = processesOf(situation);
  const x = region.space.features(rated.map(({ point }) => point));
  const heights = rated.map(({ means }) => means[0]);
  const { data: lowest } = await compute(recipe(passes, { process, x: pad(x, new Float64Array(0)).x }), effort.signal);
  const worst = quantile(heights, 0);
  const apart = heights.map((height, i) => lowest[i] < height - VALLEY.depth * (height - worst));
  const challenger = rated.findIndex(({ violation }, i) => apart[i] && violation === 0);
  // With much noise, even the best trial may seem apart from itself.
  if (challenger <= 0) return undefined;

  const ground = quantile(
    heights.filter((height) => height <= heights[challenger]),
    0.25,
  );
  const y = Float64Array.from(heights, (height, i) => (apart[i] ? height : Math.min(height, ground)));
  // The heights are posterior means, so any noise has been taken out of them.
  const fitted = await workshop.fit('second hill', { x, y, noise: y.map(() => 1e-6) });
  const processes = { objectives: [fitted.process], constraints };
  const others = rated.filter((_, i) => apart[i]);
  return {
    ...situation,
    surrogate: { ...surrogate, processes, belief: recipe(gaussianBelief, processes) },
    rated: others,
    centres: others.slice(0, 2).map(({ point }) => point),
  };
}
