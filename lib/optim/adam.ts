// Kingma and Ba, "Adam: A Method for Stochastic Optimization".

import type { Tensor } from '../tensor/tensor.js';
import { type Descent, type DescentOptions, descend, type SteppedLoss, type Update } from './descent.js';

const [BETA1, BETA2, EPSILON] = [0.9, 0.999, 1e-8];

/** The parameters, and the running means of their gradient and its square. */
export type AdamState = { x: Tensor; first: Tensor; second: Tensor };

/** One update; `step` counts from 0. A lower `beta2` forgets early, large gradients sooner. */
export function adamUpdate(state: AdamState, gradient: Tensor, step: Tensor, rate: number, beta2 = BETA2): AdamState {
  const first = state.first.mul(BETA1).add(gradient.mul(1 - BETA1));
  const second = state.second.mul(beta2).add(gradient.square().mul(1 - beta2));
  const unbiased = (mean: Tensor, beta: number): Tensor =>
    mean.div(step.cast(mean.dtype).add(1).mul(Math.log(beta)).expm1().neg());
  const move = unbiased(first, BETA1).div(unbiased(second, beta2).sqrt().add(EPSILON));
  return { x: state.x.sub(move.mul(rate)), first, second };
}

export type AdamOptions = DescentOptions;

/** Minimises a traced loss by Adam, as `descend` describes. */
export function adam(loss: SteppedLoss, start: Float64Array, options: AdamOptions): Promise<Descent> {
  const zeros = new Float64Array(start.length);
  const update: Update<AdamState> = (state, gradient, step) => adamUpdate(state, gradient, step, options.rate);
  return descend(loss, { x: start, first: zeros, second: zeros }, update, options);
}
