// A series' model, as a sum of blocks: some features of its rows, whose coefficients are fixed or wander.

import { DAY_MS } from '../data/cells/dates.js';
import type { Named } from '../data/named.js';
import { dot } from '../optim/vectors.js';
import { type Calendar, lengthOf, type Period, phaseOf, positionOf } from './calendar.js';
import { FIRST_LAMBDA, type Timeline } from './history.js';
import { dayNames } from './special-days.js';
import { clockOf } from './zones.js';

export interface Season {
  readonly period: Period;
  /** Multiples of its frequency. */
  readonly harmonics: readonly number[];
  /** From other series, as coefficients of its waves: their usual shape, and the ways in which they differ from it. */
  readonly borrowed?: { readonly shape: readonly number[]; readonly modes: readonly (readonly number[])[] };
}

/** A category's effect is one number for each level. A number's is a line that bends at some standardised knots. */
export type Effect =
  | { readonly levels: readonly number[] }
  | { readonly centre: number; readonly spread: number; readonly knots: readonly number[] };

/** Swings that return to a line, which may curve; or a walk whose slope fades. */
export const TRENDS = ['line', 'walk'] as const;

export interface Structure {
  readonly calendar: Calendar;
  /** The positions of the first and the last row that it was learned from. */
  readonly span: readonly [number, number];
  readonly trend: (typeof TRENDS)[number];
  readonly seasons: readonly Season[];
  /** One for each input. */
  readonly effects: readonly Effect[];
  /** Whether the inputs' effects change through the first season. */
  readonly interacts?: boolean;
  /** The positions from which the level was another. */
  readonly shifts: readonly number[];
  /** Days that stand out every year, as `dayNames` calls them. */
  readonly days: readonly string[];
}

/** Gives a row's features. */
type Features = (time: number, row: number, rows: Timeline) => readonly number[];

export interface Block {
  /** What it is reported under: `trend`, `recent`, `days`, or `season.k` or `input.j`. */
  readonly component: string;
  readonly features: Features;
  /** For each feature, its variance is exp(values[variance] + share + values[tilt]·slope). */
  readonly variance?: string;
  readonly shares: readonly number[];

  readonly tilt?: { readonly name: string; readonly slopes: readonly number[] };
  /** How its coefficients wander, with that log lengthscale or its name. One that is `negative` takes from another. */
  readonly drift?: {
    readonly profile: 'matern12' | 'matern32';
    readonly length: string | number;
    readonly negative?: boolean;
  };
}

/** A normal prior. `unit` is about the posterior's deviation, by which the optimiser steps. */
export interface Prior {
  readonly mean: number;
  readonly sd: number;
  readonly unit?: number;
}

const ONE: Features = () => [1];
const { log } = Math;
const evenly = (count: number): number[] => new Array(count).fill(-log(count));

/** The variances of the level and of each shift in it, which are all but unknown. */
const VAGUE = { level: log(4), shift: log(400) };
/** The spans over which a walk would forget where it was. */
const FAR = 20;
/** The harmonics of the first season through which an input's effect may change. */
const INTERACTING = [1, 2];

/** The harmonic of each wave: a cosine and a sine for each, but for a sine that is 0 at every step. */
export function wavesOf(calendar: Calendar, { period, harmonics }: Season): number[] {
  return harmonics.flatMap((k) => (2 * k === lengthOf(calendar, period) ? [k] : [k, k]));
}

export function wavesAt(calendar: Calendar, season: Season): (time: number) => number[] {
  const waves = wavesOf(calendar, season);
  // A harmonic of two steps has one wave, which is turned so as not to vanish halfway between whole steps either.
  const turns = waves.map((k, w) => (waves[w - 1] === k ? -Math.PI / 2 : waves[w + 1] === k ? 0 : Math.PI / 7));
  // Rows mostly come at a few phases.
  const known = new Map<number, number[]>();
  return (time) => {
    const phase = Math.round(phaseOf(calendar, season.period, time) * 2 ** 24) / 2 ** 24;
    const found = known.get(phase) ?? waves.map((k, w) => Math.cos(2 * Math.PI * k * phase + turns[w]));
    if (known.size < 4096) known.set(phase, found);
    return found;
  };
}

