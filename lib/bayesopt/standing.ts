// How the trials so far rank, in the surrogate's eyes.

import { Stream } from '../data/stream.js';
import { pad } from '../gp/process.js';
import { compute, recipe } from '../optim/recipe.js';
import type { Tensor } from '../tensor/tensor.js';
import { type Base, type Belief, type Goals, mapGoals, type Process } from './acquisitions/belief.js';
import { baseFor } from './acquisitions/situation.js';
import { undominated } from './pareto.js';
import type { Region } from './region.js';
import type { Surrogate } from './surrogates/workshop.js';
import { type Entry, type Rated, violationOf } from './trials.js';

/** A standardised value with less posterior variance than this is as good as known. */
const SURE = 1e-4;
/** Samples behind the moments of a composite objective. */
const SAMPLES = 32;

function gaussianMoments({ x, ...goals }: Goals<Process> & { x: Tensor }): Goals<Tensor[]> {
  return mapGoals(goals, ({ f }) => [f.mean(x), f.variance(x)]);
}

function sampledMoments({ belief, x, base }: { belief: Belief; x: Tensor; base: Base }): Goals<Tensor[]> {
  return mapGoals(belief.extend(undefined, x, base).fresh, (samples) => {
    const mean = samples.mean(-1);
    return [mean, samples.sub(mean.expand(-1)).square().mean(-1)];
  });
}

/** The complete trials, moved to any given parameters. The undominated feasible ones come first, then the better. */
export async function rank(
  surrogate: Surrogate,
  complete: readonly Entry[],
  region: Region,
  signal?: AbortSignal,
): Promise<Rated[]> {
  if (complete.length === 0) return [];
  const points = complete.map(({ point }) => region.withPins(point));
  const { x } = pad(region.space.features(points), new Float64Array(0));
  const { belief, processes } = surrogate;
  const moments = processes
    ? recipe(gaussianMoments, { ...processes, x })
    : recipe(sampledMoments, { belief, x, base: baseFor(surrogate, SAMPLES, 0, new Stream()) });
  const { objectives, constraints } = await compute(moments, signal);

  const rated = points.map((point, i): Rated => {
    const entry = point.every((u, j) => u === complete[i].point[j]) ? complete[i] : undefined;
    const inDoubt = (goals: typeof objectives) => goals.some(([, variance]) => variance.data[i] > SURE);
    const modelled = violationOf(constraints.map(([mean]) => mean.data[i]));
    // On a boundary, round-off in the model must not overrule what was seen.
    const seen = inDoubt(constraints) ? undefined : entry?.result.feasible;
    return {
      point,
      entry,
      means: objectives.map(([mean]) => mean.data[i]),
      violation: seen === undefined ? modelled : seen ? 0 : modelled + Number.MIN_VALUE,
      unsure: inDoubt(objectives) || inDoubt(constraints),
    };
  });
  const front = new Set(frontOf(rated));
  const sum = ({ means }: Rated): number => means.reduce((a, b) => a + b);
  return rated.sort(
    (a, b) => Number(front.has(b)) - Number(front.has(a)) || a.violation - b.violation || sum(b) - sum(a),
  );
}

/** The feasible trials that no other dominates. */
export function frontOf(rated: readonly Rated[]): Rated[] {
  return undominated(
    rated.filter(({ violation }) => violation === 0),
    ({ means }) => means,
  );
}
