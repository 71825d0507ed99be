// One step of a search, as a pure function of its history: the next trials, or the point to recommend.

import { Stream } from '../data/stream.js';
import { invalidInput } from '../errors.js';
import { expectedHypervolumeImprovement } from './acquisitions/hypervolume.js';
import { expectedImprovement, parego, upperConfidenceBound } from './acquisitions/improvement.js';
import { gibbon, hotspotEntropy, integratedVariance } from './acquisitions/information.js';
import { knowledgeGradient } from './acquisitions/knowledge-gradient.js';
import { improvementOverHills } from './acquisitions/second-hill.js';
import type { Strategy } from './acquisitions/situation.js';
import { lookAheadThompson, thompson } from './acquisitions/thompson.js';
import type { Acquisition, Configuration } from './options.js';
import { Region } from './region.js';
import type { Point } from './space.js';
import { frontOf, rank } from './standing.js';
import { coversOutputs } from './surrogates/composite.js';
import type { EarlierRuns } from './surrogates/earlier.js';
import { fitSurrogate } from './surrogates/surrogate.js';
import { type Memory, type Surrogate, Workshop } from './surrogates/workshop.js';
import { bestOf, type Entry, isComplete, type Pending, type Rated } from './trials.js';
import { trustBox, trustState } from './trust-region.js';

/** All that changes in a search. */
export interface History {
  readonly entries: readonly Entry[];
  readonly pending: readonly Pending[];
  /** How many asks there have been. */
  readonly rounds: number;
  readonly memory: Memory;
}

export interface Request {
  readonly configuration: Configuration;
  readonly history: History;
  readonly earlier?: EarlierRuns;
  /** The coordinates that are given, and NaN for the others. */
  readonly pinned: Point;
  readonly signal?: AbortSignal;
}

const STRATEGIES: Record<Exclude<Acquisition['type'], 'auto'>, Strategy> = {
  ei: expectedImprovement,
  noisyEI: expectedImprovement,
  ucb: upperConfidenceBound(4),
  thompson,
  lookAheadThompson,
  knowledgeGradient,
  gibbon,
  integratedVariance,
  hotspotEntropy,
  ehvi: expectedHypervolumeImprovement,
  parego,
};

/** With earlier runs but no trial to improve on, the first suggestions are mildly optimistic. */
const FIRST_FROM_EARLIER = upperConfidenceBound(0.25);
/** The cells of a front multiply with each objective. */
const MOST_HYPERVOLUME_OBJECTIVES = 4;
const EFFORT = { rawSamples: 512, restarts: 10 };
/** Candidates in one native call: fewer, down to 4, where each has samples of thousands of outputs. */
const BLOCK = { most: 128, outputs: 2 ** 14 };
const CENTRES = 4;
/** Keeps apart the streams that come from one seed. */
const [DESIGN, SEARCH] = [1, 2];

function strategyFor({ configuration, pinned }: Request, trials: number): Strategy {
  const {
    acquisition: { type },
    signs,
    trustRegion,
    composite,
    surrogate,
    earlier,
  } = configuration;
  if (trials === 0 && ['auto', 'ei', 'noisyEI'].includes(type)) return FIRST_FROM_EARLIER;
  if (type !== 'auto') return STRATEGIES[type];
  if (signs.length > 1) return STRATEGIES[signs.length > MOST_HYPERVOLUME_OBJECTIVES ? 'parego' : 'ehvi'];
  if (trustRegion) return thompson;
  const plain = !composite && surrogate === 'auto' && earlier.length === 0 && pinned.every(Number.isNaN);
  return plain ? improvementOverHills : expectedImprovement;
}

function regionOf({ configuration, history, pinned }: Request): Region {
  const [tried, pending] = [history.entries, history.pending].map((list) => list.map(({ point }) => point));
  return new Region(configuration.space, tried, pending, pinned);
}

/**
 * Takes the next `count` points of the design, of which `used` are spent. One is the middle of the ranges, which tend
 * to be drawn about a good guess, and which Sobol points avoid in many dimensions. A table gives its nearest rows.
 */
