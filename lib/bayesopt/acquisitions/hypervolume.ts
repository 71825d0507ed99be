// Expected hypervolume improvement: Daulton, Balandat and Bakshy, "Differentiable Expected Hypervolume Improvement
// for Parallel Multi-Objective Bayesian Optimization", and their noisy form, which partitions each sampled front.

import type { Shaped } from '../../data/arrays.js';
import { compute, type Recipe, recipe } from '../../optim/recipe.js';
import { full } from '../../tensor/primitives/elementwise.js';
import { concat } from '../../tensor/primitives/layout.js';
import { logSumExp } from '../../tensor/special.js';
import type { Tensor } from '../../tensor/tensor.js';
import type { Score } from '../maximise.js';
import { type Cell, undominated, undominatedCells } from '../pareto.js';
import { frontOf } from '../standing.js';
import {
  anchor,
  type Base,
  type Belief,
  feasibility,
  type Goals,
  logFeasibility,
  logMeanExp,
  mapGoals,
  type Process,
  total,
  unstack,
} from './belief.js';
import { logExcess, logSoftFeasibility, SAMPLES } from './improvement.js';
import { anchoring, baseFor, featuresOf, floorOf, greedily, incumbentsOf, type Situation } from './situation.js';

/** Stands in for infinity, on a standardised scale. */
const FAR = 1e6;
/** The default reference point is this fraction of the front's extent, or of a deviation, behind its worst values. */
const MARGIN = 0.1;
/** Each sample has its own cells, and its inner expectation is exact. */
const SAMPLED_FRONTS = 16;
/** Inclusion and exclusion doubles with each anchor, so only the latest are counted. */
const MOST_ANCHORS = 6;

/** The corners [fronts, K, objectives] of each front's cells. Cells that are out of reach make up the count. */
export function cornersOf(partitions: readonly (readonly Cell[])[]): Record<'lower' | 'upper', Shaped> {
  const most = Math.max(...partitions.map(({ length }) => length));
  const shape = [partitions.length, 8 * Math.ceil(most / 8), partitions[0][0].lower.length];
  const corners = (side: keyof Cell, filler: number): Shaped => {
    const data = new Float64Array(shape[0] * shape[1] * shape[2]).fill(filler);
    for (const [s, cells] of partitions.entries()) {
      data.set(
        cells.flatMap((cell) => cell[side].map((x) => Math.min(x, FAR))),
        s * shape[1] * shape[2],
      );
    }
    return { data, shape };
  };
  return { lower: corners('lower', FAR), upper: corners('upper', 2 * FAR) };
}

type Corners = Record<'lower' | 'upper', Tensor>;
type Anchoring = { anchors?: Tensor; base: Base };

function anchoredGoals(inputs: Goals<Process> & Anchoring) {
  return mapGoals(inputs, ({ f }, k) => anchor(f, inputs.anchors, inputs.base.normals[k]));
}

/** The samples [S, p] whose fronts the cells must be cut for. */
export function anchorValues(inputs: Goals<Process> & Anchoring): Goals<Tensor> {
  return mapGoals(anchoredGoals(inputs), ({ values }) => values as Tensor);
}

/** Independent objectives fill a cell [l, u] by Π (E max(f - l, 0) - E max(f - u, 0)) on average. */
export function logHypervolumeGain(inputs: Goals<Process> & Anchoring & Corners): Score {
  const { objectives, constraints } = anchoredGoals(inputs);
  const [lower, upper] = [unstack(inputs.lower), unstack(inputs.upper)];
  return (x) => {
    const sides = objectives.map(({ at }, m) => {
      const { mean, variance } = at(x);
      const f = { mean: mean.expand(-1), variance: variance.expand(-1) };
      const whole = logExcess(f, lower[m]);
      return whole.add(logExcess(f, upper[m]).sub(whole).minimum(-1e-12).expm1().neg().log());
    });
    return logMeanExp(logSumExp(total(sides)).add(logFeasibility(constraints.map(({ at }) => at(x)))));
  };
}

/**
 * The volume [B, S] of the cells [K, objectives] that a sample dominates and no feasible anchor's does. It is the
 * alternating sum, over the anchors' subsets, of what the sample and the whole subset dominate.
 */
