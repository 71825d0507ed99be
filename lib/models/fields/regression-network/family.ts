// Outputs that mix latent functions by weights that are functions too. It keeps a basis of the fields in their place.

import { readExtents, readPoints, type Shaped } from '../../../data/arrays.js';
import { requireMemory } from '../../../data/memory.js';
import * as check from '../../../data/options.js';
import { type Shape, sizeOf } from '../../../data/shape.js';
import { borrowing, type FitContext, holding } from '../../../gp/context.js';
import { defineFamily } from '../../../gp/family.js';
import { type KeptSolution, readKept, restoreKept, solveOnce } from '../../../gp/kept.js';
import { flooredNoise } from '../../../gp/kronecker/parameters.js';
import { blockRowsFor } from '../../../gp/predictor.js';
import { checkHistory } from '../../../gp/record.js';
import { type History, reportOf } from '../../../gp/report.js';
import { traceValues } from '../../../optim/parameter-space.js';
import { evaluate } from '../../../tensor/compile.js';
import { cholesky, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { eigh } from '../../../tensor/primitives/orthogonal.js';
import { random } from '../../../tensor/primitives/random.js';
import { type NetworkProblem, type NetworkUnknowns, networkBound } from '../../../tensor/primitives/tensor-normal.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { distinctFields, readFields, seenFields } from '../fields.js';
import { ascend } from './ascent.js';
import { descend } from './descent.js';
import { checkNetworkOptions, formulate, type RegressionNetworkHyperparameters, type Request } from './formulation.js';
import { NetworkPosterior, type Solution } from './posterior.js';
import { type Reduced, reduceFields } from './row-space.js';

/** The draws of the latent values that the distribution of one output mixes. */
const DRAWS = 1024;

export interface State {
  readonly hyperparameters: RegressionNetworkHyperparameters;
  /** The scale at which the weights' kernel and the noise are stated. */
  readonly pooled: number;
  readonly bound: number;
  readonly outputs: Shape;
  readonly history: History;
  readonly solution: KeptSolution<Solution>;
  /** The variance of each output's noise. */
  readonly noises: Float64Array;
}

/** The targets, their standardised residuals, and the basis. */
const FIELD_COPIES = 3;

/** By default there are this many latent functions, or as few as 2 to keep the means' system to this order. */
const [LATENTS, SYSTEM_ORDER] = [5, 1000];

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

export async function withNoises(state: Omit<State, 'noises'>): Promise<State> {
  const { solution, pooled, hyperparameters } = state;
  const { data } = await evaluate(() => solution.trace().scale.div(pooled).square().mul(hyperparameters.noise));
  return { ...state, noises: data as Float64Array };
}

export function posteriorOf({ solution, hyperparameters, pooled }: State): NetworkPosterior {
  return new NetworkPosterior(solution.trace(), hyperparameters, pooled);
}

export async function train(
  x: Shaped,
  reduced: Reduced,
  latents: number,
  request: Request,
  context: FitContext,
): Promise<State> {
  const { optimize = {}, signal } = request;
  const { pooled, outputs, logScale } = reduced;
  const [rows] = x.shape;
  const formulation = await formulate(x, reduced, latents, request);
  const onIteration = context.counting(rows, rows * logScale);
  const { space, theta, unknowns, converged } =
    optimize && optimize.method === 'adam'
      ? await descend(formulation, outputs, request, onIteration)
      : await ascend(formulation, request, onIteration);
  const values = space.decode(theta);
  if (optimize) context.reached(space, theta);

  context.solving(rows);
  const { scalars, solution } = await solveOnce(() => {
    const [problem, q] = [formulation.problem(traceValues(values)), unknowns()];
    return {
      scalars: [networkBound(problem, q).value, q.noise],
      solution: { inputs: tensor(x), ...whiten(problem, q) },
    };
  }, signal);
  return withNoises({
    hyperparameters: formulation.decode(values, scalars[1]),
    pooled,
    bound: scalars[0] - rows * logScale,
    outputs,
    history: context.history(context.trained(rows, converged)),
    solution: {
      ...holding([reduced.solution, context.own(solution)]),
      trace() {
        const { targets: _, ...frame } = reduced.solution.trace();
        return { ...frame, ...solution.trace() };
      },
    },
  });
}

export const networkFamily = defineFamily({
  type: 'RegressionNetwork',
  targets: 'field',

  read(X, Y, given) {
    const [x, options] = [readPoints(X, 'X'), checkNetworkOptions(given, 'options')];
    return { data: { x, fields: readFields(Y, 'Y', x.shape[0], FIELD_COPIES) }, options };
  },

  seen: seenFields,

  async fit(given, options, context) {
    const { x, fields } = await distinctFields(given, options, context);
    const [rows] = x.shape;
    const affordable = Math.max(2, Math.floor(SYSTEM_ORDER / rows));
    const { latents = Math.min(LATENTS, affordable, rows, sizeOf(fields.outputs)) } = options;
    const reduced = await borrowing(fields, () => {
      requireMemory(
        8 * rows ** 2 * (3 * latents ** 2 + 8 * latents + 24),
        `A network of ${latents} latent functions at ${rows} rows`,
        'Use fewer of either, or CollaborativeGP for many rows.',
      );
      return reduceFields(fields, options);
    });
    context.own(reduced.solution);
    return train(x, reduced, latents, options, context);
  },

  predictive(state) {
    const { solution, hyperparameters, pooled, outputs, history, bound, noises } = state;
    const [rows, columns] = solution.trace().inputs.shape;
    return {
      logMarginalLikelihood: bound,
      report: reportOf(history, { ...flooredNoise(hyperparameters.noise, pooled), likelihood: 'bound' }),
      columns,
      posterior: () => posteriorOf(state),
      outputs,
      blockRows: blockRowsFor(hyperparameters.latents * (rows + sizeOf(outputs))),
      noise: noises,
      distribution: (x, noise) => posteriorOf(state).marginals(x, random.key(0), DRAWS, noise),
    };
  },

  encode: async ({ hyperparameters, solution, noises: _, ...rest }) => ({
    description: { ...rest, ...hyperparameters },
    arrays: await readKept(solution),
  }),

  decode(file, context) {
    const [n, d] = file.points('inputs').shape;
    const hyperparameters = file.entries({
      kernel: file.kernel(d),
      weightKernel: file.kernel(d),
      noise: check.nonNegative,
      latentNoise: check.nonNegative,
      latents: check.integer(1),
    });
    const saved = file.entries({
      pooled: check.positive,
      bound: check.finite,
      outputs: readExtents,
      history: checkHistory,
    });
    const [k, r, size] = [
      hyperparameters.latents,
      check.integer(1)(file.array('basis').shape[0], 'The rank'),
      sizeOf(saved.outputs),
    ];
    const solution = restoreKept<Solution>(file, {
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
    });
    return withNoises({ ...saved, hyperparameters, solution: context.own(solution) });
  },
});
