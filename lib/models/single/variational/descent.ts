// Stochastic training: natural gradients for q, and Adam for the hyperparameters and inducing points.
// Salimbeni, Eleftheriadis and Hensman, "Natural Gradients in Practice".

import type { Shaped } from '../../../data/arrays.js';
import { type Natural, towards } from '../../../gp/inducing/block.js';
import { carry, drift, type Parameterization } from '../../../gp/inducing/carry.js';
import { descendMinibatches, type Step } from '../../../optim/minibatch.js';
import { type ParameterSpace, traceValues } from '../../../optim/parameter-space.js';
import { valueAndGrad } from '../../../tensor/autodiff.js';
import { compile, evaluate } from '../../../tensor/compile.js';
import { withGradientOf } from '../../../tensor/primitives/aliases.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full, where } from '../../../tensor/primitives/elementwise.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { isConjugate, Objective, type Problem } from './objective.js';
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
  readonly onIteration?: (loss: number) => void;
}

export interface Point {
  readonly theta: Float64Array;
  readonly q: Natural<Shaped>;
}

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

/** q, the inducing points and the factor that it is whitened by, and the natural rate's multiplier. */
type State<T> = Natural<T> & { readonly z: T; readonly factor: T; readonly trust: T };

/** Carries q to the θ that Adam has reached, and takes its natural step and the gradient there. */
function advance(descent: Descent, { point: { theta }, state, batch: given, decay }: Step) {
  const { problem, space, rows, naturalRate, parameterization } = descent;
  const { precision, shift, trust, ...from } = state as State<Tensor>;
  const [batch, weight] = [batchFrom(given), rows.count / descent.batch];
  const here = new Objective(problem, space.trace(theta));
  const q = carry(parameterization, { precision, shift }, from, here.inducing);
  const { gained, ...stepped } = naturalStep(problem, here, q, batch, weight, trust.mul(decay).mul(naturalRate));
  const trusted = trust
    .mul(where(gained, BOLDER, WARIER))
    .maximum(LEAST_TRUST)
    .minimum(1);
  // A q that has just seen a minibatch fits it too well to judge the hyperparameters by it.
  const { value, gradient } = slope(descent, theta, weight === 1 ? stepped : q, batch, weight);
  const { z, factor } = here.inducing;
  return { value, gradient: { theta: gradient }, state: { ...stepped, z, factor, trust: trusted } };
}

export async function descend(descent: Descent, start: Point): Promise<Point & { converged: boolean }> {
  const { problem, space, rows, batch, parameterization, seed, signal } = descent;
  const inducingAt = (theta: Float64Array) => new Objective(problem, space.trace(tensor(theta))).inducing;
  const frame = () => {
    const { z, factor } = inducingAt(start.theta);
    return { z, factor, trust: full([], 1) };
  };
  // With replacement, which needs no permutation of the rows.
  const drawRows = compile((step) =>
    random
      .uniform(random.fold(random.key(seed), step.add(16)), [batch])
      .mul(rows.count)
      .cast('int32'),
  );
  const { point, state, converged } = await descendMinibatches(
    {
      ...descent,
      bounds: space,
      plateau: PLATEAU * rows.count,
      batchFor: async (step) => rows.pick(batch < rows.count ? ((await drawRows(step)).data as Int32Array) : undefined),
      step: (step) => advance(descent, step),
    },
    {
      point: { theta: { data: start.theta, shape: [space.size] } },
      state: { ...start.q, ...(await evaluate(frame, { signal })) } as State<Shaped>,
    },
  );
  const theta = point.theta.data;
  const { precision, shift, z, factor } = traceValues(state);
  const q = await evaluate(() => carry(parameterization, { precision, shift }, { z, factor }, inducingAt(theta)), {
    signal,
  });
  return { theta, q: q as Natural<Shaped>, converged };
}