function seasonBlocks(calendar: Calendar, season: Season, component: string): Block[] {
  const [waves, at] = [wavesOf(calendar, season), wavesAt(calendar, season)];
  const own: Block = {
    component,
    features: at,
    variance: component,
    shares: waves.map(() => 0),
    tilt: { name: `${component}.tilt`, slopes: waves.map((k) => -log(k)) },
    drift: { profile: 'matern12', length: `${component}.length` },
  };
  if (!season.borrowed) return [own];
  const { modes } = season.borrowed;
  return [own, { component, features: (time) => modes.map((mode) => dot(mode, at(time))), shares: modes.map(() => 0) }];
}

/** What the seasons borrow outright at a time, for each of them. */
export function borrowedShapes({ calendar, seasons }: Structure): (time: number) => number[] {
  const each = seasons.map((season) => ({ shape: season.borrowed?.shape, at: wavesAt(calendar, season) }));
  return (time) => each.map(({ shape, at }) => (shape ? dot(shape, at(time)) : 0));
}

function inputBlocks({ calendar, seasons, interacts }: Structure, effect: Effect, j: number): Block[] {
  const component = `input.${j}`;
  const block = (variance: string, count: number, features: Features): Block[] =>
    count > 0 ? [{ component, variance: `${component}${variance}`, shares: evenly(count), features }] : [];
  const through = (count: number, features: Features): Block[] => {
    if (!interacts || count > 2) return [];
    const season = { period: seasons[0].period, harmonics: INTERACTING };
    const at = wavesAt(calendar, season);
    const product: Features = (time, ...row) =>
      features(time, ...row).flatMap((value) => at(time).map((wave) => value * wave));
    return block('.through', count * wavesOf(calendar, season).length, product);
  };
  if ('levels' in effect) {
    const indicators: Features = (_, i, { inputs }) => effect.levels.map((level) => Number(inputs[j][i] === level));
    const own = block('', effect.levels.length, indicators).map((each) => ({
      ...each,
      shares: each.shares.map(() => 0),
    }));
    return [...own, ...through(effect.levels.length, indicators)];
  }
  const { centre, spread, knots } = effect;
  const standard = (i: number, { inputs }: Timeline) => (inputs[j][i] - centre) / spread;
  const bend = (x: number, knot: number) => Math.abs(x - knot) - Math.abs(knot);
  return [
    ...block('', 1, (_, i, rows) => [standard(i, rows)]),
    ...block('.bend', knots.length, (_, i, rows) => knots.map((knot) => bend(standard(i, rows), knot))),
    ...through(2, (_, i, rows) => [standard(i, rows), bend(standard(i, rows), 0)]),
  ];
}

function trendBlocks({ calendar, span, trend, shifts }: Structure): Block[] {
  const [middle, length] = [(span[0] + span[1]) / 2, Math.max(1, span[1] - span[0])];
  const at = (time: number) => positionOf(calendar, time);
  const along = (time: number) => (Math.sqrt(12) * (at(time) - middle)) / length;
  const block = (variance: string, features = ONE, more: Partial<Block> = {}): Block => ({
    component: 'trend',
    features,
    variance,
    shares: [0],
    ...more,
  });
  const level: Block = {
    component: 'trend',
    features: (time) => [1, ...shifts.map((from) => Number(at(time) >= from))],
    shares: [VAGUE.level, ...shifts.map(() => VAGUE.shift)],
  };
  const recent = block('recent', ONE, { component: 'recent', drift: { profile: 'matern12', length: 'recent.length' } });
  const swing = block('swing', ONE, { drift: { profile: 'matern32', length: 'swing.length' } });
  const slope = block('slope', (time) => [along(time)]);

  if (trend === 'line') return [level, recent, swing, slope, block('curve', (time) => [along(time) ** 2 - 1])];
  // A walk whose slope fades over a length ℓ has the kernel V·(e^(-τ/L) - (ℓ/L)·e^(-τ/ℓ)), for L far beyond the span.
  const far = block('walk', ONE, { shares: [log(FAR / 2)], drift: { profile: 'matern12', length: log(FAR * length) } });
  const near = block('walk', ONE, {
    shares: [-log(2 * length)],
    tilt: { name: 'walk.length', slopes: [1] },
    drift: { profile: 'matern12', length: 'walk.length', negative: true },
  });
  return [level, recent, slope, far, near];
}

