// What a way of solving a regression must supply. `SOLVERS` lists them.

import type { Precision } from '../../data/dtype.js';
import type { Executor } from '../../jobs/executor.js';
import type { Kernel } from '../../kernels/kernel.js';
import { type AwaitedLoss, compileLoss, type Loss } from '../../optim/loss.js';
import type { ParameterSpace } from '../../optim/parameter-space.js';
import type { DeviceArray } from '../../tensor/device-array.js';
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
  /** Of the function about the regression's constant mean, in the units of the targets after any transform. */
  posterior(): Posterior;
  /** How to predict variances, if each holds `height` numbers of a cross-covariance; by default, one for each row. */
  blocks(height?: number): Pick<PredictorSettings, 'blockRows' | 'tolerance'>;
  /** A⁻¹ times the system's targets, [n, 1]. */
  readonly weights: DeviceArray;
  /** The diagonal of A⁻¹. */
  precisions(signal?: AbortSignal): Promise<Float64Array>;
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
  /** The negative log marginal likelihood of the system's targets, and log prior. Its context ends with the search. */
  loss(training: Training, plan: P, context: FitContext): Promise<Loss | AwaitedLoss>;
  condition(definition: Definition<P>, context: FitContext): Promise<Solved & { solution: Solution }>;
  restore(definition: Definition<P>, saved: SavedSolution, context: FitContext): Promise<Solution>;
}

/** A loss from a solver's log-density of a system. An estimate may draw afresh for each `int32` step. */
export function lossFrom(
  { regression, kernel, space }: Training,
  logDensity: (system: System, step: Tensor) => { value: Tensor; standardError?: Tensor },
  signal?: AbortSignal,
): Loss {
  return compileLoss((theta, step) => {
    const system = regression.system(kernel, space.trace(theta));
    const { value, standardError } = logDensity(system, step);
    const density = system.logJacobian?.add(value.cast('float64')) ?? value.cast('float64');
    return { value: density.add(space.logPrior(theta)).neg(), standardError };
  }, signal);
}
