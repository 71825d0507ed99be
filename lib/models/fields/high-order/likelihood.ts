// Learns the kernels, the latent features and the noise, from the exact marginal likelihood.

import type { Shaped } from '../../../data/arrays.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import { columnsOf, type Units } from '../../../data/statistics.js';
import type { FitContext } from '../../../gp/context.js';
import { InputPrior } from '../../../gp/kronecker/input-prior.js';
import { LEAST_NOISE, noiseParameter, unitKernelParameters } from '../../../gp/kronecker/parameters.js';
import type { OptimizeOptions } from '../../../gp/options.js';
import type { TrainingReport } from '../../../gp/report.js';
import { optimise, trainingRows } from '../../../gp/training.js';
import type { Kernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import { kroneckerLogDensity } from '../../../linalg/kronecker.js';
import type { Spec } from '../../../optim/hyperparameter.js';
import { compileLoss, type Loss } from '../../../optim/loss.js';
import { ParameterSpace, traceValues, type Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Fields } from '../fields.js';
import type { ModeSpec } from '../modes.js';
import { cropped, liveSlices } from '../scaling.js';
import { resolveFeatures } from './features.js';

/** The observations, and the one mean and scale that standardise them all. */
export interface Data extends Units {
  readonly x: Shaped;
  readonly fields: Fields;
}

/** Hyperparameters in the user's units. */
export interface Fitted {
  readonly kernel: Kernel;
  readonly modes: readonly { readonly kernel: Kernel; readonly features: Shaped }[];
  readonly noise: number;
}

/** [n, d₁, d₂, …]. */
export function standardTargets({ fields, mean, scale }: Data, modes: Shape): Tensor {
  return fields
    .trace()
    .sub(mean)
    .mul(1 / scale)
    .reshape([-1, ...modes]);
}

export interface Request {
  readonly kernel: Kernel;
  readonly modes: readonly ModeSpec[];
  readonly noise: Spec;
  readonly optimize: OptimizeOptions | false;
  readonly seed: number;
  readonly signal?: AbortSignal;
}

const DEFAULT_ITERATIONS = 100;

/** Whether the features move, and the share of the iterations that may be used by the stage's end. */
interface Stage {
  readonly features: boolean;
  readonly until: number;
}

/**
 * With little noise the likelihood is so steep in the features that a joint search hardly moves the
 * kernels. So those are settled alone: last, and also first if the features start where they mean something.
 */
function stagesOf({ modes }: Request, { method = 'lbfgs' }: OptimizeOptions): Stage[] {
  if (method !== 'lbfgs' || modes.every(({ fixed }) => fixed)) return [{ features: true, until: 1 }];
  const drawn = modes.some(({ latent = 'principal' }) => latent !== 'principal');
  const stages = [
    { features: false, until: 0.25 },
    { features: true, until: 0.8 },
    { features: false, until: 1 },
  ];
  return drawn ? stages.slice(1) : stages;
}

/** The slices that vary, in each mode whose features and kernel are the library's to choose. */
async function marginsOf({ fields }: Data, modes: readonly ModeSpec[], sizes: Shape) {
  const found = await liveSlices(() => fields.trace().max(0).greater(fields.trace().min(0)), sizes);
  return found.map((live, k) => (modes[k].features || modes[k].kernel ? undefined : live));
}

/** Far beyond any lengthscale within its default bounds. */
const APART = 1e7;

/** Features with the constant slices, which training did not see, moved to where they bear on no others. */
function setApart(features: Tensor, live?: Int32Array): Tensor {
  if (!live) return features;
  const dead = new Float64Array(features.shape[0]).fill(APART);
  for (const i of live) dead[i] = 0;
  return features.add(tensor(dead).expand(1));
}

/** The parameters, and their loss over some of the rows. Factor k's kernel parameters are named `k.name`. */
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
  const parameters = [
    ...kernel.resolve({ columns: columnsOf(x), residuals, amplitude: scale ** 2, detail: 1 }, '0.'),
    ...features.flatMap(({ parameter, columns }, k) => [
      parameter,
      ...unitKernelParameters(kernels[k], { columns, residuals: new Float64Array(sizes[k]), detail: 1 }, `${k + 1}.`),
    ]),
    noiseParameter(request.noise, [scale ** 2], []),
  ];

  const live = await marginsOf(data, modes, sizes);
  const chosen = (all: Tensor): Tensor => (rows ? all.take(tensor(rows)) : all);
  const lossOver = (space: ParameterSpace): Loss =>
    compileLoss((theta) => {
      const values = space.trace(theta);
      const factor = (k: number, of: Kernel, points: Tensor, variance = 1): Tensor =>
        new InputPrior(of.covariance(values, points, 'float64', variance, `${k}.`), points).matrix();
      const signal = [
        factor(0, kernel, chosen(tensor(x)), scale ** 2),
        ...traces.map((trace, k) =>
          factor(k + 1, kernels[k], live[k] ? trace(values).take(tensor(live[k])) : trace(values)),
        ),
      ];
      const shift = values.noise.div(scale ** 2).maximum(LEAST_NOISE);
      const { value } = kroneckerLogDensity({ signal, shift }, cropped(chosen(standardTargets(data, sizes)), live));
      return { value: value.add(space.logPrior(theta)).neg() };
    }, signal);

  const decode = async (values: Values<Shaped>): Promise<Fitted> => {
    const points = await evaluate(() => traces.map((trace, k) => setApart(trace(traceValues(values)), live[k])));
    return {
      kernel: kernel.withValues(values, '0.'),
      modes: kernels.map((own, k) => ({ kernel: own.withValues(values, `${k + 1}.`), features: points[k] as Shaped })),
      noise: values.noise.data[0],
    };
  };
  return { parameters, lossOver, decode };
}

export async function learnModes(
  data: Data,
  request: Request,
  context: FitContext,
): Promise<Fitted & { training?: TrainingReport }> {
  const { optimize } = request;
  const [all] = data.x.shape;
  const rows = Math.min(all, (optimize ? optimize.rows : undefined) ?? all);
  const subset = await trainingRows(all, rows, context.seed);
  const { parameters, lossOver, decode } = await formulate(data, request, subset);
  const whole = new ParameterSpace(parameters);
  let values = whole.decode(new Float64Array(whole.size));
  if (!optimize || whole.size === 0) return decode(values);

  const size = rows * sizeOf(data.fields.outputs);
  const { iterations = DEFAULT_ITERATIONS } = optimize;
  let converged = false;
  for (const { features, until } of stagesOf(request, optimize)) {
    const space = new ParameterSpace(
      parameters.map((p) => ({
        ...p,
        start: values[p.name],
        fixed: p.fixed || (!features && p.name.startsWith('features.')),
        explore: p.explore && context.iterations === 0,
      })),
    );
    const allowed = Math.round(until * iterations) - context.iterations;
    if (space.size === 0 || allowed < 1) continue;
    const course = { loss: lossOver(space), space, rows, observations: size, offset: size * Math.log(data.scale) };
    const optimum = await optimise(course, { ...optimize, iterations: allowed }, context);
    values = space.decode(optimum.x);
    // A later stage cannot make up for a joint one that was cut short.
    converged = optimum.converged && (features || converged);
  }
  return { ...(await decode(values)), training: context.trained(rows, converged) };
}