export function blocksOf(structure: Structure): Block[] {
  const { calendar, seasons, effects, days } = structure;
  const marked = (time: number) => {
    const names = dayNames(Math.floor(clockOf(time, calendar.zone) / DAY_MS));
    return days.map((day) => Number(names.includes(day)));
  };
  return [
    ...trendBlocks(structure),
    ...seasons.flatMap((season, k) => seasonBlocks(calendar, season, `season.${k}`)),
    ...effects.flatMap((effect, j) => inputBlocks(structure, effect, j)),
    ...(days.length > 0 ? [{ component: 'days', features: marked, variance: 'days', shares: days.map(() => 0) }] : []),
  ];
}

/** Row-major [rows, features], with zeros up to `height` rows. */
export function featuresAt(
  blocks: readonly Block[],
  rows: Timeline,
  height: number,
): { data: Float64Array; shape: number[] } {
  const width = blocks.reduce((sum, { shares }) => sum + shares.length, 0);
  const data = new Float64Array(height * width);
  let first = 0;
  for (const { features, shares } of blocks) {
    for (let i = 0; i < rows.times.length; i++) {
      const own = features(rows.times[i], i, rows);
      for (let k = 0; k < own.length; k++) data[i * width + first + k] = own[k];
    }
    first += shares.length;
  }
  return { data, shape: [height, width] };
}

/**
 * Variances are shares of the series' own, and lengths are in steps. Short series need these: Corani, Benavoli and
 * Zaffalon, "Time Series Forecasting with Gaussian Processes Needs Priors".
 */
export function priorsOf(structure: Structure, rows: number): Named<Prior> {
  const { calendar, span, seasons, trend } = structure;
  const length = Math.max(8, span[1] - span[0]);
  const sharp = Math.min(1, 6 / Math.sqrt(rows));
  const [recent, memory] = trend === 'walk' ? [0.03, 8] : [0.15, 30];
  const usual: Record<string, Prior> = {
    lambda: { mean: FIRST_LAMBDA, sd: 0.35, unit: 0.3 * sharp },
    noise: { mean: log(0.04), sd: 2.5, unit: sharp },
    slope: { mean: log(0.25), sd: 1.5 },
    curve: { mean: log(0.002), sd: 2 },
    swing: { mean: log(0.2), sd: 1.5 },
    'swing.length': { mean: log(0.3 * length), sd: 1.2, unit: 0.5 },
    walk: { mean: log(0.5), sd: 2 },
    'walk.length': { mean: log(Math.min(10, length / 2)), sd: 0.7, unit: 0.5 },
    recent: { mean: log(recent), sd: 2, unit: Math.sqrt(sharp) },
    'recent.length': { mean: log(memory), sd: 1.5, unit: Math.sqrt(sharp) },
  };
  for (const [k, { period, borrowed }] of seasons.entries()) {
    usual[`season.${k}`] = { mean: log(borrowed ? 0.005 : 0.1), sd: 2, unit: 0.5 };
    usual[`season.${k}.tilt`] = { mean: 2, sd: 1, unit: 0.3 };
    usual[`season.${k}.length`] = { mean: log(25 * lengthOf(calendar, period)), sd: 1.5, unit: 0.5 };
  }
  const used = blocksOf(structure).flatMap(({ variance, tilt, drift }) => [variance, tilt?.name, drift?.length]);
  const names = [...used.filter((name) => typeof name === 'string'), 'noise', 'lambda'];
  return Object.fromEntries(names.map((name) => [name, usual[name] ?? { mean: log(0.05), sd: 2.5 }]));
}
