// Finds the free point of a region where a traced score is highest: screen many, then climb from the best.

import type { Shape } from '../data/shape.js';
import type { Stream } from '../data/stream.js';
import { type BatchObjective, lbfgsbInStep, type Start } from '../optim/multi-start.js';
import { project } from '../optim/quasi-newton.js';
import { type Recipe, recipe, valuesOnly, withFunction, withSlopes } from '../optim/recipe.js';
import type { Tensor } from '../tensor/tensor.js';
import { descendProjected } from './projected-climb.js';
import type { Region } from './region.js';
import { Slice } from './slice.js';
import type { Point, SearchSpace } from './space.js';

/** The worth [B] of each of B points, or of B sets of points. Higher is better. */
export type Score = (x: Tensor) => Tensor;

/** How hard to look for a maximum. */
export interface Effort {
  readonly rawSamples: number;
  readonly restarts: number;
  /** How many points one native call may score. */
  readonly block: number;
  readonly stream: Stream;
  readonly signal?: AbortSignal;
}

export interface Scored {
  readonly point: Point;
  readonly value: number;
}

/** The share of the raw samples, and of the restarts, that is spent near the best trials. */
const LOCAL_SHARE = 0.25;
/** Scores are logarithms or standardised, so the tolerance is in effect relative. */
const CLIMB = { maxIterations: 200, tolerance: 1e-4, maxMove: 0.25, memory: 10 };
/** The most rounds of single changes to integers and choices. */
const DISCRETE_ROUNDS = 8;
/** Native calls in flight, each with its own memory. */
const LANES = 2;

function composed({ score, embed }: { score: Score; embed: (x: Tensor) => Tensor }): Score {
  return (x) => score(embed(x));
}

function negated({ f }: { f: Score }): Score {
  return (x) => f(x).neg();
}

/** A score of features, as a score of points. */
export function onPoints(score: Recipe<Score>, region: Region): Recipe<Score> {
  return recipe(composed, { score, embed: region.space.embedding });
}

/** Best first. A score that is not a number comes last. */
export function ranked(scored: readonly Scored[]): Scored[] {
  const worth = ({ value }: Scored): number => (value > -Infinity ? value : -Number.MAX_VALUE);
  return scored.toSorted((a, b) => worth(b) - worth(a));
}

/** Lends `use` a function that scores any number of items of one shape. */
export function withScreen<R>(
  f: Recipe<Score>,
  item: Shape,
  { block, signal }: Effort,
  use: (screen: (points: readonly Point[]) => Promise<Scored[]>) => Promise<R>,
): Promise<R> {
  return withFunction(recipe(valuesOnly, { f }), [block, ...item], signal, (evaluate) =>
    use(async (points) => {
      const scored: Scored[] = points.map((point) => ({ point, value: 0 }));
      let next = 0;
      const lane = async (): Promise<void> => {
        while (next < points.length) {
          const begin = next;
          next += block;
          const width = points[0].length;
          const rows = new Float64Array(block * width);
          for (let i = 0; i < block; i++) rows.set(points[begin + i] ?? points[begin], i * width);
          const [values] = await evaluate(rows);
          for (let i = begin; i < Math.min(begin + block, points.length); i++) {
            scored[i] = { point: points[i], value: values[i - begin] };
          }
        }
      };
      await Promise.all(Array.from({ length: LANES }, lane));
      return ranked(scored);
    }),
  );
}

/** Descends within each start's box and the space's constraints. */
function descend(objective: BatchObjective, starts: readonly Start[], space?: SearchSpace) {
  if (!space?.constraints) return lbfgsbInStep(objective, starts, CLIMB);
  const confined = starts.map((start) => {
    const slice = new Slice(space, start.x, start);
    return { x: start.x, project: (x: Point) => slice.project(x, project(x, start)) };
  });
  return descendProjected(objective, confined, CLIMB);
}

/** The local maxima that are reached from some starts, each an item of this shape, or a point of `space`. */
export function climb(
  f: Recipe<Score>,
  item: Shape,
  starts: readonly Start[],
  signal?: AbortSignal,
  space?: SearchSpace,
): Promise<Scored[]> {
  const slopes = recipe(withSlopes, { f: recipe(negated, { f }) });
  return withFunction(slopes, [starts.length, ...item], signal, async (objective) => {
    const minima = await descend(objective, starts, space);
    return ranked(minima.map(({ x, value }) => ({ point: x, value: -value })));
  });
}

/** `centres` are the best trials, about which the score's peaks are too narrow for Sobol points to find. */
export function maximise(
  score: Recipe<Score>,
  region: Region,
  centres: readonly Point[],
  effort: Effort,
): Promise<Scored> {
  const { space } = region;
  const { rawSamples, restarts, stream, signal } = effort;
  const f = onPoints(score, region);
  const ascend = async (from: readonly Scored[], integers: 'free' | 'fixed'): Promise<Scored[]> => {
    const starts = from.map(({ point }) => ({ x: point, ...region.boundsAt(point, integers) }));
    return climb(f, [space.d], starts, signal, space);
  };

  return withScreen(f, [space.d], effort, async (screen) => {
    if (space.listed) return (await screen(region.remaining()))[0];

    const local = region.near(centres, Math.floor(LOCAL_SHARE * rawSamples), stream);
    const [near, far] = await Promise.all([screen(local), screen(region.spread(rawSamples - local.length, stream))]);
    const nearStarts = near.slice(0, Math.round(LOCAL_SHARE * restarts));
    let peaks = await ascend([...nearStarts, ...far.slice(0, restarts - nearStarts.length)], 'free');

    if (space.axes.some(({ kind, count }) => kind !== 'real' && count > 1)) {
      const bestFree = async (points: Point[]) => (await screen(points)).find(({ point }) => region.isFree(point));
      peaks = await screen(peaks.map(({ point }, i) => region.admit(point) ?? far[i % far.length].point));
      // Integers were relaxed and choices held, so try single changes to them, then settle the real parameters.
      let best = await bestFree(peaks.flatMap(({ point }) => [point, ...region.neighbours(point)]));
      for (let round = 0; best && round < DISCRETE_ROUNDS; round++) {
        peaks = [best, ...peaks.slice(0, -1)];
        const next = await bestFree(region.neighbours(best.point));
        best = next && next.value > best.value ? next : undefined;
      }
      if (space.size === Infinity) peaks = [...(await ascend(peaks, 'fixed')), ...peaks];
    }
    const found = ranked([...peaks, ...near, ...far]).find(({ point }) => region.isFree(point));
    return found ?? { point: region.firstFree([], stream), value: -Infinity };
  });
}

/** Points as the rows of one array. */
export function joined(points: readonly Point[]): Float64Array {
  const rows = new Float64Array(points.length * points[0].length);
  for (const [i, point] of points.entries()) rows.set(point, i * point.length);
  return rows;
}
