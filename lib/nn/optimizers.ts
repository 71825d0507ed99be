// The optimisers of networks, as traced updates of one packed vector.

import * as check from '../data/options.js';
import { adamUpdate } from '../optim/adam.js';
import { zerosLike } from '../tensor/autodiff.js';
import type { Operand, Tensor } from '../tensor/tensor.js';

/** Adam with its usual constants, plain descent, or descent with Nesterov's momentum of 0.9. */
export type Optimizer = 'adam' | 'sgd' | 'nesterov';
export const checkOptimizer = check.oneOf('adam', 'sgd', 'nesterov');

/** How many vectors an optimiser carries between steps. They start at zero. */
export const MOMENT_COUNTS = { adam: 2, sgd: 0, nesterov: 1 } as const;

const MOMENTUM = 0.9;

/** The move to make at a rate of 1, and the moments after it. `step` counts from 0. */
export function propose(
  optimizer: Optimizer,
  gradient: Tensor,
  moments: readonly Tensor[],
  step: Tensor,
): { move: Tensor; moments: Tensor[] } {
  if (optimizer === 'sgd') return { move: gradient.neg(), moments: [] };
  if (optimizer === 'nesterov') {
    const velocity = moments[0].mul(MOMENTUM).add(gradient);
    return { move: velocity.mul(-MOMENTUM).sub(gradient), moments: [velocity] };
  }
  const before = { x: zerosLike(gradient), first: moments[0], second: moments[1] };
  const { x, first, second } = adamUpdate(before, gradient, step, 1);
  return { move: x, moments: [first, second] };
}

/** The gradient, shortened if need be to a norm of `limit`. */
export function clipped(gradient: Tensor, limit: Operand | undefined): Tensor {
  return limit === undefined ? gradient : gradient.div(gradient.square().sum().sqrt().div(limit).maximum(1));
}

/** How the rate changes: not at all, or along half a cosine to zero. */
export type Decay = 'none' | 'cosine';
export const checkDecay = check.oneOf('none', 'cosine');

/** The share of the full rate at a step. */
export function decayAt(decay: Decay, step: number, steps: number): number {
  return decay === 'cosine' ? (1 + Math.cos((Math.PI * step) / steps)) / 2 : 1;
}
