import { vjp } from '../tensor/autodiff.js';
import { compile } from '../tensor/compile.js';
import { full } from '../tensor/primitives/elementwise.js';
import { stack } from '../tensor/primitives/layout.js';
import type { Tensor } from '../tensor/tensor.js';
import type { Evaluation, Objective } from './lbfgsb.js';

/** A float64 scalar to minimise, with its standard error if it is an estimate. */
export type TracedLoss = (theta: Tensor, step: Tensor) => { value: Tensor; standardError?: Tensor };

/** A loss in the forms that the optimisers need. */
export interface Loss {
  /** An estimate may draw afresh for each `int32` step. The other forms are all step 0. */
  traced(theta: Tensor, step: Tensor): Tensor;
  value(theta: Float64Array): Promise<number>;
  readonly withGradient: Objective;
  /** The same in less time and to fewer digits. A search follows it, and the loss itself checks where it ends. */
  readonly rough?: Pick<Loss, 'value' | 'withGradient'>;
}

/** A loss that is computed elsewhere, and so cannot be traced. */
export interface AwaitedLoss extends Pick<Loss, 'value' | 'rough'> {
  withGradient(theta: Float64Array, step?: number): Promise<Evaluation>;
}

/** How many standard errors an estimated loss is trusted to. */
export const STANDARD_ERRORS = 3;

export function compileLoss(loss: TracedLoss, signal?: AbortSignal): Loss {
  const atFirstStep = (theta: Tensor) => loss(theta, full([], 0, 'int32'));
  const valueOnly = compile((theta) => atFirstStep(theta).value);
  const both = compile((theta) => {
    let error = full([], 0);
    const { value, pullback } = vjp((at: Tensor) => {
      const found = atFirstStep(at);
      error = found.standardError ?? error;
      return found.value;
    }, theta);
    return [stack([value, error]), pullback(full([], 1))];
  });
  return {
    traced: (theta, step) => loss(theta, step).value,
    value: async (theta) => (await valueOnly.run([theta], { signal })).data[0],
    async withGradient(theta) {
      const [{ data: scalars }, gradient] = await both.run([theta], { signal });
      return { value: scalars[0], gradient: gradient.data as Float64Array, uncertainty: STANDARD_ERRORS * scalars[1] };
    },
  };
}
