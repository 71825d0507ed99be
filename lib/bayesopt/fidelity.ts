// A parameter, such as epochs or mesh size, that buys a truer value at a greater cost. Only its top level counts.

import * as check from '../data/options.js';
import { invalidOption } from '../errors.js';
import type { Choice } from './axes.js';
import type { SearchSpace } from './space.js';

/** A parameter whose lower levels are cheap approximations of its highest. */
export interface Fidelity<Name extends string = string> {
  readonly parameter: Name;
  /** Its values to try, from the cheapest to the true one: by default its choices, or its max and up to three thirds. */
  readonly levels?: readonly Choice[];
  /** The cost of each level, in any unit, or a function that gives it; by default the level itself. */
  readonly cost?: readonly number[] | ((level: never) => number);
}

/** A fidelity with its defaults, as plain data. */
export interface Ladder extends Fidelity {
  readonly levels: readonly Choice[];
  readonly cost: readonly number[];
}

const RUNGS = [27, 9, 3, 1];

const checkFidelity = check.options({
  parameter: check.text,
  levels: check.listOf(check.later, 1),
  cost: (value, name) => (typeof value === 'function' ? value : check.listOf(check.positive)(value, name)),
});

export function readFidelity(given: unknown, space: SearchSpace): Ladder {
  const name = 'options.fidelity';
  const { parameter: key, levels: listed, cost } = checkFidelity(given, name);
  const parameter = check.oneOf(...space.names)(key, `${name}.parameter`);
  const j = space.names.indexOf(parameter);
  if (space.conditions.isConditional(j) || space.conditions.parents.has(j)) {
    throw invalidOption(`${name}.parameter takes part in a \`when\`. Use one that every trial has.`);
  }
  const { ruler, extent = [0, 0], count, level, fromUnit, toUnit } = space.axes[j];
  const rung = (share: number): number => Math.max(extent[0], extent[1] / share);
  const usual = ruler
    ? RUNGS.map((share) => ruler.around?.(rung(share)).at(-1) ?? rung(share))
    : Array.from({ length: count }, (_, i) => fromUnit(level(i)));
  const levels = (listed ?? [...new Set(usual)]) as Choice[];
  for (const [i, value] of levels.entries()) check.asOption(() => toUnit(value, `${name}.levels[${i}]`));
  const costs = typeof cost === 'function' ? levels.map((value) => cost(value)) : (cost ?? levels);
  const rising = costs.every((c, i) => typeof c === 'number' && c < Infinity && c > ((costs[i - 1] as number) ?? 0));
  if (rising && costs.length === levels.length)
    return { parameter, levels: structuredClone(levels), cost: costs as number[] };
  throw invalidOption(
    `${name}.cost must be positive and rise over the levels ${JSON.stringify(levels)}. Give one for each.`,
  );
}

/** The parameter's position, and the coordinate of each level. */
export function placesOf({ parameter, levels }: Ladder, space: SearchSpace): { j: number; places: number[] } {
  const j = space.names.indexOf(parameter);
  return { j, places: levels.map((level) => space.axes[j].toUnit(level, parameter)) };
}

/** The trials that ran at the top level, which without a fidelity is all. */
export function inFull<T extends { readonly point: Float64Array }>(
  trials: readonly T[],
  { fidelity, space }: { fidelity?: Ladder; space: SearchSpace },
): readonly T[] {
  if (!fidelity) return trials;
  const { j, places } = placesOf(fidelity, space);
  return trials.filter(({ point }) => point[j] === places.at(-1));
}
