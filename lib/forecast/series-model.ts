// One fitted series. It keeps each member's state at its last row, so a forecast or a later row never revisits the others.

import { joinAll } from '../data/arrays.js';
import { requireFinite } from '../gp/report.js';
import { Outcome } from '../table/outcome.js';
import { keyData } from '../tensor/primitives/random.js';
import type { PlainWarp } from '../transforms/transform.js';
import { modulo, positionOf } from './calendar.js';
import { type Closure, closedRows } from './closures.js';
import { type Evidence, Filter, type Pass, type Values } from './filter.js';
import {
  type History,
  joinHistories,
  pickHistory,
  type Scale,
  sliceHistory,
  type Timeline,
  timeOrder,
  warpOf,
} from './history.js';
import { borrowedShapes, type Structure } from './structure.js';
import { leftOut, OUTLIER, STREAK } from './surprises.js';

/** All that was learned, as plain data. The members differ in their trends, and are averaged by their weights. */
export interface Fit {
  readonly structure: Structure;
  readonly scale: Scale;
  readonly closures: readonly Closure[];
  readonly members: readonly { readonly trend: Structure['trend']; readonly weight: number; readonly values: Values }[];
}

/** Rows, with the variance that is added to the noise of each. */
export type Weighted = History & Evidence;

/** Means and variances in z. */
export type Beliefs = Pick<Pass, 'means' | 'variances'>;

/** Rows, after any earlier ones that have not been joined to them yet. */
interface Log {
  readonly rows: Weighted;
  readonly earlier?: Log;
}

/**
 * The model is never quite right, and its values are uncertain if learned from few rows. So variances are widened by
 * this factor, and this many rows' share more, which are about the best for the interval score on the M3 and tourism competitions.
 */
const WIDENING = { least: 1.25, rows: 6 };

/** Rows are filtered this many at a time, or fewer where each surprise among them starts the rest again. */
const PASS_ROWS = 8192;
const BATCH_ROWS = 256;

export function sliceWeighted(rows: Weighted, begin: number, end?: number): Weighted {
  return { ...sliceHistory(rows, begin, end), extra: rows.extra.subarray(begin, end) };
}

function joinWeighted(all: readonly Weighted[]): Weighted {
  return { ...joinHistories(all), extra: joinAll(all.map(({ extra }) => extra)) };
}

/** How many of the last observed rows are discounted, and where those begin. */
function streakOf({ extra }: Weighted): { count: number; first: number } {
  const first = extra.lastIndexOf(0) + 1;
  return { count: extra.subarray(first).filter(Number.isFinite).length, first };
}

export class SeriesModel {
  readonly fit: Fit;
  readonly warp: PlainWarp;
  readonly rows: number;
  /** Of the last row. */
  readonly last: number;
  readonly ends: readonly Float64Array[];
  readonly #streak: number;
  #log: Log;

  /** `ends` are the members' states after these rows, which follow those of any `earlier` model. */
  constructor(fit: Fit, rows: Weighted, ends: readonly Float64Array[], earlier?: SeriesModel) {
    const { count, first } = streakOf(rows);
    this.fit = fit;
    this.warp = warpOf(fit.scale, fit.members[0].values.lambda);
    this.rows = rows.y.length + (earlier?.rows ?? 0);
    this.last = rows.times[rows.times.length - 1];
    this.ends = ends;
    this.#streak = count + (earlier && first === 0 ? earlier.#streak : 0);
    this.#log = { rows, earlier: earlier ? earlier.#log : undefined };
  }

  /** Takes in some rows as they are weighted. */
  static async of(fit: Fit, rows: Weighted, signal?: AbortSignal, earlier?: SeriesModel): Promise<SeriesModel> {
    let ends = earlier?.ends;
    for (let first = 0; first < rows.y.length; first += PASS_ROWS) {
      const some = sliceWeighted(rows, first, first + PASS_ROWS);
      ends = (await passesOf(fit, some, some, ends, signal)).map(({ end }) => end);
    }
    for (const end of ends ?? []) requireFinite(end.reduce((sum, value) => sum + value));
    return new SeriesModel(fit, rows, ends ?? [], earlier);
  }

  get history(): Weighted {
    const all: Weighted[] = [];
    for (let log: Log | undefined = this.#log; log; log = log.earlier) all.push(log.rows);
    if (all.length > 1) this.#log = { rows: joinWeighted(all.reverse()) };
    return this.#log.rows;
  }

  /** Whether its transform can take these values. */
  admits(y: Float64Array): boolean {
    const { power } = this.fit.scale;
    return !power || y.every((value) => value >= 0 && value + power.offset > 0);
  }

  /** New observations at later times. */
  async forecast(at: Timeline, signal?: AbortSignal): Promise<Outcome[]> {
    const { means, variances } = this.#mix(await passesOf(this.fit, at, undefined, this.ends, signal));
    return this.#closed(at).map((closed, i) =>
      closed ? new Outcome(0, 0) : new Outcome(means[i], variances[i], this.warp),
    );
  }