function takeDesign(region: Region, used: number, count: number, stream: Stream, middleAt: number): void {
  const { space } = region;
  const middle = (point: Point): Point =>
    space.snap(point.map((u, j) => (space.axes[j].kind === 'choice' ? u : (region.lower[j] + region.upper[j]) / 2)));
  const design = region
    .spread(used + 2 * count, stream)
    .map((point, i) => (i === middleAt ? middle(point) : point))
    .slice(used);
  const distance = (a: Point, b: Point): number =>
    a.reduce((sum, u, j) => sum + (space.axes[j].kind === 'choice' ? Number(u !== b[j]) : (u - b[j]) ** 2), 0);
  for (let i = 0; i < count; i++) {
    const nearest = (a: Point, b: Point) => (distance(b, design[i]) < distance(a, design[i]) ? b : a);
    region.take(space.listed ? region.remaining().reduce(nearest) : region.firstFree(design.slice(i), stream));
  }
}

function canModel({ configuration, earlier }: Request, complete: readonly Entry[], least: number): boolean {
  return earlier !== undefined || (complete.length >= least && (!configuration.composite || coversOutputs(complete)));
}

/** Lends `use` a surrogate of the trials and their ranking, and returns the hyperparameters beside its result. */
async function withSurrogate<R>(
  { configuration, history, earlier, signal }: Request,
  entries: readonly Entry[],
  region: Region,
  use: (surrogate: Surrogate, rated: Rated[], workshop: Workshop) => Promise<R>,
): Promise<{ result: R; memory: Memory }> {
  const workshop = new Workshop(configuration, history.memory, signal);
  try {
    const surrogate = await fitSurrogate(workshop, entries, earlier);
    const result = await use(surrogate, await rank(surrogate, entries.filter(isComplete), region, signal), workshop);
    return { result, memory: workshop.memory };
  } finally {
    workshop.dispose();
  }
}

/** The next `count` points, and the hyperparameters that chose them. */
export async function propose(request: Request, count: number): Promise<{ points: Point[]; memory: Memory }> {
  const { configuration, history, signal } = request;
  const { seed, initial, signs, trustRegion } = configuration;
  const region = regionOf(request);
  const trust = trustRegion ? trustState(history.entries, configuration) : undefined;
  const entries = history.entries.slice(trust?.since);
  const complete = entries.filter(isComplete);
  const used = entries.length + history.pending.length;
  const spread = canModel(request, complete, 2) ? Math.min(Math.max(initial - used, 0), count) : count;
  takeDesign(region, used, spread, new Stream(seed, DESIGN, trust?.restarts ?? 0), trust?.restarts ? -1 : initial - 1);
  if (spread === count) return { points: region.pending.slice(-count), memory: history.memory };

  const { memory } = await withSurrogate(request, entries, region, (surrogate, rated, workshop) => {
    const leaders = signs.length > 1 ? frontOf(rated) : [];
    const told = trust && bestOf(complete, signs[0]);
    const centres = (told ? [told] : leaders.length > 0 ? leaders : rated.slice(0, CENTRES)).map(({ point }) => point);
    if (trust && centres.length > 0) region.confine(trustBox(centres[0], trust.length, surrogate.lengthscales));
    const outputs = complete[0]?.result.outputs?.data.length ?? 1;
    const effort = {
      rawSamples: configuration.rawSamples ?? EFFORT.rawSamples,
      restarts: configuration.restarts ?? EFFORT.restarts,
      block: Math.min(BLOCK.most, Math.max(4, Math.floor(BLOCK.outputs / outputs))),
      stream: new Stream(seed, SEARCH, history.rounds),
      signal,
    };
    const situation = { configuration, workshop, surrogate, rated, centres, region, effort };
    return strategyFor(request, complete.length)(situation, count - spread);
  });
  return { points: region.pending.slice(-count), memory };
}

/** The trial, moved to any given parameters, with the best posterior mean, and that mean in the user's units. */
export async function bestBelieved(request: Request): Promise<Rated & { value: number }> {
  const { entries } = request.history;
  if (!canModel({ ...request, earlier: undefined }, entries.filter(isComplete), 1)) {
    throw invalidInput('There is nothing to recommend yet. Tell the outcome of a trial first.');
  }
  const { result } = await withSurrogate(request, entries, regionOf(request), async ({ scales }, rated) => {
    const { space } = request.configuration;
    const best = rated.find(({ point }) => space.has(point));
    if (!best) throw invalidInput('No row of the table joins the given parameters to those of a trial. Try one first.');
    return { ...best, value: scales[0].inverse(best.means[0]) };
  });
  return result;
}
