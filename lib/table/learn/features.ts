// The features that a search starts from.

import { pickRows, spacedRows } from '../../data/arrays.js';
import { Random } from '../../data/random.js';
import type { TableSchema } from '../../data/schema.js';
import { meanOf, medianOf, spreadAbout } from '../../data/statistics.js';
import type { Feature } from '../../kernels/features.js';
import { columnAt, type Examples, type Input, inputsOf } from '../inputs.js';

const SAMPLE_ROWS = 4096;
/** A column needs no bend while its skewness² + excess kurtosis/2 is below this. */
const STRAIGHT = 1;
/** Days in each cycle of the calendar. */
const WEEK = 7;
const CYCLES = [365.2425, WEEK, 1];
/** With fewer rows to a level than this, a position learned from them is largely their noise. */
const THIN = 25;
const DEGREE = Math.PI / 180;

function lopsidedness(values: Float64Array): number {
  const mean = meanOf(values);
  const spread = spreadAbout(values, mean);
  const moment = (power: number) => meanOf(values.map((value) => ((value - mean) / spread) ** power));
  return moment(3) ** 2 + Math.max(0, moment(4) - 3) / 2;
}

/** A standard deviation either side of the mean, or more if that would put a rare value very far out. */
function spanOf(sorted: Float64Array): [number, number] {
  const mean = meanOf(sorted);
  const half = Math.max(spreadAbout(sorted, mean), (sorted[sorted.length - 1] - sorted[0]) / 10);
  return [mean - half, mean + half];
}

/** A line or, if that evens out the column's tails, the gentlest bend that does. */
function measureFeature(column: number, all: Float64Array, bendable: boolean): Feature[] {
  const sorted = all.toSorted();
  const [low, high] = [sorted[0], sorted[sorted.length - 1]];
  if (low === high) return [];
  const values =
    sorted.length > SAMPLE_ROWS
      ? pickRows(sorted, 1, [...spacedRows(sorted.length, SAMPLE_ROWS), sorted.length - 1])
      : sorted;
  const distinct = Float64Array.from(new Set(values));
  if (!bendable || distinct.length < 4) return [{ type: 'line', column, span: spanOf(values) }];

  const base = low > 0 && high > 4 * low ? 0 : low;
  const bent = (origin: number, width: number) => values.map((value) => Math.asinh((value - origin) / width));
  let best = { origin: base, width: 30 * (high - base), cost: lopsidedness(values) };
  for (let width = high - low; best.cost > STRAIGHT && width > 0; width /= 3) {
    // A bend that is sharper than the spacing of the values only sets one of them apart.
    const origins = [base, medianOf(values), high].filter(
      (at) => 8 * width > medianOf(distinct.map((x) => Math.abs(x - at))),
    );
    if (origins.length === 0) break;
    for (const origin of origins) {
      const cost = lopsidedness(bent(origin, width));
      if (cost < 0.9 * best.cost) best = { origin, width, cost };
    }
  }
  const { origin, width } = best;
  const [from, to] = spanOf(bent(origin, width)).map((end) => origin + width * Math.sinh(end));
  return [{ type: 'bend', column, origin, span: [from, to], learned: { value: width, fixed: true } }];
}

/** The cycles that the dates go through more than once, and fall at several points of. */
function cycleFeatures(column: number, days: Float64Array): Feature[] {
  const sorted = days.toSorted();
  const phasesIn = (period: number) =>
    new Set(sorted.map((day) => Math.floor(12 * ((day - sorted[0]) / period + 1 / 24)) % 12)).size;
  // The first of each month or year falls on every day of the week, but says nothing of them.
  const distinct = Float64Array.from(new Set(sorted));
  const sparse = medianOf(distinct.subarray(1).map((day, i) => day - distinct[i])) > 3 * WEEK;
  const cycles = CYCLES.filter((period) => period !== WEEK || !sparse).filter(
    (period) => sorted[sorted.length - 1] - sorted[0] > 1.5 * period && phasesIn(period) > 2,
  );
  return cycles.map((period) => ({ type: 'cycle', column, period }));
}

/** A plane about the middle of the points or, if they go far round the globe, the globe. */
function placeFeature(column: number, latitude: number, { X }: Examples): Feature[] {
  const [east, north] = [column, latitude].map((j) => columnAt(X, j).map((degrees) => degrees * DEGREE));
  const axes = [
    north.map((phi, i) => Math.cos(phi) * Math.cos(east[i])),
    north.map((phi, i) => Math.cos(phi) * Math.sin(east[i])),
    north.map(Math.sin),
  ];
  const [x, y, z] = axes.map(meanOf);
  const spread = Math.hypot(...axes.map((axis) => spreadAbout(axis, meanOf(axis))));
  if (spread === 0) return [];
  const whole = spread > 0.5;
  const centre = [Math.atan2(y, x) / DEGREE, whole ? 0 : Math.atan2(z, Math.hypot(x, y)) / DEGREE] as const;
  return [{ type: 'place', column, latitude, centre, radius: Math.SQRT2 / spread, axes: whole ? 3 : 2 }];
}

