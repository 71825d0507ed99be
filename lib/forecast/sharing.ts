// What a short series borrows from the others: their seasons' usual shapes and principal components, and the spread of
// their values as its prior. Ishibashi and Akaho, "Principal Component Analysis for Gaussian Process Posteriors".

import type { Named } from '../data/named.js';
import { meanOf, spreadAbout } from '../data/statistics.js';
import { dot } from '../optim/vectors.js';
import { type Calendar, lengthOf, type Period } from './calendar.js';
import type { Fit } from './series-model.js';
import { blocksOf, type Prior, type Season, wavesOf } from './structure.js';

/** Its seasons' shapes are relative to the level, if the series has a transform, and otherwise in z. */
export interface Lesson {
  readonly seasons: readonly Required<Season>[];
  readonly priors: Named<Pick<Prior, 'mean' | 'sd'>>;
}

/** A fit, with its first member's last state. */
export interface Donor {
  readonly fit: Fit;
  readonly end: Float64Array;
}

/** A series is short if it has fewer cycles than this of some season, or fewer steps than this. */
const SHORT = { cycles: 4, steps: 36 };
const MOST = { donors: 200, harmonics: 24, modes: 3 };
/** A season is lent if this share of the others that could have shown it did. */
const COMMON = 0.5;
/** The values whose priors are lent, by at least this many series, and the least spread that each then has. */
const LENT = {
  donors: 4,
  spreads: { lambda: 0.15, noise: 0.7, recent: 0.7, 'recent.length': 0.7, swing: 0.7, slope: 0.7 },
};
/** How far a shape's size is taken to vary, beyond what the others show. */
const SIZE_SPREAD = 0.3;

const stepsOf = ({ structure: { span } }: Fit): number => span[1] - span[0] + 1;
const kindOf = ({ structure: { calendar }, scale }: Fit): string =>
  [calendar.unit === 'month', calendar.step, Boolean(scale.power)].join();

/** What takes a series' z to the units that shapes are shared in. */
export const sharedUnit = ({ scale }: Pick<Fit, 'scale'>): number => (scale.power ? scale.spread : 1);

/** A season's coefficients at the last row, by the names of their waves. */
function coefficientsOf({ fit, end }: Donor, period: Period): Map<string, number> {
  const structure = { ...fit.structure, trend: fit.members[0].trend };
  const k = structure.seasons.findIndex((season) => season.period === period);
  if (k < 0) return new Map();
  const drifting = blocksOf(structure).filter(({ drift }) => drift);
  const before = drifting.slice(
    0,
    drifting.findIndex(({ variance }) => variance === `season.${k}`),
  );
  const first = before.reduce(
    (sum, { drift, shares }) => sum + shares.length * (drift?.profile === 'matern32' ? 2 : 1),
    1,
  );
  return new Map(
    namesOf(structure.calendar, structure.seasons[k]).map((name, w) => [name, end[first + w] * sharedUnit(fit)]),
  );
}

function namesOf(calendar: Calendar, season: Season): string[] {
  return wavesOf(calendar, season).map((k, w, all) => `${k} ${all[w - 1] === k}`);
}

/** The leading principal components of some centred rows, each as long as its standard deviation, by power iteration. */
function principalModes(centred: readonly (readonly number[])[], count: number): number[][] {
  if (count <= 0) return [];
  let direction = centred.reduce((a, b) => (dot(b, b) > dot(a, a) ? b : a));
  for (let step = 0; step < 12; step++) {
    const scores = centred.map((row) => dot(row, direction));
    const next = direction.map((_, w) => centred.reduce((sum, row, i) => sum + scores[i] * row[w], 0));
    const length = Math.sqrt(dot(next, next)) || 1;
    direction = next.map((value) => value / length);
  }
  const scores = centred.map((row) => dot(row, direction));
  const rest = centred.map((row, i) => row.map((value, w) => value - scores[i] * direction[w]));
  return [
    direction.map((value) => value * Math.sqrt(dot(scores, scores) / scores.length)),
    ...principalModes(rest, count - 1),
  ];
}

function lendSeason(calendar: Calendar, period: Period, all: readonly Map<string, number>[]): Required<Season> {
  const powers = new Map<number, number>();
  for (const [name, value] of all.flatMap((each) => [...each])) {
    const k = Number.parseInt(name, 10);
    powers.set(k, (powers.get(k) ?? 0) + value ** 2);
  }
  const strongest = [...powers].sort(([, a], [, b]) => b - a).slice(0, MOST.harmonics);
  const season = { period, harmonics: strongest.map(([k]) => k).sort((a, b) => a - b) };
  const names = namesOf(calendar, season);
  const rows = all.map((each) => names.map((name) => each.get(name) ?? 0));
  const shape = names.map((_, w) => rows.reduce((sum, row) => sum + row[w], 0) / rows.length);
  const modes = principalModes(
    rows.map((row) => row.map((value, w) => value - shape[w])),
    Math.min(MOST.modes, rows.length - 1),
  );
  return { ...season, borrowed: { shape, modes: [shape.map((value) => SIZE_SPREAD * value), ...modes] } };
}

/** A lesson for each series that is short, from the others of its kind. */
export function lessonsFor(all: readonly Donor[], seasonal: boolean): (Lesson | undefined)[] {
  const kinds = new Map<string, Donor[]>();
  for (const donor of all.toSorted((a, b) => stepsOf(b.fit) - stepsOf(a.fit))) {
    const others = kinds.get(kindOf(donor.fit)) ?? [];
    kinds.set(kindOf(donor.fit), others.length < MOST.donors ? [...others, donor] : others);
  }
  const known = new Map<Donor, Map<Period, Map<string, number>>>(all.map((donor) => [donor, new Map()]));
  const coefficients = (donor: Donor, period: Period): Map<string, number> => {
    const own = known.get(donor) as Map<Period, Map<string, number>>;
    return own.get(period) ?? (own.set(period, coefficientsOf(donor, period)).get(period) as Map<string, number>);
  };

  return all.map((own) => {
    const others = (kinds.get(kindOf(own.fit)) ?? []).filter((donor) => donor !== own);
    const { calendar } = own.fit.structure;
    const periods = [...new Set(others.flatMap(({ fit }) => fit.structure.seasons.map(({ period }) => period)))];
    const seasons = periods.flatMap((period) => {
      if (!seasonal || stepsOf(own.fit) >= SHORT.cycles * lengthOf(calendar, period)) return [];
      const able = others.filter(({ fit }) => stepsOf(fit) >= 1.5 * lengthOf(calendar, period));
      const found = able.map((donor) => coefficients(donor, period));
      return found.filter(({ size }) => size > 0).length >= Math.max(1, COMMON * able.length)
        ? lendSeason(calendar, period, found)
        : [];
    });
    const spreads =
      others.length >= LENT.donors && (seasons.length > 0 || stepsOf(own.fit) < SHORT.steps) ? LENT.spreads : {};
    const priors = Object.entries<number>(spreads).map(([name, least]) => {
      const values = Float64Array.from(others, ({ fit }) => fit.members[0].values[name]);
      return [name, { mean: meanOf(values), sd: Math.hypot(least, spreadAbout(values, meanOf(values))) }];
    });
    return seasons.length + priors.length > 0 ? { seasons, priors: Object.fromEntries(priors) } : undefined;
  });
}
