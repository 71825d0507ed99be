// What a way of solving a regression must supply. `SOLVERS` lists them.

import type { Shaped } from '../../data/arrays.js';
import type { Precision } from '../../data/dtype.js';
import type { Executor } from '../../jobs/executor.js';
import type { Kernel } from '../../kernels/kernel.js';
import type { OptimizerOptions, Optimum } from '../../optim/learn.js';
import { type AwaitedLoss, compileLoss, type Loss } from '../../optim/loss.js';
import type { ParameterSpace, Values } from '../../optim/parameter-space.js';

import type { Tensor } from '../../tensor/tensor.js';
import type { FitContext } from '../context.js';
import type { Fitted } from '../fitted.js';
import type { CheckedSolver } from '../options.js';
import type { Posterior } from '../posterior.js';
import type { Answers, PredictorSettings } from '../predictor.js';
import type { Regression, System } from '../regression.js';
import type { Report } from '../report.js';

/** How one solver will go about one problem. It is plain data, which a file keeps. */
export interface Plan {
  readonly method: string;
}

/** The options that decide how a model is computed, which its descendants inherit. */
export interface Settings {
  readonly solver: CheckedSolver;
  readonly memory?: number;
  readonly precision: Precision;
  readonly seed: number;
  /** Training solves to the full tolerance, as a gradient needs to be unbiased. */
  readonly unbiased?: boolean;
}

export const DEFAULT_MEMORY = 2e9;

/** What is known of a problem when it is planned. */
export interface Outline {
  readonly rows: number;
  readonly purpose: 'training' | 'prediction';
  /** With the values that it has so far. Only a plain regression gives it, and its `columns`. */
  readonly kernel?: Kernel;
  readonly columns?: number;
  /** The least noise variance as a share of the targets' variance, once it is learned. */
  readonly noise?: number;
}

/** A regression whose hyperparameters are the point θ of a space. */
export interface Training {
  readonly regression: Regression;
  readonly kernel: Kernel;
  readonly space: ParameterSpace;
  /** Where the search starts. */
  readonly start: Float64Array;
  /** Whether L-BFGS-B is refining an optimum, so that each evaluation is near the last. */
  readonly warm?: boolean;
}

/** Everything that determines a posterior. */
export interface Definition<P extends Plan = Plan> extends Fitted {
  readonly settings: Settings;
  readonly plan: P;
}

/** A regression conditioned on its rows. Its native arrays belong to the context that made it. */
export interface Solution {
  /**
   * Of the function about the regression's constant mean, or of one term of its kernel about 0, in the units of the
   * targets after any transform.
   */
  posterior(term?: number): Posterior;
  /** If that takes only a plain list of points: one that also takes batches and derivatives, at a dense solve's cost. */
  general?(): Posterior;
  /** As for a `Predictive`. */
  readonly linearDraws?: boolean;
  readonly costly?: boolean;
  /** How to predict variances, if each holds `height` numbers of a cross-covariance; by default, one for each row. */
  blocks(height?: number): Pick<PredictorSettings, 'blockRows' | 'tolerance'>;
  /** A⁻¹ times the system's targets. */
  weights(signal?: AbortSignal): Promise<Float64Array>;
  /** The diagonal of A⁻¹. */
  precisions(signal?: AbortSignal): Promise<Float64Array>;
  /**
   * The solution of `whole`, which is these rows and then those `added`, and the log-density of those given these.
   * It gives nothing if it would be no quicker than solving afresh.
   */
  extend?(whole: Definition, added: Regression, context: FitContext): Promise<Conditioned | undefined>;
  /** Present if it answers only at the points that it `covers`, until the rest of the work is done. */
  readonly partial?: { covers(points: Shaped): boolean; complete(context: FitContext): Promise<Solution> };
  /** The same with quicker, approximate variances, if it has use for them. */
  cached?(context: FitContext): Promise<Solution>;
  /** Predictions that divide its own work among machines, if that beats dividing their points. */
  spread?(executor: Executor): Answers;
}

/** How a solve went. The log-density is that of the system's targets, and the facts are in the user's units. */
export interface Solved {
  readonly logDensity: number;
  readonly facts: Partial<Report>;
}

export interface Conditioned extends Solved {
  readonly solution: Solution;
  /** The plan, if the data settled anything that it left open. */
  readonly plan?: Plan;
}

/** What a file keeps of a solution, in the system's units. Factors are far larger than the data, so they are rebuilt. */
export interface SavedSolution {
  readonly weights: Float64Array;
  readonly jitter: number;
}

export interface Solver<P extends Plan = Plan> {
  /** Whether `auto` takes it, if it has passed over those listed before. */
  suits(outline: Outline, settings: Settings): boolean;
  /** It throws if it cannot take the problem. */
  plan(outline: Outline, settings: Settings): P;
  /** Checks a saved plan. */
  readPlan(saved: P, rows: number): P;
  /** Whether its loss divides its work among an executor's machines. Otherwise the optimiser's starts are divided. */
  readonly shards?: boolean;
  /** Whether it has no float32 form. */
  readonly float64?: boolean;
  /** Its own search from all the rows, in place of stages on subsets of them. */
  learn?(training: Training, plan: P, options: OptimizerOptions, context: FitContext): Promise<Optimum>;
  /** The negative log marginal likelihood of the system's targets, and log prior. Its context ends with the search. */
  loss(training: Training, plan: P, context: FitContext): Promise<Loss | AwaitedLoss>;
  condition(definition: Definition<P>, context: FitContext): Promise<Conditioned>;
  restore(definition: Definition<P>, saved: SavedSolution, context: FitContext): Promise<Solution>;
}

/** A loss from a solver's log-density of a system. An estimate may draw afresh for each `int32` step. */
export function lossFrom(
  { regression, kernel, space }: Training,
  logDensity: (system: System, step: Tensor, values: Values<Tensor>) => { value: Tensor; standardError?: Tensor },
  signal?: AbortSignal,
  precision = regression.precision,
): Loss {
  return compileLoss((theta, step) => {
    const values = space.trace(theta);
    const system = regression.system(kernel, values, 0, precision);
    const { value, standardError } = logDensity(system, step, values);
    const density = system.logJacobian?.add(value.cast('float64')) ?? value.cast('float64');
    return { value: density.add(space.logPrior(theta)).neg(), standardError };
  }, signal);
}
