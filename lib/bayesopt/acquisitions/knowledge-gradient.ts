// The expected best posterior mean after a batch, in the one-shot form of Balandat et al., "BoTorch: A Framework for
// Efficient Monte-Carlo Bayesian Optimization": each fantasy has a free point, and all climb with the batch.

import { compute, type Recipe, recipe } from '../../optim/recipe.js';
import { solveTriangular } from '../../tensor/primitives/cholesky.js';
import { concat } from '../../tensor/primitives/layout.js';
import type { Tensor } from '../../tensor/tensor.js';
import { climb, joined, maximise, onPoints, type Score, withScreen } from '../maximise.js';
import { pointsOf } from '../region.js';
import type { Point } from '../space.js';
import { type Base, type Goals, logFeasibility, mapGoals, momentsAt, type Process, steadyFactor } from './belief.js';
import { confidenceBound } from './improvement.js';
import {
  baseFor,
  candidatesOf,
  featuresOf,
  filledUp,
  floorOf,
  greedily,
  processesOf,
  type Situation,
  type Strategy,
} from './situation.js';

const FANTASIES = 64;
/** The fixed points among which each fantasy first looks for its best: the leading trials, and others. */
const INNER = { trials: 16, others: 112 };
/** Gains are hundredths of a deviation, and the optimiser's tolerance is absolute. */
const MAGNIFICATION = 10;

/** `floor` is the worth of a point that turns out infeasible. */
type Inputs = Goals<Process> & { pending?: Tensor; base: Base; floor: Tensor };

/**
 * Fantasies at batches X [B, q, d] and the pending points. With LLᵀ = c(X, X) + N and V = L⁻¹c(X, x), the fantasy with
 * base values z has mean μ(x) + zᵀV and variance c(x, x) - VᵀV, so they all share one factor.
 */
function fantasise(inputs: Inputs, batches: Tensor) {
  const { pending, base, floor } = inputs;
  const x = pending ? concat([batches, pending.broadcastTo([batches.shape[0], ...pending.shape])], 1) : batches;
  const goals = mapGoals(inputs, ({ f, noise }, k) => ({
    f,
    z: base.normals[k],
    factor: steadyFactor(f, x, noise(x)),
  }));

  /** The worth [B, S, m] of each point to each fantasy or, if `paired`, [B, S, 1] of the s-th point to the s-th. */
  return (points: Tensor, paired: boolean): Tensor => {
    const axis = paired ? -1 : -2;
    const { objectives, constraints } = mapGoals(goals, ({ f, z, factor }) => {
      const v = solveTriangular(factor, f.covariance(x, points));
      const shift = paired ? v.mul(z.transpose()).sum(-2).expand(-1) : z.matmul(v);
      const variance = momentsAt(f, points).variance.sub(v.square().sum(-2)).maximum(f.roundOff(points));
      return { mean: f.mean(points).expand(axis).add(shift), variance: variance.expand(axis) };
    });
    return objectives[0].mean.sub(floor).mul(logFeasibility(constraints).exp()).add(floor);
  };
}

/** The worth [B, S, inner + q] of the inner points, and of the batch's own. */
function worthAmong(inputs: Inputs & { inner: Tensor }, batches: Tensor): Tensor {
  const worth = fantasise(inputs, batches);
  return concat([worth(inputs.inner, false), worth(batches, false)], -1);
}

/** Of batches [B, q, d], or single points [B, d], when fantasies choose among fixed points. */
export function discreteValue(inputs: Inputs & { inner: Tensor }): Score {
  return (x) =>
    worthAmong(inputs, x.rank === 2 ? x.expand(1) : x)
      .max(-1)
      .mean(-1)
      .mul(MAGNIFICATION);
}

function favourites({ batches, ...inputs }: Inputs & Record<'inner' | 'batches', Tensor>): Tensor {
  return worthAmong(inputs, batches).argmax(-1);
}

