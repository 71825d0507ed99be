// A GP that has climbed one hill is sure, from that hill's shape, that nothing else is as high, and expected
// improvement then polishes the summit for ever. Once little is left to gain there, trials go to the next hill: a second
// model sees the first hill levelled, and its own expected improvement competes at a discount.

import { pad } from '../../gp/process.js';
import { compute, recipe } from '../../optim/recipe.js';
import { arange } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { quantile } from '../surrogates/scales.js';
import { gaussianBelief, momentsAt, type Process } from './belief.js';
import { improvementScore } from './improvement.js';
import { bestBy, processesOf, type Situation, type Strategy } from './situation.js';

/** The standardised expected improvement below which a hill counts as climbed. */
const CLIMBED = 0.005;
/** What progress on another hill is worth, for it may well prove lower. */
const DISCOUNT = 0.3;
/** One trial in so many stays on the best hill whatever the others offer. */
const POLISH_EVERY = 4;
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
async function levelled(situation: Situation): Promise<Situation | undefined> {
  const { rated, region, surrogate, effort, workshop } = situation;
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

/** Expected improvement on the best hill or, once that is climbed, on the next. */
export const improvementOverHills: Strategy = async (situation, count) => {
  const { rated, region } = situation;
  let second: Promise<Situation | undefined> | undefined;
  for (let i = 0; i < count; i++) {
    let best = await bestBy(improvementScore(situation), situation);
    if (
      best.value < Math.log(CLIMBED) &&
      rated[0].violation === 0 &&
      (rated.length + region.pending.length) % POLISH_EVERY > 0
    ) {
      second ??= levelled(situation);
      const elsewhere = await second;
      const rival = elsewhere && (await bestBy(improvementScore(elsewhere), elsewhere));
      if (rival && rival.value + Math.log(DISCOUNT) > best.value) best = rival;
    }
    region.take(best.point);
  }
};
