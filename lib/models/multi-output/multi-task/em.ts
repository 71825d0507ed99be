// Expectation-maximisation on a complete table: Watanabe, "Derivation of Output Correlation Inferences
// for Multi-Output (aka Multi-Task) Gaussian Process". The latent values F [n, T] are the missing data.
// With Ψ(θ) = E FᵀK(θ)⁻¹F, a step minimises T log det K(θ) + n log det Ψ(θ), sets K_f = Ψ/n, and sets
// each task's noise to its expected squared residual.

import { unsolvable } from '../../../gp/report.js';
import { spectrumOf } from '../../../linalg/kronecker.js';
import { lbfgsb } from '../../../optim/lbfgsb.js';
import { valueAndGrad } from '../../../tensor/autodiff.js';
import { type Argument, compile } from '../../../tensor/compile.js';
import { cholesky, logDeterminantFactored, solveTriangular } from '../../../tensor/primitives/cholesky.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import { modeProducts } from '../../../tensor/primitives/kronecker.js';
import { eye } from '../../../tensor/primitives/layout.js';
import { random } from '../../../tensor/primitives/random.js';
import type { Tensor } from '../../../tensor/tensor.js';
import { gridDensity } from './engines.js';
import type { Table } from './table.js';

/** EM inverts the noise-free K, so the same nugget is part of it in every step. */
const NUGGET = 1e-6;
/** L-BFGS-B's iterations within a step. Any decrease is enough for the likelihood to rise. */
const INNER_ITERATIONS = 5;
/** The gain in nats for each observation below which exact EM stops. */
const TOLERANCE = 1e-6;

export interface EmProblem {
  readonly table: Table;
  /** K(θ). */
  inputs(theta: Tensor): Tensor;
  /** Bounds on θ, and on each standardised noise variance. */
  readonly theta: { readonly lower: Float64Array; readonly upper: Float64Array };
  readonly noise: { readonly lower: Float64Array; readonly upper: Float64Array };
  readonly iterations: number;
  /** Set for Monte Carlo EM. */
  readonly samples?: number;
  readonly seed: number;
  readonly signal?: AbortSignal;
  onIteration(loss: number): void;
}

export interface EmState {
  readonly theta: Float64Array;
  readonly tasks: Argument;
  readonly noise: Argument;
}

/** What a step needs to know of the posterior of F. */
interface Expectations {
  /** Ψ, from the Cholesky factor of any K. */
  scatter(factor: Tensor): Tensor;
  /** Each task's mean of (Y - F)². */
  readonly residuals: Tensor;
}

/** F = F̄ + U(√R ∘ E)Bᵀ for standard normal E, with R = 1 - 1/A. Given a key, averages over draws of E. */
function expectations(table: Table, [inputs, tasks, noise]: Tensor[], samples?: number, key?: Tensor): Expectations {
  const { system, coefficients } = gridDensity(table, inputs, tasks, noise);
  const [u, b] = system.duals;
  const spectrum = spectrumOf(system);
  const spread = spectrum.sub(1).div(spectrum);
  const centre = coefficients.mul(spectrum.sub(1));
  const y = table.targets.reshape(table.shape);
  const gram = (whitened: Tensor): Tensor => whitened.transpose().matmul(whitened);

  if (samples && key) {
    const draws = modeProducts(centre.add(spread.sqrt().mul(random.normal(key, [samples, ...table.shape]))), [u, b]);
    return {
      scatter: (factor) => gram(solveTriangular(factor, draws)).mean(0),
      residuals: y.sub(draws).square().mean([0, 1]),
    };
  }
  const mean = modeProducts(centre, [u, b]);
  return {
    scatter(factor) {
      const precisions = solveTriangular(factor, u).square().sum(0);
      const uncertainty = b.mul(precisions.expand(1).mul(spread).sum(0)).matmul(b.transpose());
      return gram(solveTriangular(factor, mean)).add(uncertainty);
    },
    residuals: y
      .sub(mean)
      .square()
      .mean(0)
      .add(b.square().mul(spread.mean(0)).sum(1)),
  };
}

export async function expectationMaximisation(
  problem: EmProblem,
  start: EmState,
): Promise<EmState & { converged: boolean }> {
  const { table, samples, seed, signal } = problem;
  const [n, count] = table.shape;
  const inputs = (theta: Tensor): Tensor => problem.inputs(theta).add(eye(n).mul(NUGGET));
  const factorOf = (matrix: Tensor): Tensor => cholesky(matrix, { jitter: true }).factor;
  const expected = (theta: Tensor, tasks: Tensor, noise: Tensor, stream: Tensor): Expectations =>
    expectations(table, [inputs(theta), tasks, noise], samples, random.fold(random.key(seed), stream));

  const profile = compile((theta, old, tasks, noise, stream) => {
    const { scatter } = expected(old, tasks, noise, stream);
    return valueAndGrad((at: Tensor) => {
      const factor = factorOf(inputs(at));
      const ofTasks = logDeterminantFactored(factorOf(scatter(factor)));
      return logDeterminantFactored(factor).mul(count).add(ofTasks.mul(n)).mul(0.5);
    })(theta);
  });
  const update = compile((theta, old, tasks, noise, stream) => {
    // The paper's Monte Carlo scheme draws again under the new θ.
    const { scatter, residuals } = expected(samples ? theta : old, tasks, noise, stream);
    const next = {
      tasks: scatter(factorOf(inputs(theta))).div(n),
      noise: residuals.maximum(tensor(problem.noise.lower)).minimum(tensor(problem.noise.upper)),
    };
    return { ...next, logDensity: gridDensity(table, inputs(theta), next.tasks, next.noise).value };
  });

  let state = start;
  let previous = -Infinity;
  for (let step = 0; step < problem.iterations; step++) {
    const old = [state.theta, state.tasks, state.noise];
    const objective = async (theta: Float64Array) => {
      const { value, gradient } = await profile.run([theta, ...old, 2 * step], { signal });
      return { value: value.data[0], gradient: gradient.data as Float64Array };
    };
    const inner = { ...problem.theta, maxIterations: INNER_ITERATIONS, tolerance: TOLERANCE * table.size, maxMove: 1 };
    const theta = state.theta.length > 0 ? (await lbfgsb(objective, state.theta, inner)).x : state.theta;
    const { logDensity, ...next } = await update.run([theta, ...old, 2 * step + 1], { signal });
    const [value] = logDensity.data;
    if (!Number.isFinite(value)) throw unsolvable();
    state = { theta, ...next };
    problem.onIteration(-value);
    if (!samples && value - previous <= TOLERANCE * table.size) return { ...state, converged: true };
    previous = value;
  }
  // Monte Carlo EM has no test of convergence: like Adam, it takes the steps that it was given.
  return { ...state, converged: samples !== undefined };
}
