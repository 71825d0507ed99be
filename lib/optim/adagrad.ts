// Duchi, Hazan and Singer, "Adaptive Subgradient Methods for Online Learning and Stochastic Optimization".

import type { Tensor } from '../tensor/tensor.js';
import { type Descent, type DescentOptions, descend, type SteppedLoss, type Update } from './descent.js';

const EPSILON = 1e-6;

/** Minimises a traced loss, as `descend` describes, by steps of rate · g / √(Σ g²). */
export function adagrad(loss: SteppedLoss, start: Float64Array, options: DescentOptions): Promise<Descent> {
  const update: Update<{ x: Tensor; squares: Tensor }> = (state, gradient) => {
    const squares = state.squares.add(gradient.square());
    return { x: state.x.sub(gradient.div(squares.sqrt().add(EPSILON)).mul(options.rate)), squares };
  };
  return descend(loss, { x: start, squares: new Float64Array(start.length) }, update, options);
}
