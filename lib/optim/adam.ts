// Kingma and Ba, "Adam: A Method for Stochastic Optimization".

import { valueAndGrad } from '../tensor/autodiff.js';
import { compile } from '../tensor/compile.js';
import { tensor } from '../tensor/primitives/constants.js';
import { where } from '../tensor/primitives/elementwise.js';
import { scan } from '../tensor/primitives/loops.js';
import type { Tensor } from '../tensor/tensor.js';
import { Variable } from '../tensor/variable.js';
import type { Box } from './quasi-newton.js';

const [BETA1, BETA2, EPSILON] = [0.9, 0.999, 1e-8];
/** Steps in one native call. */
const BLOCK = 10;

/** The parameters, and the running means of their gradient and its square. */
export type AdamState = { x: Tensor; first: Tensor; second: Tensor };

/** One update; `step` counts from 0. */
export function adamUpdate(state: AdamState, gradient: Tensor, step: Tensor, rate: number): AdamState {
  const first = state.first.mul(BETA1).add(gradient.mul(1 - BETA1));
  const second = state.second.mul(BETA2).add(gradient.square().mul(1 - BETA2));
  const unbiased = (mean: Tensor, beta: number): Tensor =>
    mean.div(step.cast(mean.dtype).add(1).mul(Math.log(beta)).expm1().neg());
  const move = unbiased(first, BETA1).div(unbiased(second, BETA2).sqrt().add(EPSILON));
  return { x: state.x.sub(move.mul(rate)), first, second };
}

export interface AdamOptions extends Box {
  readonly steps: number;
  readonly rate: number;
  readonly signal?: AbortSignal;
  /** Called for each step, a block of steps at a time. */
  readonly onIteration?: (value: number) => void;
}

/**
 * Minimises a traced loss within bounds, skipping any step whose gradient is not finite. The loss is
 * also given the `int32` step number. Returns the last point, and the last loss, from a step before.
 */
export async function adam(
  loss: (x: Tensor, step: Tensor) => Tensor,
  start: Float64Array,
  { steps, rate, lower, upper, signal, onIteration }: AdamOptions,
): Promise<{ x: Float64Array; value: number }> {
  const zeros = new Float64Array(start.length);
  const variables = [start, zeros, zeros].map((initial) => new Variable(initial));
  const advance = compile((numbers) => {
    const { state, outputs } = scan(
      (before: Tensor[], step: Tensor) => {
        const [x, first, second] = before;
        const { value, gradient } = valueAndGrad(loss)(x, step);
        const next = adamUpdate({ x, first, second }, gradient, step, rate);
        const after = [next.x.maximum(tensor(lower)).minimum(tensor(upper)), next.first, next.second];
        const finite = gradient.square().sum().less(Infinity);
        return { state: after.map((part, i) => where(finite, part, before[i])), output: value };
      },
      variables.map(({ value }) => value),
      numbers,
    );
    for (const [i, variable] of variables.entries()) variable.assign(state[i]);
    return outputs;
  });

  try {
    let value = Number.NaN;
    for (let done = 0; done < steps; done += BLOCK) {
      const numbers = Int32Array.from({ length: Math.min(BLOCK, steps - done) }, (_, i) => done + i);
      for (value of (await advance.run([numbers], { signal })).data) onIteration?.(value);
    }
    return { x: (await variables[0].read()).data as Float64Array, value };
  } finally {
    for (const variable of variables) variable.dispose();
  }
}
