// When to stop a trial early. The trials that finished best show how much may still be gained from each step, so the rule
// learns from the study how slowly a winner may start. A trial stops if the greatest of those gains would leave it behind
// the best, by more than the curves' noise, for a good part of its life so far, and it is not catching up fast enough.

import * as check from '../../data/options.js';
import { meanOf } from '../../data/statistics.js';
import { quantile } from '../surrogates/scales.js';
import type { TrialReport } from './ledger.js';

/** How ready a study is to stop trials early. */
export interface PruningOptions {
  /** No trial is stopped before it has reported this step. */
  warmup?: number;
  /** How many of the best complete trials it is judged by; 3 by default. None is stopped until there are so many. */
  leaders?: number;
}

export const checkPruning = check.orFlag(check.options({ warmup: check.finite, leaders: check.integer(1) }));

/** A complete trial. */
export interface Finisher {
  readonly reports: readonly TrialReport[];
  readonly value: number;
}

const LEADERS = 3;
/** A leader that ended within so many deviations of the best may be as good. */
const LUCK = 2;
/** The latest share of a trial's reports is judged: at least two of them, and at most so many, evenly spaced. */
const WINDOW = { share: 1 / 3, least: 2, most: 32 };
/** The median size of a second difference of standard normal values. */
const SECOND_DIFFERENCE = 0.6745 * Math.sqrt(6);

/** The last value at or before a step, or else the first. */
function valueAt(reports: readonly TrialReport[], step: number): number {
  let [low, high] = [0, reports.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    [low, high] = reports[middle].step <= step ? [middle, high] : [low, middle - 1];
  }
  return reports[low].value as number;
}

/** The standard deviation of the jitter in some curves, from second differences, which a smooth trend hardly has. */
function noiseOf(curves: readonly (readonly TrialReport[])[]): number {
  const bends = curves.flatMap((reports) => {
    const values = reports.slice(-8 * WINDOW.most).map(({ value }) => value as number);
    return values.slice(2).map((value, i) => Math.abs(value - 2 * values[i + 1] + values[i]));
  });
  return bends.length > 0 ? quantile(bends, 0.5) / SECOND_DIFFERENCE : 0;
}

/** The curves of a study's best trials, for one objective. */
export class Leaders {
  readonly #leaders: readonly Finisher[];
  readonly #cost: number;
  readonly #warmup: number;
  readonly #enough: boolean;

  /** `sign` is 1 if high values are good. */
  constructor(
    finishers: readonly Finisher[],
    sign: number,
    { warmup = -Infinity, leaders = LEADERS }: PruningOptions = {},
  ) {
    const curves = finishers.filter(({ reports }) => reports.length > 0).sort((a, b) => sign * (b.value - a.value));
    this.#leaders = curves
      .slice(0, leaders)
      .map(({ reports, value }) => ({ value, reports: reports.filter((report) => report.value !== null) }))
      .filter(({ reports }) => reports.length > 0);
    this.#cost = -sign;
    this.#warmup = warmup;
    this.#enough = this.#leaders.length >= leaders;
  }

  /** Whether a running trial should stop. One whose value is no longer finite has diverged. */
  outrun(reports: readonly TrialReport[]): boolean {
    const { step, value } = reports[reports.length - 1];
    if (step < this.#warmup) return false;
    if (value === null) return true;
    const curves = this.#leaders.map((leader) => leader.reports);
    const end = Math.max(...curves.map((curve) => curve[curve.length - 1].step));
    if (!this.#enough || reports.length < WINDOW.least || step >= end) return false;

    const span = Math.max(WINDOW.least, Math.ceil(WINDOW.share * reports.length));
    const size = Math.min(span, WINDOW.most);
    const judged = Array.from(
      { length: size },
      (_, i) => reports[reports.length - span + Math.round((i * (span - 1)) / (size - 1))],
    );
    const noise = noiseOf(curves);
    const deficits = this.#leaders.map((leader) =>
      Math.max(0, this.#cost * (leader.value - this.#leaders[0].value) - LUCK * noise),
    );
    const gaps = Float64Array.from(judged, (report) =>
      Math.min(
        ...curves.map(
          (curve, i) => deficits[i] + this.#cost * ((report.value ?? Number.NaN) - valueAt(curve, report.step)),
        ),
      ),
    );
    if (!(quantile(gaps, 0.25) > noise)) return false;

    // Learning curves are closer to straight in the logarithm of time.
    const origin = 2 * reports[0].step - reports[1].step;
    const times = Float64Array.from(judged, (report) => Math.log(report.step - origin));
    const [time, gap] = [meanOf(times), meanOf(gaps)];
    const slope =
      times.reduce((sum, t, i) => sum + (t - time) * gaps[i], 0) / times.reduce((sum, t) => sum + (t - time) ** 2, 0);
    return gap + slope * (Math.log(end - origin) - time) > 0;
  }

  /** Where a stopped trial would have ended, had it gained what the leaders did, but never ahead of the last of them. */
  forecast(reports: readonly TrialReport[]): number | undefined {
    const last = reports.at(-1);
    if (!last || last.value === null || this.#leaders.length === 0) return undefined;
    const gain = meanOf(
      Float64Array.from(this.#leaders, (leader) => leader.value - valueAt(leader.reports, last.step)),
    );
    const behind = this.#leaders[this.#leaders.length - 1].value;
    return this.#cost * Math.max(this.#cost * (last.value + gain), this.#cost * behind);
  }
}
