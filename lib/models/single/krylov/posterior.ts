// Bartels and Hennig, "Conjugate Gradients for Kernel Machines". Observing SᵀK_M S turns the kernel into
// k_P(a, b) = φ(a)ᵀφ(b) with φ(x) = D k(X_M, x), and regression with that kernel is of rank P.

import type { FitContext } from '../../../gp/context.js';
import { type Fitted, systemOf } from '../../../gp/fitted.js';
import { independentNoise, LowRankGaussian, LowRankPosterior, logDensityFrom } from '../../../gp/inducing/low-rank.js';
import type { Posterior } from '../../../gp/posterior.js';
import { noiseOf, type System } from '../../../gp/regression.js';
import {
  type History,
  type Report,
  reportOf,
  requireFinite,
  type Summary,
  type TrainingReport,
} from '../../../gp/report.js';
import { kernelOperator } from '../../../linalg/kernel-operator.js';
import type { LinearOperator } from '../../../linalg/operator.js';
import { evaluate, keep } from '../../../tensor/compile.js';
import type { DeviceArray } from '../../../tensor/device-array.js';
import { tensor } from '../../../tensor/primitives/constants.js';
import type { Tensor } from '../../../tensor/tensor.js';
import type { Directions, Equation, Stop } from './directions.js';
import { type Grid, gridOperator } from './grid.js';

/** A `Report`, with how the search for directions ended. */
export interface KrylovReport extends Report {
  /** Why there are no more directions: the residual was small enough, the steps ran out, or the next was negligible. */
  readonly stop: Stop;
  /** The relative residual of the noise-free system after 0, 1, … `iterations` steps. */
  readonly residuals: readonly number[];
  /** How the kernel matrix was multiplied. */
  readonly structure: 'none' | 'toeplitz' | 'kronecker';
}

export interface KrylovDefinition extends Fitted {
  /** The M rows that the directions combine, if not all. */
  readonly subset?: Int32Array;
  /** Only if there is no subset. */
  readonly grid?: Grid;
}

export interface KrylovState extends KrylovDefinition, Summary<KrylovReport> {
  /** In the units of the regression's system: D, the factor of I + ΦN⁻¹Φᵀ, and the mean's weights on X_M. */
  readonly arrays: Readonly<Record<'directions' | 'core' | 'weights', DeviceArray>>;
}

/** The rows of X or y that belong to the M points. */
export function chosen({ subset }: KrylovDefinition, rows: Tensor): Tensor {
  return subset ? rows.take(tensor(subset)) : rows;
}

/** k(X, X_M). */
function crossOperator(definition: KrylovDefinition, { covariance, x }: System): LinearOperator {
  return definition.grid
    ? gridOperator(definition.grid, covariance)
    : kernelOperator(covariance, x, chosen(definition, x));
}

export function equationOf(definition: KrylovDefinition): Equation {
  const system = systemOf(definition);
  if (!definition.subset) return { matrix: crossOperator(definition, system), targets: system.targets };
  const points = chosen(definition, system.x);
  return { matrix: kernelOperator(system.covariance, points, points), targets: chosen(definition, system.targets) };
}

export function reportOn(
  definition: KrylovDefinition,
  { residuals, stop }: Directions,
  history: History,
): KrylovReport {
  const { regression, subset, grid } = definition;
  const iterations = residuals.length - 1;
  const residual = residuals[iterations];
  const converged = stop !== 'steps' || iterations === (subset?.length ?? regression.rows);
  const warnings: string[] = [];
  if (!converged) {
    warnings.push(
      `The ${iterations} steps ran out at a residual of ${residual.toPrecision(2)}. Noisy targets may never reach ` +
        'the tolerance; raise `steps` to see whether the predictions still change.',
    );
  }
  return reportOf(history, {
    solver: 'cg',
    iterations,
    residual,
    converged,
    likelihood: 'approximation',
    stop,
    residuals: Object.freeze([...residuals]),
    structure: grid ? (grid.axes.length > 1 ? 'kronecker' : 'toeplitz') : 'none',
    warnings,
  });
}

/** The context takes the directions. */
export async function solveAlong(
  definition: KrylovDefinition,
  found: Directions,
  context: FitContext,
  training?: TrainingReport,
): Promise<KrylovState> {
  const { regression } = definition;
  context.own(found.whitened);
  const regress = () => {
    const system = systemOf(definition);
    const directions = tensor(found.whitened).transpose();
    const features = crossOperator(definition, system).matmul(directions).transpose();
    const q = new LowRankGaussian(features, independentNoise(noiseOf(system)));
    const { quadratic, weights } = q.observe(system.targets);
    const value = logDensityFrom(quadratic, q.logDeterminant, regression.rows);
    return { value, core: keep(q.core), weights: keep(directions.matmul(weights)) };
  };
  const { value, ...kept } = await evaluate(regress, { signal: context.signal });
  return {
    ...definition,
    arrays: { ...context.ownAll(kept), directions: found.whitened },
    logMarginalLikelihood: requireFinite(value.data[0]) - regression.logScale,
    report: reportOn(definition, found, context.history(training)),
  };
}

export function posteriorOf(state: KrylovState): Posterior {
  const { directions, core, weights } = state.arrays;
  const { covariance, x: rows } = systemOf(state);
  const points = chosen(state, rows);
  return new LowRankPosterior(
    {
      covariance,
      features: (x) => covariance.product(x, points, tensor(directions).transpose()).transpose(),
      expansions: [{ points, weights: tensor(weights) }],
      core: tensor(core),
    },
    state.regression,
  );
}
