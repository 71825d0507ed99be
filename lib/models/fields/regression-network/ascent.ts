// Training by exact coordinate updates. After a sweep, the bound's partial derivative by the kernels is nearly its
// total one, but its size says little: the posterior moves with the kernels. So they follow its signs alone,
// as in Riedmiller and Braun, "A Direct Adaptive Method for Faster Backpropagation Learning: The RPROP Algorithm".

import { unsolvable } from '../../../gp/report.js';
import type { Parameter } from '../../../optim/hyperparameter.js';
import { ParameterSpace, traceValues } from '../../../optim/parameter-space.js';
import { project } from '../../../optim/quasi-newton.js';
import { vjp } from '../../../tensor/autodiff.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { stack } from '../../../tensor/primitives/layout.js';
import { fromListed, listed, networkAscent } from '../../../tensor/primitives/tensor-normal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Formulation, Outcome, Request } from './formulation.js';

const [SIGMA, OMEGA, GAMMA_1, GAMMA_2] = [0, 1, 2, 3];
/** Each factor over rows comes first, to suit a kernel that has just moved, and again last, for the derivative. */
export const SWEEP = [SIGMA, OMEGA, SIGMA, 'latents', GAMMA_1, GAMMA_2, GAMMA_1, 'weights', 'noise'] as const;

const DEFAULT_SWEEPS = 200;
const STEP = { first: 0.1, most: 0.3, least: 1e-4, grow: 1.2, shrink: 0.5 };
/** Training has converged when this many sweeps gain less than this for each observed value. */
const [PATIENCE, TOLERANCE] = [10, 2e-4];

/** Each coordinate's step grows while its slope keeps its sign. When that turns, it shrinks and waits a turn. */
function signSteps(size: number): (slope: Float64Array) => Float64Array {
  let lengths = new Float64Array(size).fill(STEP.first);
  let signs = new Float64Array(size);
  return (slope) => {
    const agreement = signs.map((sign, i) => sign * Math.sign(slope[i]));
    const factors = agreement.map((agrees) => [STEP.shrink, 1, STEP.grow][agrees + 1]);
    lengths = lengths.map((length, i) => Math.min(Math.max(length * factors[i], STEP.least), STEP.most));
    signs = agreement.map((agrees, i) => (agrees < 0 ? 0 : Math.sign(slope[i])));
    return signs.map((sign, i) => sign * lengths[i]);
  };
}

export async function ascend(
  { parameters, problem, start, standardNoise, size }: Formulation,
  { optimize, signal }: Request,
  onIteration: (loss: number) => void,
): Promise<Outcome> {
  const { iterations: limit = DEFAULT_SWEEPS } = optimize || {};
  // The noise has an exact update too, unless the user gave it a prior.
  const noise = parameters.at(-1) as Parameter;
  const exact = !noise.fixed && typeof noise.prior === 'number';
  const space = new ParameterSpace(parameters.with(-1, { ...noise, fixed: noise.fixed || exact }));
  let theta: Float64Array = new Float64Array(space.size);
  let q = await evaluate(() => listed(start(traceValues(space.decode(theta)))), { signal });

  const sweep = compile((at, ...before) => {
    let unknowns = fromListed(before);
    const { value, pullback } = vjp((point: Tensor) => {
      const values = space.trace(point);
      const given = standardNoise(values.noise);
      const range = exact ? standardNoise(tensor([...noise.lower, ...noise.upper]).exp()) : stack([given, given]);
      const after = networkAscent(problem(values), exact ? unknowns : { ...unknowns, noise: given }, SWEEP, range);
      unknowns = after.unknowns;
      return after.value.add(space.logPrior(point));
    }, at);
    return { value, slope: pullback(tensor(1)), unknowns: listed(unknowns) };
  });

  const stepFor = signSteps(space.size);
  const record: number[] = [];
  let best = { value: -Infinity, theta, q };
  let converged = false;
  while (record.length < limit && !converged) {
    const { value, slope, unknowns } = await sweep.run([theta, ...q], { signal });
    const [bound] = value.data;
    if (!Number.isFinite(bound)) break;
    q = unknowns;
    if (bound > best.value) best = { value: bound, theta, q };
    record.push(best.value);
    onIteration(-bound);
    converged = best.value - (record.at(-1 - PATIENCE) ?? -Infinity) < TOLERANCE * size;
    const step = stepFor(slope.data as Float64Array);
    theta = project(
      theta.map((value, i) => value + step[i]),
      space,
    );
  }
  if (record.length === 0) throw unsolvable();
  const unknowns = () => fromListed(best.q.map((array) => tensor(array)));
  return { space, theta: best.theta, unknowns, converged };
}