/**
 * Each category's effect on a target, beside those of the other columns, by backfitting. Effects are shrunk as random
 * ones are, and are in units of their own estimated spread.
 */
function effectsOn(
  y: Float64Array,
  measures: readonly Float64Array[],
  categories: readonly { codes: Float64Array; levels: number }[],
  sweeps = 20,
) {
  const mean = meanOf(y.filter((value) => !Number.isNaN(value)));
  const residuals = y.map((value) => (Number.isNaN(value) ? 0 : value - mean));
  const effects = categories.map(({ levels }) => ({ values: new Float64Array(levels), spread: 1 }));
  for (let sweep = 0; sweep < (categories.length > 0 ? sweeps : 0); sweep++) {
    for (const x of measures) {
      let slope = 0;
      for (let i = 0; i < x.length; i++) slope += (x[i] * residuals[i]) / x.length;
      for (let i = 0; i < x.length; i++) residuals[i] -= slope * x[i];
    }
    for (const [c, { codes, levels }] of categories.entries()) {
      const [sums, counts, { values }] = [new Float64Array(levels), new Float64Array(levels), effects[c]];
      const noise = spreadAbout(residuals, 0) ** 2 || 1;
      for (let i = 0; i < codes.length; i++) {
        residuals[i] += values[codes[i]];
        sums[codes[i]] += residuals[i];
        counts[codes[i]]++;
      }
      const excess = sums.reduce((sum, total, k) => sum + (counts[k] ? total ** 2 / counts[k] - noise : 0), 0);
      const variance = Math.max(excess / codes.length, 0.02 * noise);
      for (const k of values.keys()) values[k] = sums[k] / (counts[k] + noise / variance);
      for (let i = 0; i < codes.length; i++) residuals[i] -= values[codes[i]];
      effects[c].spread = Math.sqrt(variance);
    }
  }
  return effects.map(({ values, spread }) => values.map((value) => value / spread));
}

function standardised(feature: Feature, values: Float64Array): Float64Array {
  const bent =
    feature.type === 'bend'
      ? values.map((x) => Math.asinh((x - feature.origin) / Number(feature.learned?.value)))
      : values;
  const mean = meanOf(bent);
  const spread = spreadAbout(bent, mean);
  return bent.map((value) => (value - mean) / spread);
}

export interface Start {
  readonly features: Feature[];
  /** Those of categories that have few rows to a level, which must prove their worth. */
  readonly thin: Feature[];
}

/** `responses` are what categories' positions start from: a target, several, or the indicators of classes. */
export function startingFeatures(examples: Examples, schema: TableSchema, responses: readonly Float64Array[]): Start {
  const { X } = examples;
  const inputs = inputsOf(schema);
  const located = (schema.location ?? []).map((name) => inputs.find((input) => input.name === name) as Input);
  const features = inputs.flatMap((input): Feature[] => {
    if (input.kind === 'category') return [];
    const { kind, start, flagged } = input;
    const values = columnAt(X, start);
    return [
      ...(located.includes(input) ? [] : measureFeature(start, values, kind === 'number')),
      ...(kind === 'date' ? cycleFeatures(start, values) : []),
      ...(flagged ? [{ type: 'step', column: start + 1, at: 0.5 } as const] : []),
    ];
  });
  const measures = features
    .filter(({ type }) => type !== 'cycle')
    .map((feature) => standardised(feature, columnAt(X, feature.column)));
  if (located.length > 0) features.push(...placeFeature(located[0].start, located[1].start, examples));

  const categories = inputs.flatMap((input) =>
    input.kind === 'category'
      ? { column: input.start, codes: columnAt(X, input.start), levels: input.categories.length }
      : [],
  );
  const usable = measures.filter((values) => values.every(Number.isFinite));
  // Levels are alike if their rows' targets are, and if what they add beside the other columns is.
  const effects = responses.slice(0, 2).map((y) =>
    effectsOn(y, usable, categories).map((partial, c) => {
      const [whole] = effectsOn(y, [], [categories[c]], 2);
      return partial.map((effect, k) => (effect + whole[k]) / 2);
    }),
  );
  const [thin, random]: [Feature[], Random] = [[], new Random(0)];
  for (const [c, { column, levels }] of categories.entries()) {
    if (levels <= 2) {
      features.push({ type: 'levels', column, learned: { value: [[-1], [1]], fixed: true } });
      continue;
    }
    const rank = categories.length > 8 ? 1 : 2;
    const value = Array.from({ length: levels }, (_, k) =>
      Array.from({ length: rank }, (_, axis) => (effects[axis]?.[c][k] ?? 0) + 0.1 * (axis + 0.5) * random.normal()),
    );
    const isThin = levels > 8 && X.shape[0] < THIN * levels;
    (isThin ? thin : features).push({ type: 'levels', column, learned: { value, fixed: !isThin && rank === 1 } });
  }
  if (features.length === 0) features.push(thin.pop() ?? { type: 'step', column: 0, at: X.data[0] });
  return { features, thin };
}
