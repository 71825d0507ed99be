// Learns the kernels, the latent features and the noise together, from the exact marginal likelihood.

import { unsolvable } from '../../../gp/exact/solution.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { Progress, TrainingReport } from '../../../gp/report.js';
import type { Shaped } from '../../../input/arrays.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { columnsOf } from '../../../kernels/scales.js';
import { matern52 } from '../../../kernels/stationary.js';
import { kroneckerLogDensity } from '../../../linalg/kronecker.js';
import { shuffled } from '../../../optim/draws.js';
import type { Spec } from '../../../optim/hyperparameter.js';
import { learn } from '../../../optim/learn.js';
import { compileLoss } from '../../../optim/loss.js';
import { ParameterSpace, traceValues } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { sizeOf } from '../../../tensor/shape.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { InputPrior } from '../input-prior.js';
import { LEAST_NOISE, noiseParameter, unitKernelParameters } from '../parameters.js';
import { resolveFeatures } from './features.js';
import type { ModeSpec } from './options.js';
import { type Data, type Fitted, standardTargets } from './state.js';

export interface Request {
  readonly kernel: Kernel;
  readonly modes: readonly ModeSpec[];
  readonly noise: Spec;
  readonly optimize: OptimizeOptions | false;
  readonly seed: number;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

const DEFAULT_ITERATIONS = 100;

/** The parameters, and the loss over some of the rows. Factor k's kernel parameters are named `k.name`. */
export async function formulate(data: Data, request: Request, rows?: Int32Array) {
  const { x, fields, mean, scale } = data;
  const { kernel, modes, signal } = request;
  const sizes = modes.map(({ size }) => size);
  const kernels = modes.map((mode) => mode.kernel ?? matern52());
  const features = [];
  for (const [k, mode] of modes.entries()) {
    features.push(await resolveFeatures(mode, () => standardTargets(data, sizes), k + 1, request));
  }
  const traces = features.map(({ trace }) => trace);
  const residuals = (await evaluate(() => fields.trace().mean(1).sub(mean), { signal })).data as Float64Array;
  const space = new ParameterSpace([
    ...kernel.resolve({ columns: columnsOf(x), residuals, amplitude: scale ** 2, detail: 1 }, '0.'),
    ...features.flatMap(({ parameter, columns }, k) => [
      parameter,
      ...unitKernelParameters(kernels[k], { columns, residuals: new Float64Array(sizes[k]), detail: 1 }, `${k + 1}.`),
    ]),
    noiseParameter(request.noise, [scale ** 2], []),
  ]);

  const chosen = (all: Tensor): Tensor => (rows ? all.take(tensor(rows)) : all);
  const loss = compileLoss((theta) => {
    const values = space.trace(theta);
    const factor = (k: number, of: Kernel, points: Tensor, variance = 1): Tensor =>
      new InputPrior(of.covariance(values, points, 'float64', variance, `${k}.`), points).matrix();
    const signal = [
      factor(0, kernel, chosen(tensor(x)), scale ** 2),
      ...traces.map((trace, k) => factor(k + 1, kernels[k], trace(values))),
    ];
    const shift = values.noise.div(scale ** 2).maximum(LEAST_NOISE);
    const { value } = kroneckerLogDensity({ signal, shift }, chosen(standardTargets(data, sizes)));
    return { value: value.add(space.logPrior(theta)).neg() };
  }, signal);

  const decode = async (theta: Float64Array): Promise<Fitted> => {
    const values = space.decode(theta);
    const points = await evaluate(() => traces.map((trace) => trace(traceValues(values))));
    return {
      kernel: kernel.withValues(values, '0.'),
      modes: kernels.map((own, k) => ({ kernel: own.withValues(values, `${k + 1}.`), features: points[k] as Shaped })),
      noise: values.noise.data[0],
    };
  };
  return { space, loss, decode };
}

export async function fitHyperparameters(
  data: Data,
  request: Request,
): Promise<Fitted & { training?: TrainingReport }> {
  const { optimize, seed, signal, onProgress } = request;
  const [all] = data.x.shape;
  const rows = Math.min(all, (optimize ? optimize.rows : undefined) ?? all);
  const subset = rows < all ? (await shuffled(all, seed, 4)).subarray(0, rows) : undefined;
  const { space, loss, decode } = await formulate(data, request, subset);
  if (!optimize || space.size === 0) return decode(new Float64Array(space.size));

  const size = rows * sizeOf(data.fields.outputs);
  let iteration = 0;
  const onIteration = (value: number): void => {
    iteration++;
    onProgress?.({ stage: 'optimize', iteration, rows, loss: value + size * Math.log(data.scale) });
  };
  const { x, value, converged } = await learn(
    { loss, space, rows: size, seed, signal, onIteration },
    { iterations: DEFAULT_ITERATIONS, ...optimize },
  );
  if (!Number.isFinite(value)) throw unsolvable();
  return { ...(await decode(x)), training: { rows, iterations: iteration, converged } };
}
