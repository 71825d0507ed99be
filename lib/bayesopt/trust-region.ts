// Eriksson et al., "Scalable Global Optimization via Local Bayesian Optimization", and Eriksson and Poloczek,
// "Scalable Constrained Bayesian Optimization". The region is a function of the trials, so it has no state to save.

import type { Box } from '../optim/quasi-newton.js';
import { ABSENT } from './conditions.js';
import type { Configuration, TrustRegionOptions } from './options.js';
import type { Point } from './space.js';
import { quantile } from './surrogates/scales.js';
import { bestOf, breachOf, type Entry, valuesOf } from './trials.js';

export interface TrustState {
  /** The side of the box, as a fraction of the space's. */
  readonly length: number;
  readonly restarts: number;
  /** The trials before this one belong to abandoned regions. */
  readonly since: number;
}

const DEFAULTS = { length: 0.8, minLength: 2 ** -7, maxLength: 1.6, successes: 3 };
/** An improvement counts if it is this fraction of the gap between the median and the best. */
const PROGRESS = 1e-3;

function improves(batch: readonly Entry[], before: readonly Entry[], sign: number): boolean {
  const [old, found] = [bestOf(before, sign)?.result, bestOf(batch, sign)?.result];
  if (!old || !found) return found !== undefined;
  const [was, is] = [breachOf(old), breachOf(found)];
  if (was > 0 || is > 0) return is < was;
  const gap = Math.abs(quantile(before.flatMap(valuesOf), 0.5) - (old.value as number));
  return sign * ((found.value as number) - (old.value as number)) > PROGRESS * gap;
}

/** Replays the trials. Those of one ask that were told in a row are a batch. */
export function trustState(
  entries: readonly Entry[],
  { space, signs, initial, trustRegion }: Configuration,
): TrustState {
  const rules = { ...DEFAULTS, failures: Math.max(4, space.d), ...(trustRegion as TrustRegionOptions) };
  let state = { length: rules.length, restarts: 0, since: 0 };
  let [successes, failures] = [0, 0];
  for (let begin = 0, end = 1; begin < entries.length; begin = end++) {
    const { round } = entries[begin];
    while (round !== undefined && entries[end]?.round === round) end++;
    if (round === undefined || begin - state.since < initial) continue;
    const improved = improves(entries.slice(begin, end), entries.slice(state.since, begin), signs[0]);
    [successes, failures] = improved ? [successes + 1, 0] : [0, failures + end - begin];
    if (successes < rules.successes && failures < rules.failures) continue;
    state.length = improved ? Math.min(2 * state.length, rules.maxLength) : state.length / 2;
    [successes, failures] = [0, 0];
    if (state.length < rules.minLength) state = { length: rules.length, restarts: state.restarts + 1, since: end };
  }
  return state;
}

/** A box of volume length^d, in proportion to the lengthscales and clipped to the cube. */
export function trustBox(centre: Point, length: number, lengthscales: Float64Array = centre.map(() => 1)): Box {
  const typical = Math.exp(lengthscales.reduce((sum, l) => sum + Math.log(l), 0) / centre.length);
  const reach = lengthscales.map((l) => (length * l) / typical / 2);
  return {
    lower: centre.map((u, j) => Math.max(0, u - reach[j])),
    upper: centre.map((u, j) => (u === ABSENT ? 1 : Math.min(1, u + reach[j]))),
  };
}
