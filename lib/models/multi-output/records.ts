// What the multi-output models report and save alike. A file is checked as closely as a user's input.

import { readFinite, type Shaped } from '../../data/arrays.js';
import * as check from '../../data/options.js';
import { formatShape, type Shape, sameShape } from '../../data/shape.js';
import { invalidInput, MatheronError } from '../../errors.js';
import type { Natural } from '../../gp/inducing/block.js';
import type { Progress, Report, TrainingReport } from '../../gp/report.js';
import type { ModelRecord } from '../../io/model-file.js';
import type { LatentScale } from '../../likelihoods/likelihood.js';
import { directReport } from '../fields/report.js';

/** How a fit ended. */
export interface Summary {
  readonly logMarginalLikelihood: number;
  readonly training?: TrainingReport;
}

export function readSummary({ logMarginalLikelihood, training }: Summary): Summary {
  const checkTraining = check.options({
    rows: check.integer(1),
    iterations: check.integer(0),
    converged: check.boolean,
  });
  return {
    logMarginalLikelihood: check.finite(logMarginalLikelihood, 'logMarginalLikelihood'),
    training: training && (checkTraining(training, 'training') as TrainingReport),
  };
}

export function readSaved({ arrays }: ModelRecord, name: string, shape: Shape): Shaped {
  const array = readFinite(arrays[name], name);
  if (sameShape(array.shape, shape)) return array;
  throw invalidInput(`${name} has shape ${formatShape(array.shape)}, not ${formatShape(shape)}.`);
}

/** That of process j, which has m inducing points. */
export function readEvidence(record: ModelRecord, j: number, m: number): Natural<Shaped> {
  return { precision: readSaved(record, `${j}.precision`, [m, m]), shift: readSaved(record, `${j}.shift`, [m]) };
}

export function readScales(scales: readonly LatentScale[], outputs: number): LatentScale[] {
  if (scales.length !== outputs) throw invalidInput(`There are ${scales.length} scales for ${outputs} outputs.`);
  return scales.map(({ mean, amplitude }) => ({
    mean: check.finite(mean, 'mean'),
    amplitude: check.positive(amplitude, 'amplitude'),
  }));
}

/** The report of a model whose likelihood is a bound. */
export function boundReport({ training }: Summary, jitter = 0): Report {
  return { ...directReport({ training, warnings: [] }, 0), jitter, likelihood: 'bound' };
}

export function requireFinite(value: number): number {
  if (Number.isFinite(value)) return value;
  throw new MatheronError(
    'NUMERICAL_FAILURE',
    'The posterior is not finite. Check the data and starting values for extremes, and that any custom kernel is ' +
      'positive semidefinite and any custom likelihood finite; or lower optimize.rate.',
  );
}

/** Counts a fit's iterations through all its stages, and passes them on. */
export class Tally {
  #iterations = 0;
  readonly #onProgress?: (progress: Progress) => void;

  constructor(onProgress?: (progress: Progress) => void) {
    this.#onProgress = onProgress;
  }

  /** An `onIteration` for a stage that uses this many rows. */
  counting(rows: number): (loss: number) => void {
    return (loss) => {
      this.#iterations++;
      this.#onProgress?.({ stage: 'optimize', iteration: this.#iterations, rows, loss });
    };
  }

  solving(rows: number): void {
    this.#onProgress?.({ stage: 'solve', iteration: this.#iterations, rows });
  }

  report(rows: number, converged: boolean): TrainingReport {
    return { rows, iterations: this.#iterations, converged };
  }
}
