// Finds the periods in a series. A likelihood has a narrow peak at each period that fits, so an optimiser finds the
// right one only if it starts there. Sums of a periodogram's harmonics name candidates, least squares refines and
// ranks them, and the best is taken out before the next is sought.

import { bulkOf, meanOf, spreadAbout } from '../data/statistics.js';
import { Stream } from '../data/stream.js';
import { accumulate, dot, scaled } from '../optim/vectors.js';
import { isEven, MAX_CYCLES, mostCycles, OVERSAMPLING, peaksOf, type Spectrum, spectrumOf } from './spectrum.js';

export interface Season {
  /** In the units of the times. */
  readonly period: number;
  /** How many multiples of its frequency the shape takes. */
  readonly harmonics: number;
  /** The share that it explains of the variance about a cubic trend. */
  readonly share: number;
  /** Whether it stands too far above the spectrum around it to be chance. */
  readonly significant: boolean;
  /** Other periods that might explain the same, such as aliases and multiples, best first. */
  readonly rivals: readonly number[];
}

export interface SeasonSearch {
  /** The most seasons to find; 1 by default. */
  readonly count?: number;
  /** Periods to take out first. */
  readonly known?: readonly number[];
  /** The range of periods to search. */
  readonly min?: number;
  readonly max?: number;
}

const HARMONICS = [1, 2, 3, 5, 8];
const MOST_HARMONICS = 8;
/** What a harmonic must explain to be worth its two coefficients, in backgrounds. */
const HARMONIC_COST = 3.5;
/** How many times a harmonic may outweigh the two below it. More belongs to another season, as a day does in a week. */
const RISE = 2;
/**
 * What a season must explain beyond that, and beyond the log of the number of frequencies tried: against the background
 * before it is taken out, or the lower one after.
 */
const MARGIN = { before: 3, after: 20 };
/** Peaks taken from each sum of harmonics, and how many of them all are fitted. */
const NOMINEES = { each: 3, fitted: 5 };
/** Uneven times resolve cycles shorter than their gaps, which are tried, to this factor, if no longer one is found. */
const BEYOND = 8;
const LEAST_CYCLES = 0.75;
/** About this many rows are searched at most, at random. */
const SEARCHED_ROWS = 8192;

/** A function of size 1 is new to a basis if its part outside has this mean square. */
const NEW = 1e-6;

/** The cosine and the sine of each of the first multiples of a frequency, by the rule for a sum of angles. */
function wavesOf(x: Float64Array, cycles: number, harmonics: number): Float64Array[] {
  const n = x.length;
  const all = new Float64Array(2 * harmonics * n);
  for (let i = 0; i < n; i++) {
    const cos = Math.cos(2 * Math.PI * cycles * x[i]);
    const sin = Math.sin(2 * Math.PI * cycles * x[i]);
    for (let at = i, c = 1, s = 0; at < all.length; at += 2 * n) {
      all[at] = c * cos - s * sin;
      all[at + n] = s * cos + c * sin;
      c = all[at];
      s = all[at + n];
    }
  }
  return Array.from({ length: 2 * harmonics }, (_, k) => all.subarray(k * n, (k + 1) * n));
}

/** Values y at points x in [0, 1], less their least-squares fit by some orthonormal functions. */
class Remainder {
  readonly x: Float64Array;
  readonly y: Float64Array;
  readonly #basis: Float64Array[] = [];

  constructor(x: Float64Array, y: Float64Array) {
    [this.x, this.y] = [x, y];
  }

