// A fitted network: how training leads to it, and its saved form. It keeps a basis of the fields in their place.

import { readExtents, readPoints, type Shaped } from '../../../data/arrays.js';
import * as check from '../../../data/options.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import { type KeptSolution, solveOnce } from '../../../gp/kept.js';
import type { ModelRecord } from '../../../io/model-file.js';
import { readKernel } from '../../../kernels/index.js';
import type { Kernel, KernelDescription } from '../../../kernels/kernel.js';
import type { CovarianceFunction } from '../../../kernels/terms.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import { type NetworkProblem, type NetworkUnknowns, networkBound } from '../../../tensor/primitives/tensor-normal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { type History, precisionWarnings, readHistory } from '../report.js';
import { readStored, restore } from '../stored.js';
import { ascend } from './ascent.js';
import { descend } from './descent.js';
import { formulate, type RegressionNetworkHyperparameters } from './formulation.js';
import type { Request } from './options.js';
import type { Solution } from './posterior.js';
import type { Reduced } from './row-space.js';

export interface State {
  readonly hyperparameters: RegressionNetworkHyperparameters;
  /** The scale at which the weights' kernel and the noise are stated. */
  readonly pooled: number;
  readonly bound: number;
  readonly outputs: Shape;
  readonly history: History;
  readonly solution: KeptSolution<Solution>;
}

/** The priors are the same for any rotation of the latent functions, so that is free to diagonalise Ω. */
export function whiten(problem: NetworkProblem, { latents, weights, factors }: NetworkUnknowns) {
  const [sigma, omega, gamma1, gamma2] = factors;
  const rootOf = (matrix: Tensor): Tensor => cholesky(matrix, { jitter: true }).factor;
  const [latentPrior, weightPrior] = [rootOf(problem.latentPrior), rootOf(problem.weightPrior)];
  const { values, vectors } = eigh(omega);
  const turned = vectors.transpose().matmul(weights);
  return {
    latentPrior,
    latentMean: solveTriangular(latentPrior, latents.matmul(vectors)),
    latentRoot: solveTriangular(latentPrior, rootOf(sigma)),
    weightPrior,
    weightMean: solveTriangular(weightPrior, turned.reshape([weights.shape[0], -1])),
    weightRoot: solveTriangular(weightPrior, rootOf(gamma1)),
    omega: values.maximum(0),
    gamma: vectors.transpose().matmul(gamma2).matmul(vectors),
  };
}

/** The state takes over the arrays of `reduced`. */
export async function train(x: Shaped, reduced: Reduced, latents: number, request: Request): Promise<State> {
  const { optimize = {}, signal, onProgress } = request;
  const { pooled, outputs, logScale } = reduced;
  const [rows] = x.shape;
  const formulation = await formulate(x, reduced, latents, request);
  let iteration = 0;
  const onIteration = (loss: number): void => {
    iteration++;
    onProgress?.({ stage: 'optimize', iteration, rows, loss: loss + rows * logScale });
  };
  const { values, unknowns, iterations, converged } =
    optimize && optimize.method === 'adam'
      ? await descend(formulation, outputs, request, onIteration)
      : await ascend(formulation, request, onIteration);

  onProgress?.({ stage: 'solve', iteration, rows });
  const { scalars, solution } = await solveOnce(() => {
    const [problem, q] = [formulation.problem(traceValues(values)), unknowns()];
    return {
      scalars: [networkBound(problem, q).value, q.noise],
      solution: { inputs: tensor(x), ...whiten(problem, q) },
    };
  }, signal);
  return {
    hyperparameters: formulation.decode(values, scalars[1]),
    pooled,
    bound: scalars[0] - rows * logScale,
    outputs,
    history: { training: { rows, iterations, converged }, warnings: precisionWarnings(request.precision) },
    solution: {
      trace() {
        const { targets: _, ...frame } = reduced.solution.trace();
        return { ...frame, ...solution.trace() };
      },
      dispose() {
        reduced.solution.dispose();
        solution.dispose();
      },
    },
  };
}

interface Description extends Omit<State, 'hyperparameters' | 'solution'> {
  readonly kernel: KernelDescription;
  readonly weightKernel: KernelDescription;
  readonly noise: number;
  readonly latentNoise: number;
  readonly latents: number;
}

export async function toRecord({ hyperparameters, solution, ...rest }: State): Promise<ModelRecord<Description>> {
  const { kernel, weightKernel } = hyperparameters;
  return {
    type: 'RegressionNetwork',
    description: { ...rest, ...hyperparameters, kernel: kernel.toJSON(), weightKernel: weightKernel.toJSON() },
    arrays: await readStored(solution),
  };
}

export function fromRecord(
  { description, arrays }: ModelRecord,
  covarianceOf: (name: string) => CovarianceFunction,
): State {
  const saved = description as Description;
  const [n, d] = readPoints(arrays.inputs, 'inputs').shape;
  const kernelOf = (kind: KernelDescription): Kernel => readKernel(kind, covarianceOf, d);
  const [k, r] = [check.integer(1)(saved.latents, 'latents'), check.integer(1)(arrays.basis?.shape[0], 'The rank')];
  const [, ...outputs] = readExtents([n, ...saved.outputs], 'outputs');
  const size = sizeOf(outputs);
  return {
    hyperparameters: {
      kernel: kernelOf(saved.kernel),
      weightKernel: kernelOf(saved.weightKernel),
      noise: check.nonNegative(saved.noise, 'noise'),
      latentNoise: check.nonNegative(saved.latentNoise, 'latentNoise'),
      latents: k,
    },
    pooled: check.positive(saved.pooled, 'pooled'),
    bound: check.finite(saved.bound, 'bound'),
    outputs,
    history: readHistory(saved.history),
    solution: restore(arrays, {
      inputs: [n, d],
      latentPrior: [n, n],
      latentMean: [n, k],
      latentRoot: [n, n],
      weightPrior: [n, n],
      weightMean: [n, k * r],
      weightRoot: [n, n],
      omega: [k],
      gamma: [k, k],
      basis: [r, size],
      offset: [size],
      scale: [size],
    }),
  };
}
