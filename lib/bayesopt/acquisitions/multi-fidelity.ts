// Where to go is decided at the top fidelity. The level is then the one that says most, for its cost, about the true
// value there, after Huang et al., "Sequential Kriging Optimization Using Multiple-Fidelity Evaluations".

import { compute, recipe } from '../../optim/recipe.js';
import type { Tensor } from '../../tensor/tensor.js';
import { inFull, type Ladder, placesOf } from '../fidelity.js';
import type { Region } from '../region.js';
import type { Point } from '../space.js';
import { expecting, type Process } from './belief.js';
import { featuresOf, processesOf, type Situation, type Strategy } from './situation.js';

/** One trial in so many runs in full, whatever the model thinks: only those can be the result. */
const FULL_EVERY = 3;

/** The share of the variance at the last of the points [levels, d] that a trial at each would explain. */
function explained({ process, x, pending }: { process: Process; x: Tensor; pending?: Tensor }): Tensor {
  const f = expecting(process, pending);
  const top = x.slice(-1);
  const [truth, seen] = [top, x].map((at) => f.variance(at).maximum(f.roundOff(at)));
  return f
    .covariance(x, top)
    .reshape([-1])
    .square()
    .div(seen.add(process.noise(x)).mul(truth));
}

/** The region at the top level, where pending trials stand too, so that new ones keep away from them. */
export function atTop(region: Region, ladder: Ladder): Region {
  const { j, places } = placesOf(ladder, region.space);
  const top = places.at(-1) as number;
  return region.given(
    j,
    top,
    region.pending.map((point) => point.with(j, top)),
  );
}

/** Takes the point at the free level that is worth most. Without a model's view, the cheap levels take turns. */
export function takeAtLevel(region: Region, ladder: Ladder, point: Point, worth?: readonly number[]): void {
  const { space, tried, pending } = region;
  const { j, places } = placesOf(ladder, space);
  const recent = [...tried, ...pending].slice(1 - FULL_EVERY);
  const cheap = recent.some((other) => other[j] === places.at(-1));
  const turn = tried.length + pending.length;
  const order = worth
    ? [...places.keys()].sort((a, b) => worth[b] - worth[a])
    : [turn % Math.max(1, places.length - 1)];
  const lowered = cheap ? order.map((level) => point.with(j, places[level])) : [];
  region.take(
    lowered.find((at) => space.has(at) && (space.constraints?.allow(at) ?? true) && region.isFree(at)) ?? point,
  );
}

export function overFidelities(strategy: Strategy, ladder: Ladder): Strategy {
  return async (situation: Situation, count) => {
    const { region, configuration, effort } = situation;
    const { j, places } = placesOf(ladder, region.space);
    const full = inFull(situation.rated, configuration);
    const rated = full.length > 0 ? full : situation.rated;
    const centres = [...rated.slice(0, 2).map(({ point }) => point), ...situation.centres];
    for (let i = 0; i < count; i++) {
      const top = atTop(region, ladder);
      await strategy({ ...situation, rated, centres, region: top }, 1);
      const point = top.pending.at(-1) as Point;
      const inputs = {
        process: processesOf(situation).objectives[0],
        x: region.space.features(places.map((u) => point.with(j, u))),
        pending: featuresOf(situation, region.pending),
      };
      const { data } = await compute(recipe(explained, inputs), effort.signal);
      takeAtLevel(
        region,
        ladder,
        point,
        ladder.cost.map((cost, level) => data[level] / cost),
      );
    }
  };
}
