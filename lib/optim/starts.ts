// Where the optimiser starts. A likelihood often has one optimum that explains fine structure as
// noise and another that resolves it, with no gradient leading from the first to the second.

import { draw } from './draws.js';
import type { Parameter } from './hyperparameter.js';
import type { Minimum } from './lbfgsb.js';
import type { Loss } from './loss.js';
import type { Candidate, ParameterSpace } from './parameter-space.js';
import { project } from './quasi-newton.js';
import { along, scaled } from './vectors.js';

const RUNGS = 6;
const RUNG = Math.log(4);
/** How much less noise the search for finer structure supposes. */
const QUIETER = Math.log(30);

/** Shortens the lengthscales that the user left out, for as long as that fits better. */
async function scout(
  loss: Pick<Loss, 'value'>,
  space: ParameterSpace,
  from: Float64Array,
): Promise<{ theta: Float64Array; value: number }> {
  let best = { theta: from, value: Infinity };
  for (let rung = 0; rung < RUNGS; rung++) {
    const theta = project(along(from, space.explore, -rung * RUNG), space);
    const value = await loss.value(theta);
    if (value >= best.value) break;
    if (value < best.value) best = { theta, value };
  }
  return best;
}

/** `to` where the mask is 1, and `from` elsewhere. */
function blend(from: Float64Array, to: Float64Array, mask: Float64Array): Float64Array {
  return from.map((value, i) => (mask[i] ? to[i] : value));
}

/** Where to descend from first: each guess or its first candidate, whichever fits better, and then as `scout` finds. */
export async function firstStart(loss: Pick<Loss, 'value'>, space: ParameterSpace): Promise<Float64Array> {
  let start: Float64Array = new Float64Array(space.size);
  for (const [{ parameter, mask, theta }] of space.candidates()) {
    const moved = blend(start, theta, mask);
    if (parameter.guessed && (await loss.value(moved)) < (await loss.value(start))) start = moved;
  }
  return space.explore.includes(1) ? (await scout(loss, space, start)).theta : start;
}

/**
 * An optimum with a candidate in place of its own value, unless descent already joins the two. A term whose period
 * was wrong has been switched off, so the parameters beside it start afresh.
 */
function swapped(space: ParameterSpace, x: Float64Array, { parameter, mask, theta }: Candidate) {
  if (x.every((value, i) => !mask[i] || Math.abs(value - theta[i]) < 1)) return undefined;
  const termOf = ({ name }: Parameter) => name.slice(0, name.lastIndexOf('.') + 1);
  const term = space.indicator((other) => termOf(other) === termOf(parameter) && other.name !== 'noise');
  return blend(blend(x, new Float64Array(x.length), term), theta, mask);
}

/**
 * The starts after the first, each from the best optimum so far. First come the candidates that fit it best. The next
 * looks for structure in what it called noise. Those are taken even with no restarts if they already fit better.
 * Later ones are random.
 */
export async function* laterStarts(
  { space, seed }: { space: ParameterSpace; seed: number },
  loss: Pick<Loss, 'value'>,
  best: () => Minimum,
  restarts: number,
): AsyncGenerator<Float64Array> {
  for (const candidates of space.candidates()) {
    let rival: { theta?: Float64Array; value: number } = { value: Infinity };
    for (const candidate of candidates) {
      const theta = swapped(space, best().x, candidate);
      const value = theta ? await loss.value(theta) : Infinity;
      if (value < rival.value) rival = { theta, value };
    }
    const worthTrying = rival.value < best().value || (restarts > 0 && !candidates[0].parameter.explore);
    if (rival.theta && worthTrying) yield rival.theta;
  }
  const explores = space.explore.includes(1);
  if (explores) {
    const { x, value: lowest } = best();
    const chosen = space.indicator(({ candidates, explore }) => candidates !== undefined && !explore);
    const noise = space.indicator('noise');
    // With no noise to lower, the same ladder would only find the first start again.
    const quiet = noise.includes(1)
      ? noise.map((isNoise, i) => isNoise * (x[i] - QUIETER))
      : scaled(space.explore, -2 * RUNG);
    const { theta, value } = await scout(loss, space, blend(quiet, x, chosen));
    if (restarts > 0 || value < lowest) yield theta;
  }
  for (let count = explores ? 2 : 1; count <= restarts; count++) yield randomStart({ space, seed }, count);
}

export function randomStart({ space, seed }: { space: ParameterSpace; seed: number }, count: number) {
  return draw('normal', seed, 1000 + count, space.size);
}
