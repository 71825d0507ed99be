// One step of a search, as a pure function of its history: the next trials, or the point to recommend.

import { Stream } from '../data/stream.js';
import { invalidInput } from '../errors.js';
import { expectedHypervolumeImprovement } from './acquisitions/hypervolume.js';
import { expectedImprovement, parego, upperConfidenceBound } from './acquisitions/improvement.js';
import { gibbon, hotspotEntropy, integratedVariance } from './acquisitions/information.js';
import { knowledgeGradient } from './acquisitions/knowledge-gradient.js';
import { atTop, overFidelities } from './acquisitions/multi-fidelity.js';
import type { Strategy } from './acquisitions/situation.js';
import { lookAheadThompson, thompson } from './acquisitions/thompson.js';
import { thrifty } from './acquisitions/thrifty.js';
import { takeDesign } from './design.js';
import type { Acquisition, Configuration } from './options.js';
import { Region } from './region.js';
import type { Point } from './space.js';
import { frontOf, rank } from './standing.js';
import { coversOutputs } from './surrogates/composite.js';
import type { EarlierRuns } from './surrogates/earlier.js';
import { fitSurrogate } from './surrogates/surrogate.js';
import { type Memory, type Surrogate, Workshop } from './surrogates/workshop.js';
import { bestOf, type Entry, isMeasured, type Pending, type Rated, valuesOf } from './trials.js';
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

function strategyFor({ configuration }: Request, trials: number): Strategy {
  const {
    acquisition: { type },
    signs,
    trustRegion,
    composite,
  } = configuration;
  if (trials === 0 && ['auto', 'ei', 'noisyEI'].includes(type)) return FIRST_FROM_EARLIER;
  if (type !== 'auto') return STRATEGIES[type];
  if (signs.length > 1) return STRATEGIES[signs.length > MOST_HYPERVOLUME_OBJECTIVES ? 'parego' : 'ehvi'];
  if (trustRegion) return thompson;
  // A model of all the outputs goes on gaining digits long after a model of their summary would look elsewhere.
  return composite ? expectedImprovement : thrifty;
}

/** Whether the objective is known to be noisy: it was said to be, or one point has given two values. */
function isNoisy({ space, noise }: Configuration, entries: readonly Entry[]): boolean {
  const seen = new Map<string, string>();
  const differs = (entry: Entry): boolean => {
    const [key, values] = [space.key(entry.point), valuesOf(entry).join()];
    return (seen.get(key) ?? seen.set(key, values).get(key)) !== values;
  };
  return Boolean(noise) || entries.filter(isMeasured).some((entry) => entry.result.noise || differs(entry));
}

function regionOf({ configuration, history: { entries, pending }, pinned }: Request): Region {
  const { space } = configuration;
  const repeats = space.size < Infinity && (configuration.repeats ?? isNoisy(configuration, entries));
  return new Region(space, {
    tried: entries.map(({ point }) => point),
    pending: pending.map(({ point }) => point),
    pinned,
    repeats,
  });
}

/** The fidelity, unless its level is given. */
function ladderOf({ configuration: { fidelity, space }, pinned }: Request) {
  return fidelity && Number.isNaN(pinned[space.names.indexOf(fidelity.parameter)]) ? fidelity : undefined;
}

function canModel({ configuration, earlier }: Request, complete: readonly Entry[], least: number): boolean {
  return earlier !== undefined || (complete.length >= least && (!configuration.composite || coversOutputs(complete)));
}

/** Whether every trial gave the same. A model of that would only be unsure of the corners, and go round them. */
function allTie(complete: readonly Entry[]): boolean {
  const [first, ...others] = complete.map(
    (entry) => `${valuesOf(entry)} ${entry.result.constraints} ${entry.result.outputs && entry.point}`,
  );
  return others.length > 0 && others.every((other) => other === first);
}

/** Until two trials have values, those with only constraints are given one, so that a model can seek feasibility. */
function withStandIns(entries: readonly Entry[], { signs, composite }: Configuration): readonly Entry[] {
  const measured = entries.filter(isMeasured);
  if (measured.length >= 2 || composite) return entries;
  const values = measured.length > 0 ? valuesOf(measured[0]) : signs.map(() => 0);
  return entries.map((entry) => (entry.result.constraints ? { ...entry, result: { ...entry.result, values } } : entry));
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
    const result = await use(surrogate, await rank(surrogate, entries.filter(isMeasured), region, signal), workshop);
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
  const entries = withStandIns(history.entries.slice(trust?.since), configuration);
  const ladder = ladderOf(request);
  const complete = entries.filter(isMeasured);
  const used = entries.length + history.pending.length;
  const modelled = canModel(request, complete, 2) && (request.earlier || !allTie(complete));
  const spread = modelled ? Math.min(Math.max(initial - used, 0), count) : count;
  const stream = new Stream(seed, DESIGN, trust?.restarts ?? 0);
  takeDesign(region, { used, count: spread, middleAt: trust?.restarts ? -1 : initial - 1, stream, ladder });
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
    const situation = { configuration, workshop, surrogate, entries, rated, centres, region, effort };
    const strategy = strategyFor(request, complete.length);
    return (ladder ? overFidelities(strategy, ladder) : strategy)(situation, count - spread);
  });
  return { points: region.pending.slice(-count), memory };
}

/** The trial, moved to any given parameters, with the best posterior mean, and that mean in the user's units. */
export async function bestBelieved(request: Request): Promise<Rated & { value: number }> {
  const { entries } = request.history;
  if (!canModel({ ...request, earlier: undefined }, entries.filter(isMeasured), 1)) {
    throw invalidInput('There is nothing to recommend yet. Tell the outcome of a trial first.');
  }
  const ladder = ladderOf(request);
  const region = ladder ? atTop(regionOf(request), ladder) : regionOf(request);
  const { result } = await withSurrogate(request, entries, region, async ({ scales }, rated) => {
    const { space } = request.configuration;
    const best = rated.find(({ point }) => space.has(point) && (space.constraints?.brokenBy(point) ?? -1) < 0);
    if (!best)
      throw invalidInput('No point of the space joins the given parameters to those of a trial. Try one first.');
    return { ...best, value: scales[0].inverse(best.means[0]) };
  });
  return result;
}
