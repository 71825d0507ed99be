// A choice whose first trials were poor may only need tuning, which it never gets while it must beat the best trial of
// all. Here it has only its own best to beat, under the model that all the branches share.

import { ABSENT } from '../conditions.js';
import { isExhausted } from '../region.js';
import type { Situation } from './situation.js';

/** Whether some choice has never been tried, though there have been enough trials for each to have had one. */
export function isOverlooked({ region }: Situation): boolean {
  const taken = [...region.tried, ...region.pending];
  return region.space.axes.some(({ kind, count }, j) => {
    if (kind !== 'choice' || region.isGiven(j)) return false;
    const seen = taken.map((point) => point[j]).filter((u) => u !== ABSENT);
    return seen.length >= count && new Set(seen).size < count;
  });
}

/**
 * The situation within the most neglected choice or branch: one is owed trials in inverse proportion to its rank. With
 * `untried`, only one that has had none will do.
 */
export function otherBranch(situation: Situation, untried = false): Situation | undefined {
  const { region, rated, effort } = situation;
  const { axes, conditions } = region.space;
  const taken = [...region.tried, ...region.pending];
  const owed = axes.flatMap(({ kind, count, level }, j) => {
    if (region.isGiven(j) || !(kind === 'choice' || conditions.parents.has(j))) return [];
    const all = kind === 'choice' ? Array.from({ length: count }, (_, i) => level(i)) : [];
    const ranked = [...new Set([...rated.map(({ point }) => point[j]), ...all])].filter((u) => u !== ABSENT);
    return ranked.flatMap((u, rank) =>
      u === rated[0].point[j] ? [] : [{ j, u, served: (rank + 1) * taken.filter((point) => point[j] === u).length }],
    );
  });
  for (const { j, u, served } of owed.sort((a, b) => a.served - b.served)) {
    if (untried && served > 0) break;
    const branch = region.given(
      j,
      u,
      region.pending.filter((point) => point[j] === u),
    );
    try {
      branch.firstFree(region.space.listed ? [] : branch.spread(1, effort.stream), effort.stream);
    } catch (error) {
      if (isExhausted(error)) continue;
      throw error;
    }
    const own = rated.filter(({ point }) => point[j] === u);
    const centres = [...own.slice(0, 3), rated[0]].map(({ point }) => branch.withPins(point));
    return { ...situation, region: branch, rated: own, centres };
  }
  return undefined;
}
