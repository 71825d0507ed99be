// Chooses a series' structure a part at a time. Each part stays if it raises the posterior density.

import { pickRows } from '../data/arrays.js';
import type { Named } from '../data/named.js';
import { spreadAbout, unitsOf } from '../data/statistics.js';
import { requireFinite } from '../gp/report.js';

import { lbfgsb } from '../optim/lbfgsb.js';
import { type Calendar, lengthOf, type Period, positionOf } from './calendar.js';
import { type Evidence, Filter, type Pass, type Values } from './filter.js';
import { proposeSeason } from './harmonics.js';
import { FIRST_LAMBDA, type History, pickHistory, type Scale, scaleOf, sliceHistory, warpOf } from './history.js';
import { lagOf } from './naive.js';
import { likelyPeriods } from './periods.js';
import { specialDays } from './special-days.js';
import { type Effect, type Prior, priorsOf, type Structure } from './structure.js';
import { discounts, likeliestShift, STREAK, scoresOf } from './surprises.js';

/** A structure at its best values. */
export interface Trial {
  readonly structure: Structure;
  readonly values: Values;
  /** The negative log posterior density, up to a constant. */
  readonly loss: number;
  readonly filter: Filter;
}

/** Values are learned from this many of the last rows. A season too long for those is learned from rows spread over all. */
const WINDOW = 8192;
/** The change in the loss at which the optimiser stops, and how much more it is for each row. */
const TOLERANCE = { least: 0.05, perRow: 5e-4 };
const ITERATIONS = { afresh: 60, again: 6 };
/** How many of its prior's deviations a value may move. */
const REACH = 6;
/** The nats that a part must gain. A shift is the best of all the rows, and so must gain more. */
const GAIN = { season: 2, sure: 15, rival: 3, shift: 8, interaction: 3 };

const MOST = { shifts: 4, rounds: 4, knots: 7, interacting: 4 };

function effectOf(values: Float64Array, categorical: boolean): Effect {
  const sorted = values.toSorted();
  const distinct = [...new Set(sorted)];
  if (categorical || distinct.length <= 2) {
    // Of two levels, the commoner is the usual state, and the other has the effect.
    return {
      levels: distinct.length > 2 ? distinct : distinct.filter((level) => level !== sorted[sorted.length >> 1]),
    };
  }
  const { mean: centre, scale: spread } = unitsOf(values);
  const count = Math.min(MOST.knots, distinct.length - 2, Math.floor(values.length / 12));
  const places = Array.from({ length: count }, (_, k) => 0.5 - Math.cos((Math.PI * (k + 1)) / (count + 1)) / 2);
  const knots = places.map((place) => (sorted[Math.floor(place * sorted.length)] - centre) / spread);
  return { centre, spread, knots: [...new Set(knots)] };
}

export class Learner {
  readonly history: History;
  readonly scale: Scale;
  /** The variance added to each row's noise. */
  extra: Float64Array;
  /** In place of the usual ones. */
  priors: Named<Pick<Prior, 'mean' | 'sd'>> = {};
  /** The values that stay where they start. */
  held: readonly string[] = [];
  /** How many of the last rows it learns from. */
  readonly rows: number;
  readonly #signal?: AbortSignal;

  constructor(history: History, extra: Float64Array, signal?: AbortSignal, scale?: Scale) {
    this.history = history;
    this.extra = extra;
    this.rows = Math.min(WINDOW, extra.length);
    this.scale = scale ?? scaleOf(history.y.filter((_, i) => extra[i] < Infinity));
    this.#signal = signal;
  }