/** Of [B, q + S, d]: a batch, then the point of each fantasy. */
export function oneShotValue(inputs: Inputs): Score {
  const { count } = inputs.base;
  return (x) =>
    fantasise(inputs, x.slice(0, -count, 1))(x.slice(-count, undefined, 1), true)
      .mean([1, 2])
      .mul(MAGNIFICATION);
}

/** A batch is worth its gain only if its trials succeed; `success` is a log probability. */
function discounted({ value, success, size }: { value: Score; success: Score; size: Tensor }): Score {
  return (x) => value(x).add(success(x.slice(0, size.shape[0], 1)).sum(-1));
}

async function prepare(situation: Situation, q: number) {
  const { surrogate, region, rated, centres, effort, configuration } = situation;
  const processes = processesOf(situation);
  const { samples = FANTASIES } = configuration.acquisition;
  const { point: peak } = await maximise(recipe(confidenceBound, { ...processes, beta: 0 }), region, centres, effort);
  const leaders = filledUp([peak, ...rated.slice(0, INNER.trials - 1).map(({ point }) => point)], INNER.trials);
  const inner = [...leaders, ...candidatesOf(situation, INNER.others)];
  const inputs = {
    ...processes,
    pending: featuresOf(situation, region.pending),
    base: baseFor(surrogate, samples, q + region.pending.length - 1, effort.stream),
    floor: floorOf(situation)[0],
  };
  return { inputs, inner, fixed: { ...inputs, inner: region.space.features(inner) }, samples };
}

const amongFixedPoints = greedily(async (situation) => recipe(discreteValue, (await prepare(situation, 1)).fixed));

/** Screens random batches with fixed inner points, and starts each fantasy's free point at its favourite of those. */
const oneShot: Strategy = async (situation, q) => {
  const { region, effort, surrogate } = situation;
  const { space } = region;
  const { rawSamples, restarts, stream, signal } = effort;
  const { inputs, inner, fixed, samples } = await prepare(situation, q);
  const { success } = surrogate;
  const size = { data: new Float64Array(0), shape: [q, 0] };
  const scoreOf = (value: Recipe<Score>) =>
    onPoints(success ? recipe(discounted, { value, success, size }) : value, region);

  const pool = candidatesOf(situation, rawSamples);
  const batches = pool.map((point) =>
    joined([point, ...Array.from({ length: q - 1 }, () => pool[stream.below(pool.length)])]),
  );
  const screened = await withScreen(scoreOf(recipe(discreteValue, fixed)), [q, space.d], effort, (screen) =>
    screen(batches),
  );
  const best = screened.slice(0, restarts).map(({ point }) => pointsOf(point, space.d));
  const features = { data: space.features(best.flat()).data, shape: [best.length, q, space.sources.length] };
  const { data: chosen } = await compute(recipe(favourites, { ...fixed, batches: features }), signal);

  const starts = best.map((batch, b) => {
    const options = [...inner, ...batch];
    const points = [...batch, ...Array.from(chosen.subarray(b * samples, (b + 1) * samples), (i) => options[i])];
    const boxes = points.map((point) => region.boundsAt(point, 'fixed'));
    return {
      x: joined(points),
      lower: joined(boxes.map(({ lower }) => lower)),
      upper: joined(boxes.map(({ upper }) => upper)),
    };
  });
  const peaks = await climb(scoreOf(recipe(oneShotValue, inputs)), [q + samples, space.d], starts, signal);
  const preferred: Point[] = peaks.flatMap(({ point }) => pointsOf(point, space.d).slice(0, q));
  for (let i = 0; i < q; i++) region.take(region.firstFree([...preferred, ...pool], stream));
};

/** A discrete space has no gradients, and a constrained one no box to climb in, so their batches are greedy. */
export const knowledgeGradient: Strategy = (situation, count) => {
  const { size, constraints } = situation.region.space;
  return (size < Infinity || constraints ? amongFixedPoints : oneShot)(situation, count);
};
