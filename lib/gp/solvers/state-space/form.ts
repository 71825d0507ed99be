// A regression of one column as a series, and its kernel as chains.

import { invalidOption } from '../../../errors.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { type Chain, featuresOf, statesOf } from '../../../linalg/chains.js';
import { traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { argsort } from '../../../tensor/primitives/select.js';
import type { Series } from '../../../tensor/primitives/state-space.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { FitContext } from '../../context.js';
import { termsOf } from '../../fitted.js';
import { pickObservations, type Regression, type System } from '../../regression.js';

export interface StateSpacePlan {
  readonly method: 'state-space';
  readonly format: 2;
  /** The share of a periodic part's variance that may be left out. */
  readonly tolerance: number;
}

/** The size of a kernel's state at its own values, if it has one. */
export function stateSize(kernel: Kernel, tolerance: number): number | undefined {
  const chains = kernel.chains(traceValues(kernel.valuesFor(1, '')), full([1], 0), tolerance, '');
  return chains && statesOf(chains);
}

export function formless(kernel: Kernel): Error {
  const part = kernel.type === 'deep' ? undefined : kernel.parts.find((each) => stateSize(each, 0.5) === undefined);
  if (part) return formless(part);
  return invalidOption(
    `The ${kernel.type} kernel has no state-space form. Use sums and products of matern12, matern32, matern52, ` +
      "periodic, linear, constant and white, or solver: 'vecchia'.",
  );
}

/** The chains of each of a kernel's terms, with phases measured from the time `origin`. */
export function chainsByTerm(
  kernel: Kernel,
  values: Values<Tensor>,
  origin: number,
  { tolerance }: StateSpacePlan,
): Chain[][] {
  const each = termsOf(kernel).map(({ kernel: term, prefix }) =>
    term.chains(values, tensor([origin]), tolerance, prefix),
  );
  if (!each.every((chains) => chains !== undefined)) throw formless(kernel);
  // White noise alone still needs a state.
  return each.flat().length > 0 ? each : each.with(0, [{ variances: full([1], 0) }]);
}

export function seriesOf({ x, targets }: System, chains: readonly Chain[], noise: Tensor): Series {
  return { times: x.reshape([-1]), features: featuresOf(chains, x), noise, y: targets.reshape([-1]) };
}

/** The rows in ascending time and, unless they were so already, where each came from. The context owns any copy. */
export async function inTimeOrder(
  regression: Regression,
  context: FitContext,
): Promise<{ sorted: Regression; order?: Int32Array }> {
  const { data: times } = regression.observations.x;
  if (times.every((time, i) => i === 0 || time >= times[i - 1])) return { sorted: regression };
  const order = (await evaluate(() => argsort(tensor(times)), { signal: context.signal })).data as Int32Array;
  return { sorted: context.own(regression.alike(pickObservations(regression.observations, order))), order };
}