  /** Takes out a function of size 1 by Gram-Schmidt, and returns the sum of squares that it explained. */
  remove(values: Float64Array): number {
    for (const q of this.#basis) accumulate(values, q, -dot(values, q));
    const square = dot(values, values);
    if (square < NEW * values.length) return 0;
    const unit = scaled(values, 1 / Math.sqrt(square));
    const coefficient = dot(this.y, unit);
    accumulate(this.y, unit, -coefficient);
    this.#basis.push(unit);
    return coefficient ** 2;
  }

  /** What each of the first multiples of a frequency would explain in turn, by Cholesky on their inner products. */
  gainsOf(cycles: number, harmonics: number): number[] {
    const gains = new Array<number>(harmonics).fill(0);
    const size = this.#basis.length + 2 * harmonics;
    // The waves' coordinates, and y's, in the basis and then in the new parts of the waves that were kept.
    const kept: { wave: Float64Array; row: Float64Array }[] = [];
    const coefficients = new Float64Array(size);
    for (const [k, wave] of wavesOf(this.x, cycles, harmonics).entries()) {
      const row = new Float64Array(size);
      let at = 0;
      for (const q of this.#basis) row[at++] = dot(wave, q);
      for (const other of kept) {
        row[at] = (dot(wave, other.wave) - dot(row, other.row)) / other.row[at];
        at++;
      }
      const square = dot(wave, wave) - dot(row, row);
      if (square < NEW * wave.length) continue;
      row[at] = Math.sqrt(square);
      coefficients[at] = (dot(this.y, wave) - dot(row, coefficients)) / row[at];
      kept.push({ wave, row });
      gains[k >> 1] += coefficients[at] ** 2;
    }
    return gains;
  }
}

/** A trend would outweigh any cycle. */
function detrended(x: Float64Array, y: Float64Array): Remainder {
  const rest = new Remainder(x, y);
  for (let degree = 0; degree <= 3; degree++) rest.remove(x.map((value) => (2 * value - 1) ** degree));
  return rest;
}

/** The rows whose times are not far from the rest, with those times mapped to [0, 1] and the values standardised. */
function seriesOf(times: Float64Array, values: Float64Array): { rest: Remainder; span: number } | undefined {
  const { low, high } = bulkOf(times);
  const stream = new Stream(0);
  const kept = times.map((time) =>
    Number(time >= low && time <= high && stream.uniform() * times.length < SEARCHED_ROWS),
  );
  const [x, y] = [times, values].map((all) => all.filter((_, i) => kept[i]));
  const mean = meanOf(y);
  const spread = spreadAbout(y, mean);
  if (low === high || !(spread > 0)) return undefined;
  const rest = detrended(
    x.map((time) => (time - low) / (high - low)),
    y.map((value) => (value - mean) / spread),
  );
  return { rest, span: high - low };
}

interface Candidate {
  /** Across the data. */
  readonly cycles: number;
  readonly harmonics: number;
  /** The sum of squares that it explains, less the cost of its harmonics. */
  readonly score: number;
}

interface Shape extends Candidate {
  /** The sum of squares that each harmonic is credited with. */
  readonly gains: readonly number[];
}

/** The highest peaks of the sums of harmonics, between two numbers of cycles. No two are the same peak. */
function nominate({ power, background }: Spectrum, least: number, most: number): Candidate[] {
  const found = HARMONICS.flatMap((harmonics) => {
    // The highest harmonic is the sharpest, so it sets the grid.
    const sums = power.map((_, k) => {
      let [sum, last, before] = [0, Infinity, Infinity];
      for (let h = 1; h <= harmonics; h++) {
        const at = Math.round((k * h) / harmonics);
        const credit = Math.min(power[at], RISE * Math.max(last, before));
        sum += credit - HARMONIC_COST * background[at];
        before = last;
        last = credit;
      }
      return sum;
    });
    return peaksOf(sums)
      .map((k) => ({ cycles: k / harmonics / OVERSAMPLING, harmonics, score: sums[k] }))
      .filter(({ cycles }) => cycles >= (harmonics > 1 ? Math.max(least, 1.5) : least) && cycles <= most)
      .slice(0, NOMINEES.each);
  }).sort((a, b) => b.score - a.score);
  return found.filter(({ cycles }, i) => found.findIndex((other) => Math.abs(other.cycles - cycles) < 0.4) === i);
}

/** Climbs to the nearest maximum of a smooth function, by parabolas through ever closer points. */
function climb(f: (at: number) => number, from: number, reach: number): number {
  let at = from;
  for (const step of [reach, reach / 3]) {
    const [left, middle, right] = [at - step, at, at + step].map(f);
    const bend = 2 * middle - left - right;
    at += step * (bend > 0 ? Math.max(-2, Math.min(2, (right - left) / (2 * bend))) : Math.sign(right - left));
  }
  return at;
}

const total = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0);

/** The background at each harmonic of a frequency. */
function levelAt({ background }: Spectrum, cycles: number, h: number): number {
  return background[Math.min(background.length - 1, Math.round((h + 1) * cycles * OVERSAMPLING))];
}

/** A frequency with the number of harmonics that fits it best, among those that the points resolve, and their gains. */
function shapeAt(rest: Remainder, spectrum: Spectrum, cycles: number, most: number): Shape {
  const resolved = Math.min(MOST_HARMONICS, Math.floor((most + 0.5) / cycles), Math.floor(rest.x.length / 6));
  const gains = rest.gainsOf(cycles, Math.max(1, resolved));
  let score = 0;
  const fits = gains.map((_, h) => {
    if (h > 1) gains[h] = Math.min(gains[h], RISE * Math.max(gains[h - 1], gains[h - 2]));
    score += gains[h] - HARMONIC_COST * levelAt(spectrum, cycles, h);
    return { cycles, harmonics: h + 1, score, gains: gains.slice(0, h + 1) };
  });
  return fits.reduce((best, fit) => (fit.score > best.score ? fit : best));
}

function standsOut({ cycles, gains }: Shape, spectrum: Spectrum, margin: number): boolean {
  const evidence = total(gains.map((gain, h) => gain / levelAt(spectrum, cycles, h) - HARMONIC_COST));
  return evidence > Math.log(spectrum.power.length / OVERSAMPLING) + margin;
}

/** The frequency near a candidate's at which its harmonics explain most. */
function sharpen(rest: Remainder, { cycles, harmonics }: Candidate): number {
  const explained = (at: number) => total(rest.gainsOf(at, harmonics));
  return climb(explained, cycles, 1 / (OVERSAMPLING * harmonics));
}

/** A season whose size drifts leaves power beside its harmonics, which is no season of its own. */
function withoutSidebands({ power, background }: Spectrum, taken: readonly Candidate[]): Spectrum {
  const beside = (at: number, { cycles, harmonics }: Candidate) => {
    const nearest = Math.max(1, Math.min(harmonics, Math.round(at / cycles))) * cycles;
    return Math.abs(at - nearest) < Math.min(cycles / 4, 1.5 + cycles / 100);
  };
  return {
    background,
    power: power.map((value, k) => (taken.some((one) => beside(k / OVERSAMPLING, one)) ? 0 : value)),
  };
}

/**
 * The strongest seasons of some values, at times in any order and spacing. Each is sought in what the earlier ones
 * leave, and the list ends with the first that is not significant.
 */
export function findSeasons(times: Float64Array, values: Float64Array, search: SeasonSearch = {}): Season[] {
  const { count = 1, known = [], min = 0, max = Infinity } = search;
  const series = seriesOf(times, values);
  if (!series) return [];
  const { rest, span } = series;
  const [usual, whole] = [mostCycles(rest.x), dot(rest.y, rest.y)];
  const taken: Candidate[] = [];
  const takeOut = (season: Candidate): number => {
    taken.push(season);
    return total(wavesOf(rest.x, season.cycles, season.harmonics).map((wave) => rest.remove(wave)));
  };
  const ranked = (most: number) => {
    const spectrum = spectrumOf(rest.x, rest.y, most);
    return nominate(withoutSidebands(spectrum, taken), Math.max(span / max, LEAST_CYCLES), span / min)
      .slice(0, NOMINEES.fitted)
      .map((nominee) => shapeAt(rest, spectrum, sharpen(rest, nominee), most))
      .map((fit) => ({ ...fit, significant: standsOut(fit, spectrum, MARGIN.before) }))
      .sort((a, b) => Number(b.significant) - Number(a.significant) || b.score - a.score);
  };
  const periodOf = ({ cycles }: Candidate) => Math.min(max, Math.max(min, span / cycles));

  for (const period of known) takeOut(shapeAt(rest, spectrumOf(rest.x, rest.y, usual), span / period, usual));
  const seasons: Season[] = [];
  // Nothing but round-off may be left.
  while (seasons.length < count && dot(rest.y, rest.y) > 1e-12 * rest.x.length) {
    const slow = ranked(usual);
    const fast = slow[0]?.significant || isEven(rest.x, usual) ? [] : ranked(Math.min(MAX_CYCLES, BEYOND * usual));
    const [best, ...rivals] = fast[0]?.significant ? fast : slow;
    if (!best) break;
    const share = takeOut(best) / whole;
    // At uneven times a strong season leaks into its own background.
    const significant = best.significant || standsOut(best, spectrumOf(rest.x, rest.y, usual), MARGIN.after);
    seasons.push({
      period: periodOf(best),
      harmonics: best.harmonics,
      share,
      significant,
      rivals: rivals.map(periodOf),
    });
    if (!significant) break;
  }
  return seasons;
}

/** The frequencies of the peaks of the spectrum about a cubic trend, strongest first, in cycles for each unit of time. */
export function spectralPeaks(times: Float64Array, values: Float64Array): number[] {
  const series = seriesOf(times, values);
  if (!series) return [];
  const { x, y } = series.rest;
  return peaksOf(spectrumOf(x, y, mostCycles(x)).power).map((k) => k / OVERSAMPLING / series.span);
}