  /** Paths of them. Each is drawn from one member, and those take turns by their weights. */
  async sample(at: Timeline, count: number, seed: number, signal?: AbortSignal): Promise<number[][]> {
    const { structure, scale, members } = this.fit;
    const [passes, closed] = [await passesOf(this.fit, at, undefined, this.ends, signal), this.#closed(at)];
    const widening = Math.sqrt(this.#widening());
    const drawn = await Promise.all(
      members.map(({ trend, values }, k) =>
        new Filter({ ...structure, trend }, scale, at, signal).deviations(values, this.ends[k], keyData(seed), count),
      ),
    );
    return Array.from({ length: count }, (_, path) => {
      const turn = modulo((path + (seed % 997)) * 0.6180339887, 1);
      const k = members.findLastIndex(
        (_, own) => members.slice(0, own).reduce((sum, { weight }) => sum + weight, 0) <= turn,
      );
      return closed.map((shut, i) => (shut ? 0 : this.warp.inverse(passes[k].means[i] + widening * drawn[k][path][i])));
    });
  }

  /** The same fit with more rows. Among later ones, a surprise is discounted until a run of them shows a new level. */
  async condition(added: History, signal?: AbortSignal): Promise<SeriesModel> {
    const rows = { ...added, extra: Float64Array.from(this.#closed(added), (closed) => (closed ? Infinity : 0)) };
    if (added.times[0] < this.last) {
      const all = joinWeighted([this.history, rows]);
      const order = timeOrder(all.times);
      return SeriesModel.of(
        this.fit,
        { ...pickHistory(all, order), extra: Float64Array.from(order, (i) => all.extra[i]) },
        signal,
      );
    }
    let model: SeriesModel = this;
    while (model.rows < this.rows + added.y.length) {
      const taken = model.rows - this.rows;
      model = await model.#upToSurprise(sliceWeighted(rows, taken, taken + BATCH_ROWS), signal);
    }
    return model;
  }

  /** Each row as all the others predict it. A closed one is expected to be 0. */
  async leftOut(signal?: AbortSignal): Promise<Beliefs> {
    const { history } = this;
    const z = history.y.map(this.warp.forward);
    const each = (await passesOf(this.fit, history, history, undefined, signal)).map((pass) => {
      const { errors, variances } = leftOut(pass, history.extra);
      const closed = (i: number) => history.extra[i] === Infinity;
      return {
        means: errors.map((error, i) => (closed(i) ? this.warp.forward(0) : z[i] - error)),
        variances: variances.map((variance, i) => (closed(i) ? pass.variances[i] : variance)),
      };
    });
    return this.#mix(each);
  }

  /** The posterior mean of each component at the rows, in z, by the names that the blocks give them. */
  async components(signal?: AbortSignal): Promise<Map<string, Float64Array>> {
    const [{ structure, scale, members }, { history }] = [this.fit, this];
    const found = new Map<string, Float64Array>();
    const add = (name: string, values: Float64Array, weight: number) =>
      found.set(
        name,
        values.map((value, i) => weight * value + (found.get(name)?.[i] ?? 0)),
      );
    for (const { trend, weight, values } of members) {
      const filter = new Filter({ ...structure, trend }, scale, history, signal);
      for (const name of new Set(filter.blocks.map(({ component }) => component))) {
        add(name, await filter.component(values, history, ({ component }) => component === name), weight);
      }
    }
    const shapes = Array.from(history.times, borrowedShapes(structure));
    for (const k of structure.seasons.keys())
      add(
        `season.${k}`,
        Float64Array.from(shapes, (each) => each[k]),
        1,
      );
    return found;
  }

  async #upToSurprise(rows: Weighted, signal?: AbortSignal): Promise<SeriesModel> {
    const passes = await passesOf(this.fit, rows, rows, this.ends, signal);
    const { means, variances } = this.#mix(passes);
    const errors = rows.y.map((value, i) => this.warp.forward(value) - means[i]);
    const row = errors.findIndex((error, i) => rows.extra[i] === 0 && error ** 2 > OUTLIER.from ** 2 * variances[i]);
    if (row < 0)
      return new SeriesModel(
        this.fit,
        rows,
        passes.map(({ end }) => end),
        this,
      );
    const upTo = sliceWeighted({ ...rows, extra: rows.extra.with(row, (errors[row] / OUTLIER.to) ** 2) }, 0, row + 1);
    const next = await SeriesModel.of(this.fit, upTo, signal, this);
    if (next.#streak < STREAK) return next;

    const [{ history }, { structure }] = [next, this.fit];
    const { first } = streakOf(history);
    const shifts = [...structure.shifts, positionOf(structure.calendar, history.times[first])];
    const extra = history.extra.map((own, i) => (i >= first && own < Infinity ? 0 : own));
    return SeriesModel.of({ ...this.fit, structure: { ...structure, shifts } }, { ...history, extra }, signal);
  }

  #closed(at: Timeline): boolean[] {
    return closedRows(this.fit.structure.calendar, this.fit.closures, at);
  }

  #widening(): number {
    return WIDENING.least + WIDENING.rows / this.rows;
  }

  /** The mean and variance of the members' mixture. */
  #mix(each: readonly Beliefs[]): Beliefs {
    const sum = (term: (own: Beliefs) => number) =>
      each.reduce((total, own, k) => total + this.fit.members[k].weight * term(own), 0);
    const means = each[0].means.map((_, i) => sum((own) => own.means[i]));
    return {
      means,
      variances: means.map((mean, i) => this.#widening() * sum((own) => own.variances[i] + (own.means[i] - mean) ** 2)),
    };
  }
}

function passesOf(
  { structure, scale, members }: Fit,
  at: Timeline,
  evidence?: Evidence,
  starts?: readonly Float64Array[],
  signal?: AbortSignal,
): Promise<Pass[]> {
  return Promise.all(
    members.map(({ trend, values }, k) =>
      new Filter({ ...structure, trend }, scale, at, signal).pass(values, evidence, starts?.[k]),
    ),
  );
}
