import { MatheronError } from '../errors.js';
import { currentDevice } from '../tensor/device.js';

/** How an iterative solve ended. */
export interface SolveReport {
  /** Conjugate gradient iterations; 0 for Cholesky. */
  readonly iterations: number;
  /** The largest relative residual |b - Ax| / |b|, recomputed from the solution. */
  readonly residual: number;
  /** False if the solve stopped short of its tolerance. */
  readonly converged: boolean;
}

/** How the hyperparameters were learned. */
export interface TrainingReport {
  /** How many of the rows they were learned from. */
  readonly rows: number;
  /** The optimiser's iterations, over all its starts. */
  readonly iterations: number;
  /** False if the optimiser ran out of iterations while it was still improving. */
  readonly converged: boolean;
}

/** How a model was computed, and how far to trust it. */
export interface Report extends SolveReport {
  readonly solver: 'cholesky' | 'cg' | 'state-space' | 'vecchia';
  /** Where it was fitted or loaded, and computes. */
  readonly device: 'cpu' | 'cuda';
  /** The variance added to the diagonal to make the system solvable, in the targets' units squared. */
  readonly jitter: number;
  /** What kind of number `logMarginalLikelihood` is. */
  readonly likelihood: 'exact' | 'estimate' | 'bound' | 'approximation';
  /** The standard error of `logMarginalLikelihood`; 0 unless it is an estimate. */
  readonly standardError: number;
  /** Absent if nothing was learned. */
  readonly training?: TrainingReport;
  /** Anything that deserves a look, in words. */
  readonly warnings: readonly string[];
}

/** What `onProgress` is told: each iteration of the optimiser, then the start of the final solve. */
export interface Progress {
  readonly stage: 'optimize' | 'solve';
  /** The optimiser's iterations so far. */
  readonly iteration: number;
  /** The rows in use, which are a subset early in a large fit. */
  readonly rows: number;
  /** The negative log marginal likelihood and log prior of those rows, while optimising. */
  readonly loss?: number;
  /** Present if this repeats the last event, as happens every few seconds within a long step: the seconds since then. */
  readonly waited?: number;
  /** Present before a fit that will take minutes: about how long, and what would be quicker. */
  readonly warning?: string;
}

/** What a solve cannot know of how its model came about. */
export interface History {
  readonly training?: TrainingReport;
  readonly warnings: readonly string[];
}

/** What a model says of itself. */
export interface Summary<R extends Report = Report> {
  readonly logMarginalLikelihood: number;
  readonly report: R;
}

/** The report of an exact solve by factorisation, but for the `facts` that differ. */
export function reportOf<const Facts extends Partial<Report>>(
  { training, warnings }: History,
  facts: Facts,
): Report & Facts {
  const stopped = 'The parameters were still improving when the optimiser stopped. Raise optimize.iterations.';
  return {
    solver: 'cholesky',
    device: currentDevice(),
    iterations: 0,
    residual: 0,
    converged: true,
    jitter: 0,
    likelihood: 'exact',
    standardError: 0,
    ...facts,
    ...(training && { training }),
    warnings: [...warnings, ...(facts.warnings ?? []), ...(training?.converged === false ? [stopped] : [])],
  };
}

/** The facts of a solve that had to add this variance to the noise. */
export function withJitter(jitter: number): { jitter: number; warnings: string[] } {
  const added = `The covariance matrix was singular to working precision, so ${jitter.toPrecision(2)} was added to the noise.`;
  return { jitter, warnings: jitter > 0 ? [added] : [] };
}

export function unsolvable(): MatheronError {
  return new MatheronError(
    'NUMERICAL_FAILURE',
    'The likelihood is not finite: a covariance matrix is not positive definite, even with jitter. Raise any `noise`, ' +
      'check the data and hyperparameters for extreme values and any custom kernel or likelihood for validity, or in ' +
      "float32 try precision: 'float64'.",
  );
}

/** A likelihood, or anything else that only a failed solve leaves infinite. */
export function requireFinite(value: number): number {
  if (Number.isFinite(value)) return value;
  throw unsolvable();
}
