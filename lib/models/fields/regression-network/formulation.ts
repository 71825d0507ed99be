// What both ways of training share: the hyperparameters, the priors that they give, and the starting posterior.

import type { Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { sizeOf } from '../../../data/shape.js';
import { columnsOf } from '../../../data/statistics.js';
import { InputPrior } from '../../../gp/kronecker/input-prior.js';
import { LEAST_NOISE, noiseParameter } from '../../../gp/kronecker/parameters.js';
import { checkOptimize, FIT_CHECKS } from '../../../gp/options.js';
import { checkKernel, type Kernel } from '../../../kernels/kernel.js';
import { matern52 } from '../../../kernels/stationary.js';
import { hyperparameter, type Parameter } from '../../../optim/hyperparameter.js';
import type { ParameterSpace, Values } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { full } from '../../../tensor/primitives/elementwise.js';
import { concat, eye } from '../../../tensor/primitives/layout.js';
import { eigh, oriented } from '../../../tensor/primitives/orthogonal.js';
import { random } from '../../../tensor/primitives/random.js';
import type { NetworkProblem, NetworkUnknowns } from '../../../tensor/primitives/tensor-normal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Reduced } from './row-space.js';

/** Fitted values, which are also valid options for another fit. With `rescale`, they are for an output of average variance. */
export interface RegressionNetworkHyperparameters {
  readonly kernel: Kernel;
  readonly weightKernel: Kernel;
  readonly noise: number;
  readonly latentNoise: number;
  readonly latents: number;
}

export const checkNetworkOptions = check.options({
  ...FIT_CHECKS,
  latents: check.integer(1, 1000),
  weightKernel: checkKernel,
  noise: hyperparameter('nonNegative'),
  latentNoise: hyperparameter('nonNegative'),
  rescale: check.boolean,
  optimize: checkOptimize({
    method: check.oneOf('coordinate', 'adam'),
    iterations: check.integer(1),
    rate: check.positive,
  }),
});

export type Request = ReturnType<typeof checkNetworkOptions>;

/** Where training ended. */
export interface Outcome {
  readonly space: ParameterSpace;
  readonly theta: Float64Array;
  unknowns(): NetworkUnknowns;
  readonly converged: boolean;
}

/** The least white noise in each prior, as a share of its variance: the bound needs both inverses. */
export const JITTER = 1e-6;
/** The start's variance, as a share of the prior's, and the size of its random part. */
const START = 0.01;

/** The leading K principal components of Y as the latent values, with their loadings as constant weights. */
function principalStart(y: Tensor, k: number, seed: number): { latents: Tensor; weights: Tensor } {
  const [n, r] = y.shape;
  const found = Math.min(k, n, r);
  const nudge = (shape: number[]): Tensor =>
    random.normal(random.fold(random.key(seed), shape.length), shape).mul(START);
  const leading = oriented(eigh(y.matmul(y.transpose())).vectors.slice(n - found, n, 1));
  const scores = concat([leading.mul(Math.sqrt(n)), full([n, k - found], 0)], 1);
  // A latent function and its weights that are both zero would stay so.
  const loadings = scores
    .transpose()
    .matmul(y)
    .div(n)
    .add(nudge([1, k, r]));
  return { latents: scores.add(nudge([n, k])), weights: loadings.broadcastTo([n, k, r]) };
}

export async function formulate(x: Shaped, { solution, pooled, outputs }: Reduced, k: number, request: Request) {
  const { kernel = matern52(), weightKernel = matern52(), seed = 0, signal } = request;
  const [n] = x.shape;
  const targets = (): Tensor => solution.trace().targets;
  const start = await evaluate(() => principalStart(targets(), k, seed), { signal });
  const residuals = new Float64Array(n).map((_, i) => start.latents.data[i * k + Math.min(k, n) - 1]);
  const scales = { columns: columnsOf(x), residuals, detail: 1 };
  // Only the product of the two amplitudes matters. Leaving both free spares the posterior a slow rescaling.
  const parameters: Parameter[] = [
    ...kernel.resolve({ ...scales, amplitude: 1 }, 'latent.'),
    ...weightKernel.resolve({ ...scales, amplitude: pooled ** 2 / k }, 'weight.'),
    { ...noiseParameter(request.latentNoise ?? {}, [1], []), name: 'latentNoise' },
    noiseParameter(request.noise ?? {}, [pooled ** 2], []),
  ].map((parameter) => (request.optimize === false ? { ...parameter, fixed: true } : parameter));

  const prior = (own: Kernel, values: Values<Tensor>, prefix: string, scale: number, noise: Tensor | number) => {
    const points = tensor(x);
    const matrix = new InputPrior(own.covariance(values, points, 'float64', scale, prefix), points).matrix();
    return matrix.add(eye(n).mul(matrix.diagonal().mean().maximum(LEAST_NOISE).mul(JITTER).maximum(noise)));
  };
  const problem = (values: Values<Tensor>): NetworkProblem => ({
    targets: targets(),
    outputs: sizeOf(outputs),
    weightPrior: prior(weightKernel, values, 'weight.', pooled ** 2, 0),
    latentPrior: prior(kernel, values, 'latent.', 1, values.latentNoise),
  });
  /** A noise variance of the user's, for the standardised targets. */
  const standardNoise = (noise: Tensor): Tensor => noise.div(pooled ** 2).maximum(LEAST_NOISE);

  return {
    parameters,
    problem,
    standardNoise,
    /** How many values the bound sums over. */
    size: n * sizeOf(outputs),
    start(values: Values<Tensor>): NetworkUnknowns {
      const { latentPrior, weightPrior } = problem(values);
      return {
        noise: standardNoise(values.noise),
        latents: tensor(start.latents),
        weights: tensor(start.weights),
        factors: [latentPrior.mul(START), eye(k), weightPrior.mul(START), eye(k)],
      };
    },
    /** `noise` is that of the standardised targets. */
    decode: (values: Values<Shaped>, noise: number): RegressionNetworkHyperparameters => ({
      kernel: kernel.withValues(values, 'latent.'),
      weightKernel: weightKernel.withValues(values, 'weight.'),
      noise: parameters.at(-1)?.fixed ? values.noise.data[0] : noise * pooled ** 2,
      latentNoise: values.latentNoise.data[0],
      latents: k,
    }),
  };
}

export type Formulation = Awaited<ReturnType<typeof formulate>>;
