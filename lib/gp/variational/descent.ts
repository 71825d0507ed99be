// Stochastic training: natural gradients for q, and Adam for the hyperparameters and inducing points.
// Salimbeni, Eleftheriadis and Hensman, "Natural Gradients in Practice".

import type { Shaped } from '../../input/arrays.js';
import { meanOf, spreadAbout } from '../../kernels/scales.js';
import { adamUpdate } from '../../optim/adam.js';
import type { ParameterSpace } from '../../optim/parameter-space.js';
import { valueAndGrad } from '../../tensor/autodiff.js';
import { compile } from '../../tensor/compile.js';
import { withGradientOf } from '../../tensor/primitives/aliases.js';
import { tensor } from '../../tensor/primitives/constants.js';
import { full, where } from '../../tensor/primitives/elementwise.js';
import { random } from '../../tensor/primitives/random.js';
import type { Tensor } from '../../tensor/tensor.js';
import { Variable } from '../../tensor/variable.js';
import { type Natural, towards } from './block.js';
import { carry, drift } from './carry.js';
import { isConjugate, Objective, type Problem } from './objective.js';
import type { Parameterization } from './options.js';
import { type Batch, batchFrom, type Rows } from './rows.js';

export interface Descent {
  readonly problem: Problem;
  readonly space: ParameterSpace;
  readonly rows: Rows;
  readonly iterations: number;
  /** At most the number of rows. */
  readonly batch: number;
  readonly rate: number;
  readonly naturalRate: number;
  readonly parameterization: Parameterization;
  readonly seed: number;
  readonly signal?: AbortSignal;
  readonly onIteration?: (iteration: number, loss: number) => void;
}

export interface Point {
  readonly theta: Float64Array;
  readonly q: Natural<Shaped>;
}

/** The rates hold for this share of the steps, and then fall to a tenth, which averages out the batches. */
const STEADY = 2 / 3;
/** Nats a row: gaining less over a tenth of the steps counts as having converged. */
const PLATEAU = 5e-3;

/** How the natural rate changes after a step that gained, and after one that lost. */
const [BOLDER, WARIER, LEAST_TRUST] = [1.2, 0.3, 1e-6];

/**
 * A natural-gradient step, if it improves the objective on its own batch. One that leaves the positive
 * definite matrices has the value NaN, and is refused too. A conjugate step cannot fail.
 */
function naturalStep(problem: Problem, here: Objective, q: Natural, batch: Batch, weight: number, rate: Tensor) {
  const { value, target } = here.estimate(q, batch, weight);
  const next = towards(q, target, rate);
  const gained = isConjugate(problem)
    ? full([], 1)
    : here.estimate(next, batch, weight).value.greater(value.sub(value.abs().mul(1e-12)));
  return { gained, precision: where(gained, next.precision, q.precision), shift: where(gained, next.shift, q.shift) };
}

/** The loss at θ, and its gradient as q is carried along. */
export function slope(
  { problem, space, parameterization }: Pick<Descent, 'problem' | 'space' | 'parameterization'>,
  theta: Tensor,
  q: Natural,
  batch: Batch,
  weight: number,
): { value: Tensor; gradient: Tensor } {
  return valueAndGrad((at: Tensor) => {
    const objective = new Objective(problem, space.trace(at));
    const estimate = objective.estimate(q, batch, weight);
    const moving = estimate.value.add(drift(parameterization, q, estimate, objective.inducing, problem.klWeight));
    return withGradientOf(estimate.value, moving, 'The variational bound').add(space.logPrior(at)).neg();
  })(theta);
}

/** One step of θ, Adam's two moments, Λ, η and the natural rate's multiplier. It is skipped if anything in it is not finite. */
function advance(descent: Descent, before: Tensor[], batch: Batch, step: Tensor, decay: Tensor) {
  const { problem, space, rows, rate, naturalRate, parameterization } = descent;
  const [theta, first, second, precision, shift, trust] = before;
  const weight = rows.count / descent.batch;
  const objectiveAt = (at: Tensor) => new Objective(problem, space.trace(at));
  const here = objectiveAt(theta);
  const length = trust.mul(decay).mul(naturalRate);
  const { gained, ...stepped } = naturalStep(problem, here, { precision, shift }, batch, weight, length);
  const trusted = trust
    .mul(where(gained, BOLDER, WARIER))
    .maximum(LEAST_TRUST)
    .minimum(1);

  // A q that has just seen a minibatch fits it too well to judge the hyperparameters by it.
  const judged = weight === 1 ? stepped : { precision, shift };
  const { value, gradient } = slope(descent, theta, judged, batch, weight);
  const next = adamUpdate({ x: theta, first, second }, gradient, step, rate);
  const moved = theta.add(next.x.sub(theta).mul(decay)).maximum(tensor(space.lower)).minimum(tensor(space.upper));

  const q = carry(parameterization, stepped, here.inducing, objectiveAt(moved).inducing);
  const finite = gradient.square().sum().add(q.shift.square().sum()).less(Infinity);
  const after = [moved, next.first, next.second, q.precision, q.shift, trusted];
  return { loss: value, after: after.map((part, i) => where(finite, part, before[i])) };
}

/** Whether the last two stretches at steady rates have the same loss, to within the batches' noise. */
function levelledOff(losses: readonly number[], rows: number): boolean {
  const [end, width] = [Math.floor(STEADY * losses.length), Math.floor(losses.length / 10)];
  if (width < 2) return false;
  const [earlier, later] = [end - width, end].map((stop) => Float64Array.from(losses.slice(stop - width, stop)));
  const noise = spreadAbout(later, meanOf(later)) * Math.sqrt(2 / width);
  return meanOf(earlier) - meanOf(later) < PLATEAU * rows + 3 * noise;
}

export async function descend(descent: Descent, { theta, q }: Point): Promise<Point & { converged: boolean }> {
  const { rows, batch, iterations, seed, signal, onIteration } = descent;
  const zeros = new Float64Array(theta.length);
  const variables = [theta, zeros, zeros, q.precision, q.shift, 1].map((initial) => new Variable(initial));
  const update = compile((step, decay, ...given) => {
    const before = variables.map(({ value }) => value);
    const { loss, after } = advance(descent, before, batchFrom(given), step, decay);
    for (const [i, variable] of variables.entries()) variable.assign(after[i]);
    return loss;
  });
  // With replacement, which needs no permutation of the rows.
  const drawRows = compile((step) =>
    random
      .uniform(random.fold(random.key(seed), step.add(16)), [batch])
      .mul(rows.count)
      .cast('int32'),
  );

  try {
    const losses: number[] = [];
    for (let step = 0; step < iterations; step++) {
      const chosen = batch < rows.count ? ((await drawRows(step)).data as Int32Array) : undefined;
      const decay = 0.1 ** Math.max(0, (step / iterations - STEADY) / (1 - STEADY));
      const [loss] = (await update.run([step, decay, ...rows.pick(chosen)], { signal })).data;
      losses.push(loss);
      onIteration?.(step + 1, loss);
    }
    const [x, , , precision, shift] = (await Promise.all(variables.map((variable) => variable.read()))) as Shaped[];
    return { theta: x.data, q: { precision, shift }, converged: levelledOff(losses, rows.count) };
  } finally {
    for (const variable of variables) variable.dispose();
  }
}