  /** The best values of a structure, starting from any that are given. */
  async optimise(structure: Structure, from: Values = {}, maxIterations: number = ITERATIONS.afresh): Promise<Trial> {
    const { rows, held } = this;
    const filter = new Filter(structure, this.scale, sliceHistory(this.history, -rows), this.#signal);
    // An outlier has no say in the values. Even discounted, it would draw the transform towards the logarithm.
    const { y, extra } = this.#evidence();
    const likelihood = filter.likelihood({ y, extra: extra.map((own) => (own > 0 ? Infinity : 0)) });
    const priors = Object.entries(priorsOf(structure, rows)).map(([name, usual]) => ({
      name,
      unit: 1,
      ...usual,
      ...this.priors[name],
    }));
    const valuesAt = (x: Float64Array) =>
      Object.fromEntries(priors.map(({ name, mean, unit }, k) => [name, mean + unit * x[k]]));
    const start = Float64Array.from(priors, ({ name, mean, unit }) => ((from[name] ?? mean) - mean) / unit);
    const bound = (side: number) =>
      start.map((x, k) => {
        const { name, mean, sd, unit } = priors[k];
        if (held.includes(name)) return x;
        return (name === 'lambda' ? (side + 1) / 2 - mean : side * REACH * sd) / unit;
      });
    const objective = async (x: Float64Array) => {
      const { value, slopes } = await likelihood(valuesAt(x));

      const scores = x.map((own, k) => (held.includes(priors[k].name) ? 0 : (own * priors[k].unit) / priors[k].sd));
      return {
        value: scores.reduce((sum, score) => sum + score ** 2 / 2, -value),
        gradient: scores.map((score, k) => (score / priors[k].sd - (slopes[priors[k].name] ?? 0)) * priors[k].unit),
      };
    };
    const tolerance = Math.max(TOLERANCE.least, TOLERANCE.perRow * rows);
    const { x, value } = await lbfgsb(objective, start, {
      lower: bound(-1),
      upper: bound(1),
      maxIterations,
      tolerance,
      maxMove: 6,
    });
    return { structure, values: valuesAt(x), loss: requireFinite(value), filter };
  }

  /** `periods` are certain. Without them, the seasons are sought. */
  async learn(calendar: Calendar, categorical: readonly boolean[], periods?: readonly Period[]): Promise<Trial> {
    const { times, inputs } = this.history;
    const span = [positionOf(calendar, times[0]), positionOf(calendar, times[times.length - 1])] as const;
    const effects = inputs.map((values, j) => effectOf(values, categorical[j]));
    const likely = () => likelyPeriods(calendar, span[1] - span[0], this.#plainRows());
    const all = periods?.map((period) => [period]) ?? likely();
    const reach =
      this.rows < times.length ? (span[1] - positionOf(calendar, times[times.length - this.rows])) / 2 : Infinity;
    const [sought, long] = [true, false].map((near) =>
      all.filter(([period]) => lengthOf(calendar, period) <= reach === near),
    );
    let trial = await this.optimise({ calendar, span, trend: 'line', seasons: [], effects, shifts: [], days: [] });
    trial = await this.#withSeasons(trial, sought, periods !== undefined);
    const [plain, { structure }] = [trial, trial];
    if (effects.length > 0 && effects.length <= MOST.interacting && structure.seasons.length > 0) {
      trial = await this.#better(trial, { ...structure, interacts: true }, GAIN.interaction);
    }
    trial = await this.#withSurprises(trial);
    // Gross outliers and shifts hide seasons.
    const hidden = trial.values.noise + trial.values.recent < plain.values.noise + plain.values.recent - 2;
    if (hidden && !periods)
      trial = await this.#withSeasons(
        trial,
        trial.structure.seasons.length > 0 || long.length > 0 ? sought : likely(),
        false,
      );
    return long.length > 0 ? this.#withLongSeasons(trial, long, periods !== undefined) : trial;
  }

  /** The last rows that are neither closed nor discounted, in z. */
  #plainRows(): { times: Float64Array; z: Float64Array } {
    const seen = (values: Float64Array) => values.filter((_, i) => this.extra[i] === 0).subarray(-WINDOW);
    return { times: seen(this.history.times), z: seen(this.history.y).map(warpOf(this.scale, FIRST_LAMBDA).forward) };
  }

