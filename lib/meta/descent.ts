// The one rule behind MAML and its relatives. Its state is the sum S of the gradients so far, and
// they differ only in the read-out: θ - αS, θ - s(m)∘S, θ - αPS, or F(θ - αS).

import { mapNamed } from '../data/named.js';
import type { Weights } from '../nn/named.js';
import { zerosLike } from '../tensor/autodiff.js';
import { stopGradient } from '../tensor/primitives/aliases.js';
import { where } from '../tensor/primitives/elementwise.js';
import type { Operand, Tensor } from '../tensor/tensor.js';
import type { InnerRule, Start } from './engine.js';

/** The weights after a sum of gradients. */
export type ReadOut = (task: Start, sums: Weights) => Weights;

/** Gathers gradients, to which `prior` adds that of prior·‖φ - φ₀‖²/2. */
export function descent<Task extends Start>(readOut: ReadOut, prior = 0): InnerRule<Task> {
  const initial = ({ start }: Start): Weights => mapNamed(start, zerosLike);
  return {
    initial,
    readOut,
    step(task, sums, { gradient, weights }) {
      const gathered = mapNamed(sums, (sum, name) => sum.add(gradient[name]));
      if (prior === 0) return gathered;
      const origin = readOut(task, initial(task));
      return mapNamed(gathered, (sum, name) => sum.add(weights[name].sub(origin[name]).mul(prior)));
    },
  };
}

/** θ - rate∘S, where a rate is a number or has the shape of its weights. */
export function atRates(rateOf: (task: Start, name: string) => Operand): ReadOut {
  return (task, sums) => mapNamed(sums, (sum, name) => task.start[name].sub(sum.mul(rateOf(task, name))));
}

/** The value of `hard` with the derivative of `soft`. */
function straightThrough(hard: Tensor, soft: Tensor): Tensor {
  return stopGradient(hard).add(soft.sub(stopGradient(soft)));
}

/** The inner rates s(m) of von Oswald et al., "Learning Where to Learn", from a mask m and a rate α. */
export const gates = {
  /** α·1[m ≥ 0], with slope α. */
  binary: (m: Tensor, rate: number): Tensor => straightThrough(m.greaterEqual(0), m).mul(rate),
  /** max(m, 0), with slope 1, so that a rate can come back from zero. */
  relu: (m: Tensor): Tensor => straightThrough(m.maximum(0), m),
  /** max(m, 0) with its own slope, so that a rate can die: La-MAML's. */
  rectified: (m: Tensor): Tensor => where(m.greater(0), m, 0),
  exp: (m: Tensor): Tensor => m.exp(),
};
