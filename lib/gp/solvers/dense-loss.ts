// The loss by Cholesky. Its search runs in float32, at twice the speed, wherever the noise hides the round-off.

import { gaussianLogDensity } from '../../linalg/gaussian.js';
import type { Loss } from '../../optim/loss.js';
import { compile } from '../../tensor/compile.js';
import { full } from '../../tensor/primitives/elementwise.js';
import type { Tensor } from '../../tensor/tensor.js';
import { noiseOf, type System } from '../regression.js';
import { lossFrom, type Training } from './solver.js';

/** On fewer rows, tracing a second program takes longer than it saves. */
const ROUGH_ROWS = 400;
/** Beyond this, float32's gradients err by more than a fraction of a nat. */
const ROUGHNESS = 1e-4;

/**
 * About how many nats float32 would move each row's log-density by: rounding the matrix changes the noise, and rounding
 * far points moves the function at them.
 */
function roughnessOf(system: System): Tensor {
  const noise = noiseOf(system).min().cast('float64');
  const signal = system.operator.diagonal().max().cast('float64');
  const reach = system.covariance.metric?.(system.x)?.abs().max() ?? full([], 0);
  return signal
    .div(noise)
    .add(reach.div(noise.sqrt()))
    .mul(2 ** -24);
}

function logDensity({ operator, targets }: System): { value: Tensor } {
  return gaussianLogDensity(operator, targets, { method: 'cholesky' });
}

export function denseLoss(training: Training, signal?: AbortSignal): Loss {
  const { regression, kernel, space } = training;
  const exact = lossFrom(training, logDensity, signal);
  if (regression.precision !== 'float64' || regression.rows <= ROUGH_ROWS) return exact;

  const single = lossFrom(
    training,
    (system) => ({ ...logDensity(system), standardError: roughnessOf(system).mul(regression.rows) }),
    signal,
    'float32',
  );
  const roughness = compile((theta) => roughnessOf(regression.system(kernel, space.trace(theta))));
  const lossAt = async (theta: Float64Array): Promise<Loss> =>
    (await roughness.run([theta], { signal })).data[0] <= ROUGHNESS ? single : exact;
  return {
    ...exact,
    rough: {
      value: async (theta) => (await lossAt(theta)).value(theta),
      withGradient: async (theta) => (await lossAt(theta)).withGradient(theta),
    },
  };
}