  #evidence(): Evidence {
    return { y: this.history.y.subarray(-this.rows), extra: this.extra.subarray(-this.rows) };
  }

  async #better(current: Trial, structure: Structure, gain: number, from = current.values): Promise<Trial> {
    const trial = await this.optimise(structure, from);
    return trial.loss < current.loss - gain ? trial : current;
  }

  /** Only what acts over long ranges is learned again, from a scattering of all the rows. */
  async #withLongSeasons(current: Trial, sought: readonly (readonly Period[])[], certain: boolean): Promise<Trial> {
    const [n, count] = [this.extra.length, WINDOW / 2];
    const rows = Array.from({ length: count }, (_, i) => Math.floor(((i + ((i * 0.6180339887) % 1)) * n) / count));
    const wide = new Learner(pickHistory(this.history, rows), pickRows(this.extra, 1, rows), this.#signal, this.scale);
    wide.held = Object.keys(current.values).filter((name) => !/^(swing|slope|curve)/.test(name));
    return wide.#withSeasons(await wide.optimise(current.structure, current.values), sought, certain);
  }

  /** Each entry of `sought` has rivals for one season, of which the best is kept. */
  async #withSeasons(start: Trial, sought: readonly (readonly Period[])[], certain: boolean): Promise<Trial> {
    let current = start;
    for (const rivals of sought) {
      const before = current;
      if (before.structure.seasons.some(({ period }) => rivals.includes(period))) continue;
      for (const period of rivals) {
        const trial = await this.#withSeason(before, period, certain);
        if (current === before || (trial !== before && trial.loss < current.loss - GAIN.rival)) current = trial;
      }
    }
    return current;
  }

  async #withSeason(current: Trial, period: Period, certain: boolean): Promise<Trial> {
    const { structure, values } = current;
    const [history, evidence] = [sliceHistory(this.history, -this.rows), this.#evidence()];
    const { means, variances } = await current.filter.pass(values, evidence);
    const { forward } = warpOf(this.scale, values.lambda);
    const errors = means.map((mean, i) =>
      evidence.extra[i] === 0 ? (forward(history.y[i]) - mean) / Math.sqrt(variances[i]) : 0,
    );
    const usual = spreadAbout(errors, 0) || 1;
    const { season, shows } = proposeSeason(
      structure.calendar,
      period,
      structure.seasons,
      history.times,
      errors.map((error) => error / usual),
    );
    const first = structure.seasons.length === 0;
    if (season.harmonics.length === 0 || !(certain || shows || first)) return current;
    // The swings may have been standing in for this season, and all else for the first.
    const { swing: _, 'swing.length': __, ...kept } = values;
    const [wider, from] = [
      { ...structure, seasons: [...structure.seasons, season] },
      first && this.held.length === 0 ? { lambda: values.lambda } : kept,
    ];
    const trial = await this.optimise(wider, from);
    if (certain || trial.loss < current.loss - GAIN.sure) return trial;
    // A small gain may come from a better optimum of the other values, and not from the season.
    const without =
      trial.loss < current.loss - GAIN.season ? await this.#better(current, structure, 0, trial.values) : current;
    return trial.loss < without.loss - GAIN.season ? trial : current;
  }

  /** With the likeliest new level, if that gains enough. It must show a part of the gain before any value is changed. */
  async #withShift(current: Trial, pass: Pass): Promise<Trial> {
    const [{ structure, values, loss }, { rows }] = [current, this];
    // Less than a day or two of hours at another level is more often a holiday or a fault.
    const least = lagOf(structure) > 12 ? Math.min(2 * lagOf(structure), rows >> 4) : 0;
    const row =
      structure.shifts.length < MOST.shifts && likeliestShift(pass, this.#evidence().extra, Math.max(STREAK, least));
    if (!row) return current;
    const shifts = [...structure.shifts, positionOf(structure.calendar, this.history.times.subarray(-rows)[row])];
    const glance = await this.optimise({ ...structure, shifts }, values, 0);
    return glance.loss < loss - GAIN.shift / 3 ? this.#better(current, glance.structure, GAIN.shift) : current;
  }

  /** Takes out the days that stand out, the shifts and the outliers, until no more are found. */
  async #withSurprises(start: Trial): Promise<Trial> {
    let current = start;
    for (let round = 0; round < MOST.rounds + current.structure.shifts.length; round++) {
      const { structure, values, filter } = current;
      const [pass, { extra }, times] = [
        await filter.pass(values, this.#evidence()),
        this.#evidence(),
        this.history.times.subarray(-this.rows),
      ];
      const days = round === 0 ? specialDays(structure.calendar, times, scoresOf(pass, extra)) : [];
      if (days.length > 0) {
        current = await this.optimise({ ...structure, days }, values);
        continue;
      }
      const found = discounts(pass, extra);
      const shifted = await this.#withShift(current, pass);
      const [added, dropped] = [
        (i: number) => extra[i] === 0 && found[i] > 0,
        (i: number) => extra[i] > 0 && found[i] === 0,
      ].map((test) => [...found.keys()].filter(test).length);
      if (added + dropped === 0) {
        extra.set(found);
        if (shifted === current) break;
        current = shifted;
        continue;
      }
      const before = this.extra.slice();
      extra.set(found);
      const discounted = await this.optimise(structure, values, this.rows > 500 ? ITERATIONS.again : ITERATIONS.afresh);
      // Either may explain a surprise. Each row that is discounted pays what a shift must gain.
      if (shifted !== current && shifted.loss + GAIN.shift < discounted.loss + added * GAIN.shift)
        [current, this.extra] = [shifted, before];
      else current = discounted;
    }
    return current;
  }
}
