// The default for one objective. Expected improvement is as good as its model, and a model that is sure of itself goes
// on proposing the same summit, or the corners of a plain. So once the model expects little, or has long been wrong to
// expect much, trials go in turn to another hill, another branch, and ground that no trial has been near.

import type { Scored } from '../maximise.js';
import { areClose, type Region } from '../region.js';
import type { Point } from '../space.js';
import { quantile } from '../surrogates/scales.js';
import { breachOf } from '../trials.js';
import { improvementScore } from './improvement.js';
import { isOverlooked, otherBranch } from './other-branch.js';
import { bestReplicate } from './replicate.js';
import { levelled } from './second-hill.js';
import { bestBy, type Situation, type Strategy } from './situation.js';
import { unvisited } from './unvisited.js';

/** Standardised expected improvements: below the first a hill counts as climbed, and below the second as worthless. */
const GAIN = { little: Math.log(5e-3), none: Math.log(1e-5) };
/** What progress elsewhere is worth, for it may well lead lower. */
const DISCOUNT = Math.log(0.3);
/**
 * Gains that count as progress, and as polish worth having, as fractions of the way from the median value to the best.
 * A search has stalled after `patience` more trials without progress than it has parameters.
 */
const PROGRESS = { real: 2e-3, polish: 1e-4, patience: 6 };
/** Within this fraction of each range, so many trials may fail to beat the best, and one more for every so many in all. */
const CROWD = { within: 0.01, misses: 2, per: 50 };
/** So many trials that tie for best mean level ground. */
const TIES = 4;

type Move = 'best' | 'rival' | 'unvisited';
const TURNS = {
  hopeful: ['best'],
  stalled: ['best', 'rival', 'best', 'best', 'unvisited', 'best'],
  climbed: ['best', 'rival', 'rival', 'best', 'rival', 'unvisited'],
  spent: ['rival', 'unvisited', 'rival'],
  level: ['unvisited', 'best', 'unvisited'],
} satisfies Record<string, Move[]>;

/** How many of the model's trials have ended since the last progress, how many share the best value, and the first that all but has it. */
function recordOf({ entries, region, configuration: { signs, initial } }: Situation): {
  idle: number;
  ties: number;
  best: number;
} {
  const costs = entries.map(({ point, result }) =>
    breachOf(result) === 0 && region.includes(point) ? -signs[0] * (result.value ?? Number.NaN) : Number.NaN,
  );
  const finite = costs.filter(Number.isFinite);
  if (finite.length === 0) return { idle: 0, ties: 0, best: 0 };
  const least = quantile(finite, 0);
  const lead = quantile(finite, 0.5) - least;
  const firstWithin = (share: number): number => costs.findIndex((cost) => cost - least <= share * lead);
  return {
    idle: entries.slice(Math.max(initial, firstWithin(PROGRESS.real) + 1)).filter(({ round }) => round !== undefined)
      .length,
    ties: finite.filter((cost) => cost === least).length,
    best: firstWithin(PROGRESS.polish),
  };
}

/** Whether the trials from the `since`-th on have been near a point often enough. */
function isCrowded(point: Point, { space, tried, pending }: Region, since = 0): boolean {
  const crowd = [...tried.slice(since), ...pending].filter((other) => areClose(space, point, other, CROWD.within));
  return crowd.length >= CROWD.misses + Math.floor(tried.length / CROWD.per);
}

export const thrifty: Strategy = async (situation, count) => {
  const { region, rated } = situation;
  const { idle, ties, best: leader } = recordOf(situation);
  const improve = (view: Situation): Promise<Scored> => bestBy(improvementScore(view), view);
  let hill: Promise<Situation | undefined> | undefined;

  /** Hills and branches alternate, if there are both. */
  async function rival(turn: number): Promise<Scored | undefined> {
    const views = [() => (hill ??= levelled(situation)), () => otherBranch(situation)];
    for (const make of turn % 2 ? views : views.reverse()) {
      const view = await make();
      const found = view && (await improve(view));
      if (found && found.value > GAIN.none && region.isFree(found.point) && !isCrowded(found.point, region))
        return found;
    }
    return undefined;
  }

  async function choose(turn: number): Promise<Point> {
    const overlooked = turn % 2 === 1 && isOverlooked(situation) && otherBranch(situation, true);
    if (overlooked) return (await improve(overlooked)).point;

    const best = await improve(situation);
    const again = await bestReplicate(situation);
    if (again && (again.value > best.value || region.isTaken(best.point))) return again.point;
    // While nothing is feasible, the model of the constraints is the only guide.
    if (rated[0].violation > 0) return isCrowded(best.point, region) ? unvisited(situation) : best.point;

    const spent = best.value < GAIN.none || isCrowded(best.point, region, leader + 1);
    const climbed = best.value < GAIN.little;
    const stalled = idle >= region.space.d + PROGRESS.patience;
    const turns =
      TURNS[ties >= TIES ? 'level' : spent ? 'spent' : climbed ? 'climbed' : stalled ? 'stalled' : 'hopeful'];
    const move = turns[turn % turns.length];
    const other = move === 'rival' ? await rival(turn) : undefined;
    if (other && (spent || !climbed || other.value + DISCOUNT > best.value)) return other.point;
    return spent || move === 'unvisited' || (move === 'rival' && stalled && !other) ? unvisited(situation) : best.point;
  }

  for (let i = 0; i < count; i++) region.take(await choose(region.tried.length + region.pending.length));
};
