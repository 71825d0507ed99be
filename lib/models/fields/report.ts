import * as check from '../../data/options.js';
import type { Report, TrainingReport } from '../../gp/report.js';
import { currentDevice } from '../../tensor/device.js';

/** What a solve cannot know of how its model came about. It is saved with the model. */
export interface History {
  readonly training?: TrainingReport;
  readonly warnings: readonly string[];
}

export function readHistory({ training, warnings }: History): History {
  return { training, warnings: warnings.map((warning) => check.text(warning, 'warnings')) };
}

/** Kronecker models have no float32 form, since round-off in one factor is magnified by the others. */
export function precisionWarnings(precision: string | undefined): string[] {
  return precision === 'float32' ? ['This model computes in float64, whatever the precision asked for.'] : [];
}

/** The report of an exact solve by factorisation. */
export function directReport({ training, warnings }: History, jitter: number): Report {
  const more = [
    jitter > 0 && `Up to ${jitter.toPrecision(2)} was added to the noise variance, to make the system solvable.`,
    training?.converged === false && 'The optimiser was still improving when it stopped. Raise optimize.iterations.',
  ];
  return {
    solver: 'cholesky',
    device: currentDevice(),
    iterations: 0,
    residual: 0,
    converged: true,
    jitter,
    likelihood: 'exact',
    standardError: 0,
    ...(training && { training }),
    warnings: [...warnings, ...more.filter((warning) => warning !== false)],
  };
}
