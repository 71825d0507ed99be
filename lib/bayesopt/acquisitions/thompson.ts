// Thompson sampling over candidates, with SCBO's rule for constraints, and its look-ahead form.

import { compute, recipe } from '../../optim/recipe.js';
import { arange, full } from '../../tensor/primitives/elementwise.js';
import { concat, stack } from '../../tensor/primitives/layout.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Score } from '../maximise.js';
import type { Point } from '../space.js';
import { type Belief, gaussianBelief, type Process, steadyFactor, total } from './belief.js';
import { candidatesOf, processesOf, type Situation, type Strategy } from './situation.js';

/** Candidates for each parameter, within limits: a joint draw costs their cube. */
const CANDIDATES = { each: 100, least: 512, most: 2000 };
const LOOK_AHEAD = { paths: 10, depth: 4, candidates: 256 };
/** Paths are drawn apart and can disagree, so their values are taken with at least this much noise. */
const FANTASY_NOISE = 1e-4;

function candidatesFor(situation: Situation, most = Infinity): Point[] {
  const { region, centres, effort, configuration } = situation;
  const { d, listed } = region.space;
  const usual = Math.min(Math.max(CANDIDATES.each * d, CANDIDATES.least), CANDIDATES.most);
  const count = Math.min(configuration.rawSamples ?? usual, listed?.length ?? Infinity, most);
  if (listed || !configuration.trustRegion || centres.length === 0) return candidatesOf(situation, count);
  return region.spreadAbout(centres[0], count, effort.stream);
}

/** Joint samples [count, m] of the objective and of the total violation. A likely failure counts as a violation. */
function drawOutcomes(inputs: { belief: Belief; success?: Score } & Record<'x' | 'key' | 'size', Tensor>): Tensor[] {
  const { belief, success, x, key, size } = inputs;
  const {
    objectives: [values],
    constraints,
  } = belief.draw(x, key, size.shape[0]);
  const odds = success?.(x) ?? full([], 0);
  const doomed = random.uniform(random.fold(key, -1), [size.shape[0], 1]).log().greater(odds.sub(odds.max()));
  return [values, total([doomed, ...constraints.map((c) => c.maximum(0))]).broadcastTo(values.shape)];
}

/** For each of `count` samples, the candidates from best to worst: the feasible by value, then the least violating. */
async function sampleRankings(situation: Situation, candidates: readonly Point[], count: number) {
  const {
    surrogate: { belief, success },
    region,
    effort,
  } = situation;
  // The count decides a shape, so it travels as the shape of an empty array.
  const size = { data: new Float64Array(0), shape: [count, 0] };
  const inputs = { belief, success, x: region.space.features(candidates), key: effort.stream.key(), size };
  const [values, violations] = await compute(recipe(drawOutcomes, inputs), effort.signal);
  return Array.from({ length: count }, (_, s) =>
    candidates
      .map((point, i) => ({
        point,
        value: values.data[s * candidates.length + i],
        violation: violations.data[s * candidates.length + i],
      }))
      .sort((a, b) => a.violation - b.violation || b.value - a.value),
  );
}

/** Each trial of a batch is the best candidate of its own sample. */
export const thompson: Strategy = async (situation, count) => {
  const { region, effort } = situation;
  for (const ranking of await sampleRankings(situation, candidatesFor(situation), count)) {
    region.take(
      region.firstFree(
        ranking.map(({ point }) => point),
        effort.stream,
      ),
    );
  }
};

function fantasised({ process: { f, noise }, x, y }: { process: Process; x: Tensor; y: Tensor }): Process {
  return { f: f.condition(x, y, noise(x).maximum(FANTASY_NOISE)), noise };
}

/**
 * Each path starts at a seed [paths, d] with its value. At each depth it conditions on its points so far, draws over
 * fresh candidates [depth, m, d], and takes the maximum. The results are [depth, paths].
 */
export function rollOut(inputs: { process: Process } & Record<'seeds' | 'values' | 'candidates' | 'key', Tensor>) {
  const { process, candidates, key } = inputs;
  const [depth, m, d] = candidates.shape;
  let [x, y] = [inputs.seeds.expand(1), inputs.values.expand(1)];
  const steps = Array.from({ length: depth }, (_, step) => {
    const { f } = fantasised({ process, x, y });
    const fresh = candidates.take(arange(1).add(step)).reshape([m, d]);
    const normals = random.normal(random.fold(key, step), [x.shape[0], 1, m]);
    const draws = steadyFactor(f, fresh).mul(normals).sum(-1).add(f.mean(fresh));
    const [position, value] = [draws.argmax(-1), draws.max(-1)];
    [x, y] = [concat([x, fresh.take(position).expand(1)], 1), concat([y, value.expand(1)], 1)];
    return { position, value };
  });
  return { positions: stack(steps.map(({ position }) => position)), values: stack(steps.map(({ value }) => value)) };
}

/** Maddox, Stanton and Wilson's look-ahead: the batch is drawn from the model conditioned on every path. */
export const lookAheadThompson: Strategy = async (situation, count) => {
  const {
    region: { space },
    effort,
    surrogate,
    configuration,
  } = situation;
  const { paths = LOOK_AHEAD.paths, depth = LOOK_AHEAD.depth } = configuration.acquisition;
  const {
    objectives: [process],
    constraints,
  } = processesOf(situation);
  const [ranking] = await sampleRankings(situation, candidatesFor(situation), 1);
  const seeds = ranking.slice(0, paths);
  const fresh = Array.from({ length: depth }, () => candidatesFor(situation, LOOK_AHEAD.candidates));
  const rolled = recipe(rollOut, {
    process,
    seeds: space.features(seeds.map(({ point }) => point)),
    values: Float64Array.from(seeds, ({ value }) => value),
    candidates: { data: space.features(fresh.flat()).data, shape: [depth, fresh[0].length, space.sources.length] },
    key: effort.stream.key(),
  });
  const { positions, values } = await compute(rolled, effort.signal);
  const visited = Array.from(positions.data, (position, i) => ({
    point: fresh[Math.floor(i / seeds.length)][position],
    value: values.data[i],
  }));
  const distinct = [...new Map([...visited, ...seeds].map((step) => [space.key(step.point), step])).values()];
  const x = space.features(distinct.map(({ point }) => point));
  const conditioned = recipe(fantasised, { process, x, y: Float64Array.from(distinct, ({ value }) => value) });
  const belief = recipe(gaussianBelief, { objectives: [conditioned], constraints });
  await thompson({ ...situation, surrogate: { ...surrogate, belief } }, count);
};