export function exclusiveVolume(fresh: readonly Tensor[], anchored: Goals<Tensor> | undefined, cells: Corners): Tensor {
  let corners = fresh.map((values) => values.expand(-1));
  let signs = full(corners[0].shape, 1);
  for (let a = 0; anchored && a < (anchored.objectives[0].shape.at(-1) as number); a++) {
    const { objectives, constraints } = mapGoals(anchored, (values) => values.slice(a, a + 1, -1));
    corners = corners.map((corner, m) => concat([corner, corner.minimum(objectives[m])], -1));
    signs = concat([signs, signs.mul(feasibility(constraints)).neg()], -1);
  }
  const [lower, upper] = [unstack(cells.lower), unstack(cells.upper)];
  const sides = corners.map((corner, m) => corner.expand(-1).minimum(upper[m]).sub(lower[m]).maximum(0));
  return sides
    .reduce((volume, side) => volume.mul(side))
    .sum(-1)
    .mul(signs)
    .sum(-1);
}

/** By Monte Carlo alone, for any function of the outputs. A faint pull towards the cells leads off the plateau at 0. */
export function logSampledHypervolumeGain(inputs: Anchoring & Corners & { belief: Belief }): Score {
  const [lower, upper] = [inputs.lower, inputs.upper].map((corners) => corners.reshape(corners.shape.slice(1)));
  return (x) => {
    const { anchored, fresh } = inputs.belief.extend(inputs.anchors, x, inputs.base);
    const gaps = unstack(lower).map((bound, m) => bound.sub(fresh.objectives[m].expand(-1)).maximum(0).square());
    const pull = total(gaps).min(-1).add(1e-6).reciprocal().mul(1e-16);
    const volume = exclusiveVolume(fresh.objectives, anchored, { lower, upper }).maximum(0);
    return logMeanExp(volume.add(pull).log().add(logSoftFeasibility(fresh.constraints)));
  };
}

function referenceOf(situation: Situation): number[] {
  const { configuration, surrogate, rated } = situation;
  if (configuration.reference) return configuration.reference.map((value, m) => surrogate.scales[m].forward(value));
  const front = frontOf(rated);
  return floorOf(situation).map((floor, m) => {
    const column = front.map(({ means }) => means[m]);
    const [least, most] = [Math.min(...column), Math.max(...column)];
    return front.length > 0 ? least - MARGIN * Math.max(most - least, 1) : floor;
  });
}

export const expectedHypervolumeImprovement = greedily(async (situation): Promise<Recipe<Score>> => {
  const { surrogate, configuration, effort } = situation;
  const { belief, processes } = surrogate;
  const { samples = processes ? SAMPLED_FRONTS : SAMPLES.sampled } = configuration.acquisition;
  const incumbents = incumbentsOf(situation);
  const known = undominated(incumbents.known, (values) => values);
  const reference = referenceOf(situation);
  if (!processes) {
    const latest = incumbents.anchors.slice(-MOST_ANCHORS);
    return recipe(logSampledHypervolumeGain, {
      belief,
      anchors: featuresOf(situation, latest),
      base: baseFor(surrogate, samples, latest.length, effort.stream),
      ...cornersOf([undominatedCells(known, reference)]),
    });
  }

  const { length } = incumbents.anchors;
  const inputs = { ...processes, ...anchoring(situation, incumbents.anchors, length > 0 ? samples : 1) };
  let fronts = [known];
  if (inputs.anchors) {
    const { objectives, constraints } = await compute(recipe(anchorValues, inputs), effort.signal);
    const [width] = inputs.anchors.shape;
    fronts = Array.from({ length: samples }, (_, s) => {
      const places = Array.from({ length }, (_, a) => s * width + a);
      const feasible = places.filter((i) => constraints.every(({ data }) => data[i] <= 0));
      return [...known, ...feasible.map((i) => objectives.map(({ data }) => data[i]))];
    });
  }
  return recipe(logHypervolumeGain, {
    ...inputs,
    ...cornersOf(fronts.map((front) => undominatedCells(front, reference))),
  });
});
